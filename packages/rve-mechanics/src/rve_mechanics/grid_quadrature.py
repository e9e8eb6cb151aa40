"""The integration points of an image. All voxels share one geometry, so none is stored."""

from functools import cached_property

import numpy as np

from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

_CHUNK = 2**15  # elements


class GridQuadrature(Quadrature):
    """The quadrature of `grid.mesh`. Only `mesh` and `operator` build that mesh."""

    def __init__(self, grid: Grid) -> None:
        self.grid, element = grid, grid.element
        self._count = len(element.weights)
        volume = np.prod(grid.spacing) / self._count
        self.weights = np.broadcast_to(volume, self._count * grid.element_count)
        gradients = element.gradients(element.points) / np.array(grid.spacing)[:, None]
        self._gradients = np.pad(gradients, ((0, 0), (0, 3 - grid.dimension), (0, 0)))

    @property
    def mesh(self) -> Mesh:  # type: ignore[override]
        """The mesh of the image, which is built when it is first needed."""
        return self.grid.mesh

    @property
    def node_count(self) -> int:
        """The number of nodes of the mesh."""
        return self.grid.node_count

    @cached_property
    def first_point(self) -> Integers:  # type: ignore[override]
        """The index of each element's first point, and then the number of points, (e + 1,)."""
        return self._count * np.arange(self.grid.element_count + 1)

    def fractions_of(self, volume: float) -> Floats:
        """Return the weights divided by a volume, (m,)."""
        return np.broadcast_to(self.weights[0] / volume, self.weights.shape)

    def element_of(self, points: Integers) -> Integers:
        """Return the element in which each of these points lies."""
        return points // self._count

    def element_sums(self, values: Floats) -> Floats:
        """Return the sum over the points of each element: (m, ...) -> (e, ...)."""
        return values.reshape(-1, self._count, *values.shape[1:]).sum(axis=1)

    @property
    def element_volumes(self) -> Floats:
        """The volume of each element, (e,)."""
        return np.broadcast_to(self._count * self.weights[0], self.grid.element_count)

    @cached_property
    def shape_gradients(self) -> Floats:
        """∂N/∂X at each point, (m, 3, k). This copies one voxel's gradients for every element."""
        return np.tile(self._gradients, (self.grid.element_count, 1, 1))

    def shape_gradients_at(self, points: Integers) -> Floats:
        """Return the `shape_gradients` at some points, (points, 3, k)."""
        return self._gradients[points % self._count]

    def nodes_round(self, points: Integers) -> Integers:
        """Return the nodes (points, k) of the element in which each of these points lies."""
        return self.grid.nodes_of(self.element_of(points))

    def positions(self, points: Integers) -> Floats:
        """Return the coordinates of some points, (points, 3)."""
        voxels = np.transpose(self.grid.voxels_of(self.element_of(points)))
        return self.grid.positions(voxels + self.grid.element.points[points % self._count])

    @cached_property
    def points(self) -> Floats:
        """The coordinates of all the points, (m, 3)."""
        return self.positions(np.arange(len(self.weights)))

    @cached_property
    def node_volumes(self) -> Floats:
        """The integral ∫ N dV of each node's shape function, (n,)."""
        grid, voxels = self.grid, np.zeros(self.grid.used.shape)
        for corner in grid.corners:
            voxels[grid.at_corner(corner)] += grid.solid
        return voxels[grid.used] * self.weights[0]

    def gradient(self, u: Floats) -> Floats:
        """Return ∇u at the points, for a nodal field: (n, 3) -> (m, 3, 3)."""
        count = self.grid.element_count
        # From the nodal values (k, 3) of an element to its gradients (points, 3, 3).
        matrix = np.einsum("qJa,ki->akqiJ", self._gradients, np.eye(3)).reshape(-1, 9 * self._count)
        H = np.empty((count, matrix.shape[1]))
        for start in range(0, count, _CHUNK):
            nodes = self.grid.nodes_of(np.arange(start, min(start + _CHUNK, count)))
            H[start : start + _CHUNK] = u.take(nodes, axis=0).reshape(len(nodes), -1) @ matrix
        return H.reshape(-1, 3, 3)


def quadrature_of(layout: Mesh | Grid) -> Quadrature:
    """Return the integration points of a mesh or of an image."""
    return GridQuadrature(layout) if isinstance(layout, Grid) else Quadrature(layout)
