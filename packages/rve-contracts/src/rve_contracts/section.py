"""A plane cut through a mesh, for pictures."""

from dataclasses import dataclass

import numpy as np

from rve_contracts.cell import Mesh
from rve_contracts.tensors import Floats, Integers


@dataclass(frozen=True)
class Section:
    """The `polygons` (k, corners, 2) in which a plane cuts the `elements` (k,).

    `axes` are the two coordinates of the plane. Polygons repeat a corner to fill their row.
    """

    axes: list[int]
    elements: Integers
    polygons: Floats

    @property
    def areas(self) -> Floats:
        x, y = np.moveaxis(self.polygons, -1, 0)
        return np.abs((x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)).sum(axis=1)) / 2


def cut(mesh: Mesh, axis: int, level: float) -> Section:
    """The section across `axis` at this coordinate. Curved edges are drawn straight."""
    heights = mesh.nodes[mesh.elements[:, : mesh.element.corners], axis] - level
    elements = np.flatnonzero((heights.min(axis=1) < 0) & (heights.max(axis=1) >= 0))
    ends = mesh.nodes[mesh.elements[elements][:, mesh.element.edges]]
    start, end = ends[:, :, 0], ends[:, :, 1]
    below, above = start[..., axis] - level, end[..., axis] - level
    crossing = (below < 0) != (above < 0)
    share = below / np.where(crossing, below - above, 1.0)
    axes = [other for other in range(3) if other != axis]
    points = (start + share[..., None] * (end - start))[..., axes]
    first = points[np.arange(len(points)), crossing.argmax(axis=1)]
    points = np.where(crossing[..., None], points, first[:, None])
    x, y = np.moveaxis(points - points.mean(axis=1, keepdims=True), -1, 0)
    order = np.arctan2(y, x).argsort(axis=1)
    return Section(axes, elements, np.take_along_axis(points, order[..., None], axis=1))


def typical_section(mesh: Mesh, labels: Integers, volumes: Floats) -> Section:
    """A section whose labels have about their shares of the volume: across the fibres, if any.

    `labels` (e,) count from zero, and `volumes` (e,) are those of the elements.
    """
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
