"""Offer the solver for images to rve-fem, under the name "fft"."""

from typing import cast

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.images import least_fft_memory
from rve_contracts.limits import memory
from rve_contracts.registry import hookimpl
from rve_fem.methods import SolutionMethod
from rve_fem.problem import Problem
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import contrast
from rve_voxels.precision import moduli_type, operator_type

_FEWEST_VOXELS = 1500
"""Up to this size, a factorization is finished before this solver has compiled its laws."""
_CROSSOVER = 25
"""FFT iterations grow with √contrast, and FFT wins from about 25 √contrast voxels on."""
_VOXELS_PER_THREAD = 200_000  # with fewer, threads wait for one another more than they gain


def _problem(composite: Composite, backend: str, threads: int) -> Problem:
    from rve_voxels.problem import ImageProblem  # Numba loads slowly

    return ImageProblem(composite, threads)


def _voxels(composite: Composite) -> int:
    """Return the number of voxels of the image, including voids."""
    return cast(Grid, composite.cell.layout).image.size


def _memory(composite: Composite, tangent: bool) -> float:
    """Return the peak bytes of one solver, without its results."""
    points = 2**composite.cell.layout.dimension
    per_voxel = 80 * (operator_type(composite) == np.float64)
    per_voxel += 130 * any(composite.mixed) + 450 * tangent
    per_voxel += 4 * 8 * points * max(law.state_size for law in composite.materials.values())
    if stored := moduli_type(composite):
        per_voxel += 45 * points * np.dtype(stored).itemsize
    return least_fft_memory(_voxels(composite)) + per_voxel * _voxels(composite)


def _obstacle(composite: Composite, stability: str) -> str | None:
    if not isinstance(composite.cell.layout, Grid):
        return (
            f"is for images, and this cell is a mesh of {composite.cell.layout.kind_names} "
            "elements. Remove the key; or give an image with no cell.order, or set cell.voxels, "
            "and build the cell again."
        )
    if stability == "bloch":
        return "has no matrix, and solver.stability = 'bloch' needs one. Remove one of the keys."
    return None


def _priority(composite: Composite) -> int:
    """Return 2, which is above both assembled methods, where this solver is the fastest."""
    grid, direct = composite.cell.layout, SolutionMethod.named("direct", "solver.linear")
    if not isinstance(grid, Grid):
        return -1
    if grid.dimension == 2:  # the factors of a plane cell are small, and win as long as they fit
        wins = direct.memory(composite, True) > memory() / 2
    else:
        crossover = _CROSSOVER * contrast(composite.materials.values()) ** 0.5
        wins = grid.element_count > max(crossover, _FEWEST_VOXELS) and min(grid.shape) >= 4
    return 2 if wins or direct.priority(composite) < 0 else -1


@hookimpl
def register_cell_solvers() -> list[SolutionMethod]:
    """Offer the method that solves an image without a matrix."""
    method = SolutionMethod(
        name="fft",
        description="FFT, with no matrix",
        problem=_problem,
        memory=_memory,
        obstacle=_obstacle,
        priority=_priority,
        threads=lambda composite: max(1, _voxels(composite) // _VOXELS_PER_THREAD),
    )
    return [method]
