"""gmsh's meshes, which Neper writes too."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed
from rve_contracts.files.text import read_bytes
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.headless import gmsh_session
from rve_mesh.readers.axes import axes_matter, components
from rve_mesh.readers.by_meshio import by_meshio, listing, scalar_arrays
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.numbers import cut_short, plain_text
from rve_mesh.readers.request import ReadRequest
from rve_mesh.remarks import warn

_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_WEDGE = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]
_FROM_GMSH = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
    "wedge15": _WEDGE[:15],
    "wedge18": _WEDGE,
}
"""The order of the nodes, for the kinds that gmsh numbers otherwise than VTK."""


def _view_arrays(gmsh: Any, place: str, numbers: Integers) -> dict[str, NDArray[Any]]:
    """Return the views on these elements or nodes as components, if material axes matter.

    `place` is "Element" or "Node". Values at the nodes of each element are taken at the first.
    """
    found: dict[str, NDArray[Any]] = {}
    for index, view in enumerate(gmsh.view.getTags() if axes_matter() else ()):
        kind, given, rows, _, width = gmsh.view.getModelData(view, 0)
        if kind.startswith(place):
            values = np.zeros((len(numbers), width))
            _, here, there = np.intersect1d(numbers, given, return_indices=True)
            values[here] = np.reshape([rows[k][:width] for k in there], (-1, width))
            found |= components(gmsh.option.getString(f"View[{index}].Name"), values)
    return found


def _entity_cells(gmsh: Any, d: int, entity: int, numbers: Any, order: Any) -> list[Cells]:
    """The elements of a volume or surface, listed once for each of its groups."""
    import meshio

    found, model = [], gmsh.model
    for code, members, nodes in zip(*model.mesh.getElements(d, entity), strict=True):
        kind = meshio.gmsh.gmsh_to_meshio_type.get(code) or model.mesh.getElementProperties(code)[0]
        rows = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(len(members), -1)
        rows = rows[:, _FROM_GMSH.get(kind, slice(None))]
        views = _view_arrays(gmsh, "Element", members)
        for tag in model.getPhysicalGroupsForEntity(d, entity).tolist() or [0]:
            found.append(Cells(kind, d, rows, views | {"gmsh:physical": np.full(len(rows), tag)}))
    return found


def _by_gmsh(data: bytes, array: str | None) -> Mesh:
    """meshio sees only a volume's first group, and fails if some volumes have none."""
    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        # Alone in a folder, since gmsh runs a script that it finds beside a mesh.
        Path(folder, "cell.msh").write_bytes(data)
        gmsh.open(str(Path(folder, "cell.msh")))
        model = gmsh.model
        numbers, coordinates, _ = model.mesh.getNodes()
        d, order = 3 if len(model.mesh.getElementTypes(3)) else 2, np.argsort(numbers)
        cells = {
            tag: _entity_cells(gmsh, d, tag, numbers, order) for _, tag in model.getEntities(d)
        }
        names = {model.getPhysicalName(d, tag): tag for _, tag in model.getPhysicalGroups(d)}
        partitioned = model.getNumberOfPartitions() > 0
        on_points = _view_arrays(gmsh, "Node", numbers)
    names.pop("", None)
    every = [block for own in cells.values() for block in own]
    mesh = mesh_of(coordinates.reshape(-1, 3), every, array, names, on_points)
    if (empty := [tag for tag, own in cells.items() if not own]) and not partitioned:
        warn(
            f"its {'volumes' if d == 3 else 'surfaces'} {listed(empty)} have no elements, and are "
            "solved as pores. gmsh saves only what lies in a physical group."
        )
    return mesh


def read_msh(path: Path, request: ReadRequest) -> Mesh:
    """Raises InputError."""
    array = request.array
    import meshio

    data = plain_text(read_bytes(path))
    header = re.match(rb"(?s)\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)", data)
    if not header:
        raise InputError("is not a gmsh mesh: it does not begin with $MeshFormat. Save it again.")
    if b"$EndElements" not in data:
        raise cut_short("its elements have no end")
    data = data[header.start(1) :]
    if header[2] == b"4" and b"$Entities" in data:
        return _by_gmsh(data, array)
    if b"$ParametricNodes" in data:
        raise InputError("has parametric nodes, which are not read. Save it in version 4.")
    if b"$ElementNodeData" in data and axes_matter():
        _by_gmsh(data, None)  # only to search that section for axes, which meshio skips
    raw = by_meshio(meshio.gmsh.read, path, data)
    # This is the one kind whose nodes meshio leaves in gmsh's order.
    cells = [
        replace(c, nodes=c.nodes[:, _WEDGE]) if c.kind == "wedge18" else c for c in listing(raw)
    ]
    dimension = max([2, *(block.dimension for block in cells)])
    names = {
        name: int(entry[0])
        for name, entry in raw.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == dimension and array in (None, "gmsh:physical")
    }
    return mesh_of(raw.points, cells, array, names, scalar_arrays(raw.point_data, len(raw.points)))
