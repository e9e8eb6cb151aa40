"""The same cell at another resolution, by which the error of its mesh is estimated."""

from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.cell import Cell, GridCell
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.planning import CellPlan
from rve_mesh.remarks import remarks_on
from rve_mesh.scans import coarsened

_MOST_VOXELS, _MOST_PIXELS, _MOST_TRIANGLES = 120_000, 40_000, 5_000
"""The other is the finer, which tells more, where it is then no larger than this."""
_FEWEST_ACROSS = 32  # voxels, in a scan that is coarsened although it could be subdivided
_MESH_STEP = 1.5
# How fast moduli converge, as powers of the size of the elements.
_OF_STAIRCASE = 1.0  # an image of smooth interfaces
_OF_SUBDIVISION = 1.3  # the same image in smaller elements; its corners are singular
_OF_POLYGONS = 2.0  # quadratic elements with straight edges, which keep the fractions


@dataclass(frozen=True)
class Resolution:
    """A `cell` whose elements are `ratio` times as long. Errors go as that to the `order`."""

    cell: Cell
    ratio: float
    order: float


def _resampled(grid: Grid, finer: bool) -> Grid:
    """Each voxel halved, or each two merged, along the axes that have more than one."""
    image = grid.image
    for axis, count in enumerate(grid.shape):
        if finer and count > 1:
            image = image.repeat(2, axis)
        elif count > 1 and count % 2:  # the last plane counts twice
            image = image.take(np.minimum(np.arange(count + 1), count - 1), axis)
    if not finer:
        image = coarsened(image, [min(count, 2) for count in grid.shape])
    spacing = np.multiply(grid.spacing, grid.shape) / image.shape
    return replace(grid, image=image, spacing=spacing.tolist())


def _is_alike(grid: Grid, coarse: Grid) -> bool:
    """Whether a coarser image still shows the same. It then tells what the voxels' steps cost."""
    if max(grid.shape) < _FEWEST_ACROSS:
        return False
    after, before = [
        [np.mean(g.image == tag) for tag in np.unique(grid.image)] for g in (coarse, grid)
    ]
    return bool(np.allclose(after, before, rtol=0.02, atol=0))


def _of_image(plan: CellPlan, grid: Grid) -> Resolution:
    varying = sum(count > 1 for count in grid.shape)
    finer = grid.image.size * 2**varying <= (_MOST_VOXELS if varying == 3 else _MOST_PIXELS)
    if plan.at_size:
        voxels = round(1 / min(grid.spacing[:2]))
        other = 2 * voxels if finer else voxels // 2
        cell = plan.rebuilt(plan.at_size(voxels=other))
        return Resolution(cell, voxels / other, _OF_STAIRCASE)
    coarse = _resampled(replace(grid, kept=None), finer=False)
    if not finer or _is_alike(grid, coarse):
        return Resolution(plan.rebuilt(coarse), 2.0, _OF_STAIRCASE)
    kept = None if grid.kept is None else _resampled(replace(grid, image=grid.kept), finer).image
    return Resolution(GridCell(replace(_resampled(grid, finer), kept=kept)), 0.5, _OF_SUBDIVISION)


def _of_mesh(plan: CellPlan, mesh: Mesh) -> Resolution | None:
    if not plan.at_size:
        return None
    finer = mesh.dimension == 2 and mesh.element_count * _MESH_STEP**2 <= _MOST_TRIANGLES
    step = 1 / _MESH_STEP if finer else _MESH_STEP
    cell = plan.rebuilt(plan.at_size(scale=step))
    return Resolution(cell, step, _OF_POLYGONS)


def other_resolution(plan: CellPlan, cell: Cell) -> Resolution | None:
    """For the `cell` that was built from this plan; None if it cannot be made in another size.

    Raises InputError or ConvergenceError if the other cell cannot be built.

    >>> from rve_contracts.study import read_study
    >>> from rve_mesh import plan_cell
    >>> plan = plan_cell(read_study("study.toml"))
    >>> other_resolution(plan, plan.build()).cell.layout.element_count  # in place of 4
    16
    """
    with remarks_on(plan.source.name, quiet=True, notes=False):
        layout = cell.layout
        return _of_image(plan, layout) if isinstance(layout, Grid) else _of_mesh(plan, layout)
