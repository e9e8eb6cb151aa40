"""Build a cell again at another resolution, to estimate the error of its mesh."""

from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.cell import Cell
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.planning import CellPlan, check_solvable
from rve_mesh.remarks import remarks_on
from rve_mesh.repair import with_order
from rve_mesh.scans import coarsened
from rve_mesh.subdivision import subdivided

_MOST_VOXELS, _MOST_PIXELS, _MOST_TRIANGLES, _MOST_UNKNOWNS = 120_000, 20_000, 5_000, 20_000
"""A finer cell gives a better estimate than a coarser one, and is used up to these sizes."""
_FEWEST_ACROSS = 32  # a scan with fewer voxels across is subdivided, if it is small enough
_MESH_STEP = 1.5
# How fast results converge, as powers of the size of the elements.
_OF_STAIRCASE = 1.0  # an image of smooth interfaces
_OF_SUBDIVISION = 1.3  # the same image in smaller elements; its corners are singular
_OF_POLYGONS = 2.0  # a mesh that follows the interfaces with straight edges
_OF_LINEAR = 3.0  # linear elements beside quadratic ones of the same size


@dataclass(frozen=True)
class Resolution:
    """Another discretization of a cell.

    Attributes:
        cell: the cell in that discretization.
        ratio: the spacing of its nodes divided by that of the original.
        order: the power of that spacing with which the error grows.
        change: how it differs from the original, in words for the datasheet.
        advice: a sentence that tells the user how to refine the original.
    """

    cell: Cell
    ratio: float
    order: float
    change: str
    advice: str


def _resampled(grid: Grid, finer: bool) -> Grid:
    """Halve each voxel, or merge each two, along the axes that have more than one voxel."""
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
    """Return whether a coarsened image keeps the fraction of every tag to within 2 %.

    It then shows the error that the staircase of the voxels causes, which subdivision does not.
    """
    if max(grid.shape) < _FEWEST_ACROSS:
        return False
    tags, counts = np.unique(grid.image, return_counts=True)
    after = [np.mean(coarse.image == tag) for tag in tags]
    return bool(np.allclose(after, counts / grid.image.size, rtol=0.02, atol=0))


def _of_image(plan: CellPlan, grid: Grid, nodes: int) -> Resolution:
    """Return another resolution of an image, whose cell has this number of independent nodes."""
    varying = sum(count > 1 for count in grid.shape)
    most = _MOST_VOXELS if varying == 3 else _MOST_PIXELS
    finer = max(grid.image.size, nodes) * 2**varying <= most
    if plan.at_size:
        voxels = round(1 / min(grid.spacing[:2]))
        other = 2 * voxels if finer else voxels // 2
        cell, change = plan.rebuilt(plan.at_size(voxels=other)), f"{other} voxels across"
        return Resolution(cell, voxels / other, _OF_STAIRCASE, change, "Raise cell.voxels.")
    advice = "Lower cell.coarsen." if plan.table.get("coarsen", 1) > 1 else "Take a finer image."
    coarse = _resampled(grid, finer=False)
    if not finer or _is_alike(grid, coarse):
        return Resolution(plan.rebuilt(coarse), 2.0, _OF_STAIRCASE, "voxels twice as long", advice)
    cell = plan.rebuilt(_resampled(grid, finer))
    return Resolution(cell, 0.5, _OF_SUBDIVISION, "each voxel subdivided", advice)


def _meshed_again(plan: CellPlan, mesh: Mesh) -> Resolution:
    """Generate a mesh again, with elements of another size."""
    assert plan.at_size
    finer = mesh.dimension == 2 and mesh.element_count * _MESH_STEP**2 <= _MOST_TRIANGLES
    step = 1 / _MESH_STEP if finer else _MESH_STEP
    cell, change = plan.rebuilt(plan.at_size(scale=step)), f"elements {step:.2g} times as long"
    return Resolution(cell, step, _OF_POLYGONS, change, "Lower cell.element_size.")


def _finer_cell(plan: CellPlan, mesh: Mesh) -> Cell:
    """Return the cell of a refined mesh. Raises InputError if it needs over half the memory."""
    check_solvable(mesh, 2 * mesh.element_count, "")
    return plan.cell_of(mesh)


def _of_given_mesh(plan: CellPlan, mesh: Mesh, unknowns: int) -> Resolution:
    """Change the degree of a mesh that cannot be generated again, or subdivide it."""
    kinds, advice = list(mesh.counts), "Mesh the cell with smaller elements."
    if all(2 in kind.other_degrees for kind in kinds):
        cell, advice = _finer_cell(plan, with_order(mesh, 2)), "Set cell.order = 2."
        return Resolution(cell, 0.5, _OF_POLYGONS, "quadratic elements", advice)
    large = unknowns * 2**mesh.dimension > _MOST_UNKNOWNS
    if large and all(1 in kind.other_degrees for kind in kinds):
        cell = plan.cell_of(with_order(mesh, 1))
        # Where a solid keeps its volume, quadratic elements were measured to gain less.
        order = _OF_POLYGONS if plan.phases.need_quadratic and mesh.dimension == 3 else _OF_LINEAR
        return Resolution(cell, 2.0, order, "linear elements", advice)
    order = _OF_POLYGONS if kinds[0].degree == 2 else _OF_SUBDIVISION
    cell = _finer_cell(plan, subdivided(mesh))
    return Resolution(cell, 0.5, order, "each element subdivided", advice)


def other_resolution(plan: CellPlan, cell: Cell) -> Resolution:
    """Return a finer or a coarser discretization of the `cell` that was built from this plan.

    The difference between the results of the two estimates the error of the mesh.

    Raises InputError or ConvergenceError if it cannot be built, or is too large for the memory.

    >>> from rve_contracts.study import read_study
    >>> from rve_mesh import plan_cell
    >>> plan = plan_cell(read_study("study.toml"))
    >>> other_resolution(plan, plan.build()).cell.layout.element_count  # in place of 4
    16
    """
    with remarks_on(plan.source.name, quiet=True, notes=False):
        source = cell.layout if plan.at_size and not plan.keys.order else plan.mesh()
        if isinstance(source, Grid):
            return _of_image(plan, source, cell.unknowns // 3)
        if plan.at_size and plan.keys.order != 1:
            return _meshed_again(plan, source)
        other = _of_given_mesh(plan, replace(plan, mesh=lambda: source).prepared(), cell.unknowns)
    # The stress at a crack tip is singular, so any kind of element converges at first order.
    return replace(other, order=1.0) if plan.table.get("coincident") == "crack" else other
