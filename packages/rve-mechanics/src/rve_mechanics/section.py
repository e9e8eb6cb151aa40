"""A plane cut through a mesh, for pictures."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.elements import QUAD
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Section:
    """The polygons in which a plane cuts a mesh.

    Attributes:
        axes: the two coordinate axes that lie in the plane.
        elements: (k,), the elements that the plane cuts.
        polygons: (k, corners, 2). A polygon with fewer corners repeats one.
    """

    axes: list[int]
    elements: Integers
    polygons: Floats

    @property
    def areas(self) -> Floats:
        """The area of each polygon, (k,)."""
        x, y = np.moveaxis(self.polygons, -1, 0)
        return np.abs((x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)).sum(axis=1)) / 2


def _cut_block(mesh: Mesh, block: Block, axis: int, level: float) -> tuple[Integers, Floats]:
    """Return the elements that the plane cuts, and a point (elements, edges, 2) for each edge."""
    heights = mesh.nodes[block.connectivity[:, : block.element.corners], axis] - level
    elements = np.flatnonzero((heights.min(axis=1) < 0) & (heights.max(axis=1) >= 0))
    ends = mesh.nodes[block.connectivity[elements][:, block.element.edges]]
    start, end = ends[:, :, 0], ends[:, :, 1]
    below, above = start[..., axis] - level, end[..., axis] - level
    crossing = (below < 0) != (above < 0)
    t = below / np.where(crossing, below - above, 1.0)
    points = np.delete(start + t[..., None] * (end - start), axis, axis=-1)
    first = points[np.arange(len(points)), crossing.argmax(axis=1)]
    return block.rows.start + elements, np.where(crossing[..., None], points, first[:, None])


def cut(mesh: Mesh | Grid, axis: int, level: float) -> Section:
    """Return the section normal to `axis` at the coordinate `level`. Curved edges are straight."""
    if isinstance(mesh, Grid):
        if mesh.dimension == 3:
            return _slice(mesh, axis, level)
        mesh = mesh.mesh
    elements, parts = zip(*(_cut_block(mesh, b, axis, level) for b in mesh.blocks), strict=True)
    width = max(part.shape[1] for part in parts)
    points = np.concatenate([part[:, np.arange(width) % part.shape[1]] for part in parts])
    x, y = np.moveaxis(points - points.mean(axis=1, keepdims=True), -1, 0)
    order = np.arctan2(y, x).argsort(axis=1)
    axes = [other for other in range(3) if other != axis]
    polygons = np.take_along_axis(points, order[..., None], axis=1)
    return Section(axes, np.concatenate(elements), polygons)


def _slice(grid: Grid, axis: int, level: float) -> Section:
    """Return the layer of voxels at this coordinate, or all the pixels of a plane image."""
    axes = [other for other in range(3) if other != axis]
    elements = grid.as_image(np.arange(grid.element_count), -1)
    if grid.dimension == 3:
        elements = elements.take(int((level - grid.origin[axis]) / grid.spacing[axis]), axis)
    steps = np.argwhere(elements >= 0)[:, None] + QUAD.nodes
    polygons = np.take(grid.origin, axes) + steps * np.take(grid.spacing, axes)
    return Section(axes, elements[elements >= 0], polygons)


def typical_section(mesh: Mesh | Grid, labels: Integers, volumes: Floats) -> Section:
    """Return a section whose area fractions are close to the volume fractions of the labels.

    It is normal to the fibres, if there are any. A plane mesh is its own section.

    Args:
        mesh: the cell.
        labels: (e,), the label of each element, counted from zero.
        volumes: (e,), the volume of each element.
    """
    if mesh.dimension == 2:
        if isinstance(mesh, Grid):
            return _slice(mesh, 2, 0.0)
        corners = max(element.corners for element in mesh.counts)
        rows = [
            b.connectivity[:, np.minimum(np.arange(corners), b.element.corners - 1)]
            for b in mesh.blocks
        ]
        return Section([0, 1], np.arange(len(labels)), mesh.nodes[np.concatenate(rows), :2])
    lower, upper = mesh.bounds
    size = upper - lower
    wanted = np.bincount(labels, volumes) / size.prod()

    def misfit(section: Section) -> float:
        found = np.bincount(labels[section.elements], section.areas, len(wanted))
        return float(np.abs(found / size[section.axes].prod() - wanted).sum())

    axes = [int(size.argmin())] if size.min() < 0.3 * np.median(size) else [2, 1, 0]
    levels = (0.503, 0.41, 0.31, 0.21, 0.62, 0.72)
    sections = (cut(mesh, axis, lower[axis] + t * size[axis]) for axis in axes for t in levels)
    return min(sections, key=lambda section: round(misfit(section), 2))
