"""The formats that meshio reads: Medit, MED, and gmsh's version 2."""

import io
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed
from rve_contracts.files.text import decode, read_bytes
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.axes import components
from rve_mesh.readers.listing import SOLVED, Cells, mesh_of
from rve_mesh.readers.numbers import cut_short
from rve_readers.hdf5 import open_hdf5

_MEDIT_ELEMENTS = r"(?:Triangles|Quadrilaterals|Tetrahedra|Hexah?edra|Prisms|Pyramids|Poly)\w*"
_MED_TYPES = {
    "PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "TE4", "T10", "HE8", "H20", "PY5", "P13",
    "PE6", "P15",
}  # fmt: skip


def by_meshio(read: Callable[[str], Any], path: Path, data: bytes | None = None) -> Any:
    """meshio's mesh of a file, or of `data` in its place. Raises InputError for skipped cells."""
    import meshio

    for kind in ("wedge15", "pyramid13"):
        meshio._mesh.topological_dimension.setdefault(kind, 3)  # meshio 5.3 lacks these entries
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(said), redirect_stderr(said):
        if data is not None:
            path = Path(folder, f"cell{path.suffix.lower()}")
            path.write_bytes(data)
        raw = read(str(path))
    if skipped := re.search(rf"Gmf({_MEDIT_ELEMENTS})", said.getvalue()):
        raise InputError(
            f"has elements of the type {skipped[1]}, which is not read. Save it as .msh."
        )
    return raw


def scalar_arrays(arrays: Mapping[str, Any], count: int) -> dict[str, NDArray[Any]]:
    """Return the `components` of those arrays that have a row for each of `count` cells or points.

    Of an array with values at several points of each element, the first point is taken.
    """
    found: dict[str, NDArray[Any]] = {}
    for name, values in arrays.items():
        if count and np.shape(values)[:1] == (count,):
            rows = values[:, 0] if np.ndim(values) == 3 and values.shape[2] > 1 else values
            found |= components(name, np.reshape(rows, (count, -1)))
    return found


def listing(raw: Any) -> list[Cells]:
    """The blocks of meshio's mesh, each with its scalar arrays."""
    found = []
    for k, block in enumerate(raw.cells):
        own = {name: values[k] for name, values in raw.cell_data.items()}
        arrays = scalar_arrays(own, len(block))
        found.append(Cells(block.type, block.dim, block.data, arrays))
    return found


def read_medit(path: Path, array: str | None) -> Mesh:
    """Raises InputError."""
    import meshio

    data = read_bytes(path)
    if path.suffix.lower() == ".mesh":
        text = decode(data, "a Medit mesh")
        if curved := re.search(rf"{_MEDIT_ELEMENTS}[PQ]\d", text):
            raise InputError(
                f"has elements of the type {curved[0]}, which is not read. Save it as .msh."
            )
        # meshio wants each count on a line of its own.
        data = re.sub(r"(?m)^ *(?!MeshVersion)([A-Za-z]+) +(\d+) *$", r"\1\n\2", text).encode()
    raw = by_meshio(meshio.medit.read, path, data)
    return mesh_of(raw.points, listing(raw), array)


def _check_med(path: Path) -> None:
    with open_hdf5(path) as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise InputError(
                f"holds {len(meshes)} MED meshes ({listed(meshes)}). Export one alone."
            )
        mesh = file["ENS_MAA"][meshes[0]]
        if mesh.attrs.get("TYP") or mesh.attrs.get("REP"):
            raise InputError("is a structured grid of MED, or not Cartesian. Export it as .vtu.")
        for step in [mesh] if "NOE" in mesh else mesh.values():
            if "MAI" not in step:
                raise cut_short("it has no elements")
            if foreign := sorted(step["MAI"].keys() - _MED_TYPES):
                raise InputError(
                    f"has elements of MED's type {listed(foreign)}, which is not read. {SOLVED}"
                )


def read_med(path: Path, array: str | None) -> Mesh:
    """The tags are the families of the elements, and the names their groups. Raises InputError."""
    import meshio

    _check_med(path)
    raw = by_meshio(meshio.med.read, path)
    array = array or ("cell_tags" if "cell_tags" in raw.cell_data else None)
    on_points = scalar_arrays(raw.point_data, len(raw.points))
    mesh = mesh_of(raw.points, listing(raw), array, on_points=on_points)
    names: dict[str, list[int]] = {}
    for family in np.unique(mesh.tags).tolist() if array == "cell_tags" else []:
        for group in raw.cell_tags.get(family, ()):
            names.setdefault(group, []).append(family)
    return replace(mesh, names=mesh.names | names)
