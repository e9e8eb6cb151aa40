"""Read a mesh file."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from rve_contracts.cell import Mesh
from rve_contracts.errors import InputError, blame
from rve_contracts.outputs import StrPath


def read_mesh(path: StrPath) -> Mesh:
    """The tetrahedra of a gmsh file, tagged by physical group. Raises InputError."""
    import meshio

    with blame(path):
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                raw = meshio.gmsh.read(Path(path))
        except Exception as error:  # meshio fails on a bad file in many ways
            raise InputError(f"is not a whole gmsh mesh ({error!r}). Save it again.") from None
        solid = [k for k, block in enumerate(raw.cells) if block.type in ("tetra", "tetra10")]
        if not solid:
            raise InputError("holds no tetrahedra. Mesh the volume.")
        elements = np.concatenate([raw.cells[k].data for k in solid]).astype(np.int64)
        physical = raw.cell_data.get("gmsh:physical")
        tags = np.concatenate([physical[k] for k in solid]) if physical else 0 * elements[:, 0]
        names = {name: [int(tag)] for name, (tag, dim) in raw.field_data.items() if dim == 3}
        return Mesh(raw.points.astype(np.float64), elements, tags.astype(np.int64), names)
