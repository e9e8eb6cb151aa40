"""The formats that meshio reads: Medit, MED, and gmsh's version 2."""

import io
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mesh.readers.axes import components
from rve_mesh.readers.listing import Cells

_MEDIT_ELEMENTS = r"(?:Triangles|Quadrilaterals|Tetrahedra|Hexah?edra|Prisms|Pyramids|Poly)\w*"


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
