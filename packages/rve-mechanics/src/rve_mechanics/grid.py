"""An image of tags, which stands for a mesh without listing its nodes and elements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.elements import HEXAHEDRON, QUAD, Element
from rve_mechanics.mesh import Mesh, Tagged
from rve_mechanics.tensors import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Grid(Tagged):
    """Voxels (x, y, z), or pixels (x, y). Each solid voxel is a linear element.

    Elements, and the corners that they use as nodes, are numbered in C order. So a grid stands for
    its `mesh`, and answers most questions without building that mesh.

    Attributes:
        image: the tag of each voxel.
        spacing: the edges of a voxel, one for each axis of the image.
        origin: the lower corner, (3,).
        names: the tags that each group name stands for.
        kept: which voxels are solid; all, if None.

    >>> grid = Grid(np.ones((4, 2, 1), int), spacing=(0.5, 0.5, 1))
    >>> grid.element_count, grid.node_count, grid.bounds[1]
    (8, 30, array([2., 1., 1.]))
    """

    image: NDArray[Any]
    spacing: Sequence[float]
    origin: Sequence[float] = (0.0, 0.0, 0.0)
    names: dict[str, list[int]] = field(default_factory=dict)
    kept: Booleans | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, tuple(getattr(self, each.name) for each in fields(self))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along each axis."""
        return self.image.shape

    @property
    def dimension(self) -> int:
        """The number of axes: 2 for pixels, and 3 for voxels."""
        return self.image.ndim

    @property
    def element(self) -> Element:
        """The kind of element that a voxel is."""
        return QUAD if self.dimension == 2 else HEXAHEDRON

    @property
    def corners(self) -> Integers:
        """The offsets of an element's nodes from its first node, in voxels, (k, dimension)."""
        return self.element.nodes.astype(np.int64)

    @property
    def bounds(self) -> Floats:
        """The lower and upper corner of the whole image, (2, 3)."""
        return self.positions(np.array([(0,) * self.dimension, self.shape]))

    @property
    def solid(self) -> Booleans:
        """Whether each voxel is an element, in the shape of the image."""
        return np.broadcast_to(True, self.shape) if self.kept is None else self.kept

    @cached_property
    def element_count(self) -> int:
        """The number of solid voxels."""
        return int(np.count_nonzero(self.solid))

    @property
    def counts(self) -> dict[Element, int]:
        """The number of elements, by their kind."""
        return {self.element: self.element_count}

    @property
    def tags(self) -> Integers:
        """The tag of each element, (e,)."""
        return self.image.ravel() if self.kept is None else self.image[self.kept]

    def as_image(self, values: NDArray[Any], void: float) -> NDArray[Any]:
        """Return the elements' values (e, ...) as an image (*shape, ...), with `void` elsewhere."""
        if self.kept is None:
            return values.reshape(*self.shape, *values.shape[1:])
        image = np.full((*self.shape, *values.shape[1:]), void, values.dtype)
        image[self.kept] = values
        return image

    def at_corner(self, corner: Integers) -> tuple[slice, ...]:
        """Return the slices that take one corner of every voxel from an array of all corners."""
        return tuple(map(slice, corner, corner + self.shape))

    @cached_property
    def used(self) -> Booleans:
        """Whether each corner is a node. The array is one longer than the image along each axis."""
        used = np.zeros(np.add(self.shape, 1), bool)
        for corner in self.corners:
            used[self.at_corner(corner)] |= self.solid
        return used

    def voxels_round_nodes(self) -> NDArray[np.uint8]:
        """Return how many solid voxels touch each voxel's first corner, in the periodic image."""
        count = self.solid.astype(np.uint8)
        for axis in range(self.dimension):
            count = count + np.roll(count, 1, axis)
        return count

    @cached_property
    def node_count(self) -> int:
        """The number of corners that belong to a solid voxel."""
        return int(np.count_nonzero(self.used))

    @cached_property
    def _solid_voxels(self) -> Integers:
        return np.flatnonzero(self.solid)

    @cached_property
    def _node_numbers(self) -> Integers:
        return np.cumsum(self.used) - 1

    def voxels_of(self, elements: Integers) -> tuple[Integers, ...]:
        """Return the indices in the image of these elements, with one array for each axis."""
        flat = elements if self.kept is None else self._solid_voxels[elements]
        return np.unravel_index(flat, self.shape)

    def nodes_of(self, elements: Integers) -> Integers:
        """Return the nodes (e, k) of these elements."""
        first = np.ravel_multi_index(self.voxels_of(elements), self.used.shape)
        corners = first[:, None] + np.ravel_multi_index(tuple(self.corners.T), self.used.shape)
        return corners if self.kept is None else self._node_numbers[corners]

    def positions(self, steps: NDArray[Any]) -> Floats:
        """Return the coordinates (n, 3) of points that are given in voxels, (n, dimension)."""
        offsets = steps * np.array(self.spacing, float)
        return self.origin + np.pad(offsets, ((0, 0), (0, 3 - self.dimension)))

    @property
    def nodes(self) -> Floats:
        """The coordinates of the nodes, (n, 3)."""
        return self.positions(np.argwhere(self.used))

    def on_nodes(self, periodic: NDArray[Any]) -> NDArray[Any]:
        """Return the nodal values (n,) of a periodic field given at each voxel's first corner."""
        closed = np.pad(periodic.reshape(self.shape), (0, 1), "wrap")
        return closed.ravel() if self.kept is None else closed[self.used]

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh that lists the nodes and elements of this image."""
        elements = self.nodes_of(np.arange(self.element_count))
        return Mesh(self.nodes, elements, self.tags.astype(np.int64), self.names, self.element.name)
