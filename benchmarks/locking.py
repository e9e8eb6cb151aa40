"""Mixed elements as the bulk modulus grows: convergence with the mesh, and Newton's iterations."""

import numpy as np

import rve_mesh
from benchmarks.timing import show
from rve_contracts.cell import Cell
from rve_contracts.composite import compose
from rve_contracts.study import parse_study
from rve_fem import CellSolver

_LOAD = np.array([[1.25, 0.2, 0.1], [0, 0.8, 0.05], [0, 0, 1]])  # it keeps the volume


def _cell(kind: str, count: int) -> Cell:
    """A quarter of fibre, with `count` elements across the cell."""
    if kind == "voxels":
        inside = np.abs((np.arange(count) + 0.5) / count - 0.5) < 0.25
        image = 1 + np.outer(inside, inside)[..., None]
        return rve_mesh.periodic_cell(rve_mesh.voxel_mesh(image, [1 / count] * 3))
    plane = kind == "triangles"
    return rve_mesh.generate("square-fibres", fraction=0.25, element_size=1 / count, plane=plane)


def _solve(cell: Cell, bulk: float) -> tuple[float, int]:
    """The norm of the deviatoric Kirchhoff stress, and the iterations of the whole load."""
    phases = {
        "matrix": {"law": "mooney-rivlin", "C10": 0.5, "C01": 0, "D1": 2 / bulk, "tags": [1]},
        "fibre": {"law": "neo-hooke", "shear": 30, "nu": 0.3, "tags": [2]},
    }
    path = CellSolver(compose(parse_study({"phases": phases}), cell)).solve(_LOAD)
    stress = path.mean_stress[0] @ _LOAD.T
    return float(np.linalg.norm(stress - np.trace(stress) / 3 * np.eye(3))), path.iterations[0]


def bulk_moduli() -> None:
    for kind in ("triangles", "tetrahedra", "voxels"):
        cells = {count: _cell(kind, count) for count in (8, 16, 32, 64)}
        for bulk in (100, 1e5):
            found = {count: _solve(cell, bulk) for count, cell in cells.items()}
            finest, iterations = found.pop(64)
            show(f"{kind}, κ/μ = {bulk:g}: iterations with 64 elements across", iterations)
            for count, (stress, _) in found.items():
                show(
                    f"  the deviatoric stress with {count} differs by",
                    100 * (stress / finest - 1),
                    "%",
                )
