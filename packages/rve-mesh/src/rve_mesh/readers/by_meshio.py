"""Read a file with one of meshio's readers, and convert the result to a mesh."""

import io
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from rve_mechanics.mesh import Mesh
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.request import Arrays, ReadRequest


def by_meshio(read: Callable[[str], Any], path: Path, data: bytes | None = None) -> tuple[Any, str]:
    """Return the `meshio.Mesh` that the function `read` makes of a file, and what it printed.

    If `data` is given, it is read in place of the file's content.
    """
    import meshio

    for kind in ("wedge15", "pyramid13"):
        meshio._mesh.topological_dimension.setdefault(kind, 3)  # meshio 5.3 lacks these entries
    output = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(output), redirect_stderr(output):
        if data is not None:
            path = Path(folder, f"cell{path.suffix.lower()}")
            path.write_bytes(data)
        return read(str(path)), output.getvalue()


def _scalar_arrays(arrays: Arrays, count: int, request: ReadRequest) -> Arrays:
    """Return the components of the arrays that have a row for each of `count` cells or points.

    Of an array with values at several points of each element, the first point is taken.
    """
    found: Arrays = {}
    for name, values in arrays.items():
        if count and np.shape(values)[:1] == (count,):
            rows = values[:, 0] if np.ndim(values) == 3 and values.shape[2] > 1 else values
            found |= request.components(name, np.reshape(rows, (count, -1)))
    return found


def from_meshio(raw: Any, request: ReadRequest, names: dict[str, int] | None = None) -> Mesh:
    """Return the mesh of a `meshio.Mesh`. `names` gives the tag of each named group."""
    listing = []
    for k, block in enumerate(raw.cells):
        own = {name: values[k] for name, values in raw.cell_data.items()}
        arrays = _scalar_arrays(own, len(block), request)
        listing.append(Cells(block.type, block.dim, block.data, arrays))
    on_points = _scalar_arrays(raw.point_data, len(raw.points), request)
    return mesh_of(raw.points, listing, on_points, request, names)
