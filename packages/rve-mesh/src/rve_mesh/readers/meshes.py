"""Read a mesh file of any supported format."""

import io
import re
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError, blame, suggestion
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import decode, read_bytes
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mesh.headless import gmsh_session
from rve_mesh.readers import abaqus
from rve_mesh.readers.tagging import tags_of_groups
from rve_mesh.repair import in_the_plane, label_rows

_MESHIO = {
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".mesh": "medit",
    ".meshb": "medit",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}
SUFFIXES = (".msh", ".inp", *_MESHIO)
_FROM_GMSH = {"tetra10": [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]}
"""The order of the nodes, for the kinds that gmsh numbers otherwise than VTK."""
_USUAL_ARRAYS = re.compile(
    r"gmsh:physical|medit:ref|phases?|mat(erial)?s?[_ ]?(id)?s?|(cell_?)?tags?", re.I
)
_NEVER_TAGS = re.compile(r"gmsh:geometrical|vtk.*|cell_?ids?|global_?ids?", re.I)


def companions(path: Path) -> list[Path]:
    """The other files that hold parts of this mesh."""
    with blame(path):
        if path.suffix.lower() == ".inp":
            return abaqus.included_files(path)
    if _MESHIO.get(path.suffix.lower()) == "xdmf":
        found = re.findall(
            rb'Format="(?:HDF|Binary)"[^>]*>\s*([^<]+?)(?::/?[^<:]*)?\s*<', read_bytes(path)
        )
        return sorted({path.parent / name.decode() for name in found})
    return []


def _solid_blocks(raw: Any) -> list[int]:
    """Those of the cell's own elements: volumes, or in a file without any, surfaces."""
    dimension = max([2, *(block.dim for block in raw.cells if len(block))])
    solid = [k for k, block in enumerate(raw.cells) if block.dim == dimension and len(block)]
    kinds = sorted({raw.cells[k].type for k in solid})
    if len(kinds) != 1 or kinds[0] not in ELEMENTS:
        raise InputError(
            f"holds {' and '.join(kinds) or 'no solid'} elements. Mesh the volume with one type: "
            "linear or quadratic tetrahedra, or linear hexahedra. For a plane cell, take linear or "
            "quadratic triangles, or quadrilaterals."
        )
    return solid


def _tag_array(raw: Any, solid: list[int], wanted: str | None) -> Any:
    """The cell array of the phases, or None."""
    arrays = {}
    for name, blocks in raw.cell_data.items():
        values = np.concatenate([np.reshape(blocks[k], (len(blocks[k]), -1)) for k in solid])
        if values.shape[1] == 1 and values.dtype.kind in "biuf" and (values == values // 1).all():
            arrays[name] = values[:, 0].astype(np.int64)
    if wanted:
        if wanted not in arrays:
            hint = suggestion(wanted, arrays) if arrays else "It has none."
            raise InputError(f"has no cell array '{wanted}' of whole numbers. {hint}")
        return arrays[wanted]
    offered = [name for name in arrays if not _NEVER_TAGS.fullmatch(name)]
    offered = [name for name in offered if _USUAL_ARRAYS.fullmatch(name)] or offered
    if len({arrays[name].tobytes() for name in offered}) > 1:
        raise InputError(
            f"the phases may be in any of its cell arrays {', '.join(offered)}. "
            "Name one with cell.tag_array."
        )
    return arrays[offered[0]] if offered else None


def _from_meshio(raw: Any, tag_array: str | None) -> Mesh:
    solid = _solid_blocks(raw)
    listed = np.concatenate([raw.cells[k].data for k in solid]).astype(np.int64)
    if not 0 <= listed.min() <= listed.max() < len(raw.points):
        raise InputError("its elements refer to nodes that it does not hold. Save it again.")
    # gmsh 2.2 lists an element once for each of its groups.
    labels, first = label_rows(listed)
    place = np.argsort(np.argsort(first))[labels]
    values = _tag_array(raw, solid, tag_array)
    groups = {} if values is None else {int(tag): place[values == tag] for tag in np.unique(values)}
    kind, dimension = raw.cells[solid[0]].type, raw.cells[solid[0]].dim
    names = {
        name: int(entry[0])
        for name, entry in raw.field_data.items()
        if np.shape(entry) == (2,)
        and entry[1] == dimension
        and tag_array in (None, "gmsh:physical")
    }
    tags, named = tags_of_groups(len(first), groups, names)
    nodes = np.array(raw.points, dtype=np.float64)
    if dimension == nodes.shape[1] == 2:
        nodes = np.pad(nodes, ((0, 0), (0, 1)))
    return Mesh(nodes, listed[np.sort(first)], tags, named, kind)


def _groups_by_gmsh(path: Path) -> Any:
    """A file of version 4 as gmsh itself reads it, each element listed once for each group.

    meshio sees only a volume's first group, and fails if some volumes have none.
    """
    import meshio

    cells, tags, kinds = [], [], meshio.gmsh.gmsh_to_meshio_type
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        # Alone in a folder, since gmsh runs a script that it finds beside a mesh.
        gmsh.open(str(shutil.copy(path, Path(folder, "cell.msh"))))
        model = gmsh.model
        numbers, coordinates, _ = model.mesh.getNodes()
        order = np.argsort(numbers)
        d = 3 if len(model.mesh.getElementTypes(3)) else 2
        for _, volume in model.getEntities(d):
            for kind, members, nodes in zip(*model.mesh.getElements(d, volume), strict=True):
                rows = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(
                    len(members), -1
                )
                rows = rows[:, _FROM_GMSH.get(kinds[kind], slice(None))]
                for tag in model.getPhysicalGroupsForEntity(d, volume).tolist() or [0]:
                    cells.append((kinds[kind], rows))
                    tags.append(np.full(len(rows), tag))
        names = {model.getPhysicalName(*group): group[::-1] for group in model.getPhysicalGroups(d)}
    names.pop("", None)
    return meshio.Mesh(
        coordinates.reshape(-1, 3), cells, cell_data={"gmsh:physical": tags}, field_data=names
    )


def _read_gmsh(path: Path, data: bytes) -> Any:
    import meshio

    header = re.match(rb"\s*\$MeshFormat\s+(\d)\S*\s+(\d)", data)
    if not header:
        raise InputError("is not a gmsh mesh: it does not begin with $MeshFormat.")
    if b"$EndElements" not in data:
        raise InputError("is cut short: its elements have no end. Save or copy it again.")
    if header[1] == b"4" and b"$Entities" in data:
        return _groups_by_gmsh(path)
    return meshio.gmsh.read(path)


def _plain_text(data: bytes, suffix: str) -> bytes:
    """Text formats without the marks and encodings that editors add."""
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")) or (
        suffix == ".mesh" and b"\r" in data
    ):
        return decode(data, "a mesh").encode()
    return data


def _read(path: Path, data: bytes, tag_array: str | None) -> Mesh:
    import meshio

    suffix = path.suffix.lower()
    if suffix == ".inp":
        abaqus.included_files(path)
        return abaqus.read_abaqus(path)
    with tempfile.TemporaryDirectory() as folder:
        if _MESHIO.get(suffix) != "xdmf" and (plain := _plain_text(data, suffix)) is not data:
            path, data = Path(folder, f"cell{suffix}"), plain
            path.write_bytes(data)
        if suffix == ".msh":
            return _from_meshio(_read_gmsh(path, data), tag_array)
        return _from_meshio(getattr(meshio, _MESHIO[suffix]).read(str(path)), tag_array)


def read_mesh(path: StrPath, tag_array: str | None = None) -> Mesh:
    """The solid elements of a mesh file, or those of a plane one, with their tags.

    Tags come from physical groups, element sets, or the cell array `tag_array`, which may be left
    out where the file has only one that could be meant. Raises InputError.

    >>> import meshio
    >>> corners = np.vstack([np.zeros(3), np.eye(3)])
    >>> meshio.Mesh(corners, {"tetra": [[0, 1, 2, 3]]}, cell_data={"phase": [[7]]}).write("a.vtu")
    >>> read_mesh("a.vtu").tags
    array([7])
    """
    file, data = Path(path), read_bytes(path)
    with blame(path):
        if file.suffix.lower() not in SUFFIXES:
            raise InputError(f"is of no known format. Meshes end in {', '.join(SUFFIXES)}.")
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                mesh = _read(file, data, tag_array)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the readers fail on a bad file in many ways
            raise InputError(
                f"is cut short, damaged, or not what its name says ({type(error).__name__}: "
                f"{error}). Save it again."
            ) from None
        if mesh.nodes.shape[1] != 3 or not np.isfinite(mesh.nodes[mesh.elements]).all():
            raise InputError("its nodes do not all have three finite coordinates. Save it again.")
        return in_the_plane(mesh)
