"""The integration points of a mesh, and gradients and integrals on them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.tensors import Floats, Integers


def _joined(parts: list[Floats]) -> Floats:
    """Return the arrays of all blocks as one, without a copy if there is one block."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def jacobians(mesh: Mesh, block: Block) -> Floats:
    """Return ∂X_J/∂ξ_a at the integration points of a block of elements, (e, q, a, J)."""
    element = block.element
    X = mesh.nodes[block.connectivity, : element.dimension]
    # Differences first, so that a cell far from the origin loses no digits.
    return element.gradients(element.points) @ (X - X[:, :1])[:, None]


class Quadrature:
    """The m integration points of a mesh of n nodes, element by element.

    Attributes:
        weights: (m,), the volume that each point stands for; its area in a plane mesh.
        first_point: (e + 1,), where the points of each element begin.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._jacobians = [jacobians(mesh, block) for block in mesh.blocks]
        pairs = list(zip(mesh.blocks, self._jacobians, strict=True))
        self.weights = _joined([(np.linalg.det(J) * b.element.weights).ravel() for b, J in pairs])
        counts = np.concatenate([np.full(len(J), J.shape[1]) for J in self._jacobians])
        self.first_point: Integers = np.append(0, np.cumsum(counts))

    @property
    def node_count(self) -> int:
        """The number of nodes of the mesh."""
        return len(self.mesh.nodes)

    def fractions_of(self, volume: float) -> Floats:
        """Return the weights divided by a volume, (m,)."""
        return self.weights / volume

    def points_in(self, elements: Integers) -> Integers:
        """Return the indices of the points of these elements, one element after another."""
        counts = self.first_point[elements + 1] - self.first_point[elements]
        starts = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + np.repeat(self.first_point[elements] - starts, counts)

    def nodes_round(self, points: Integers) -> Integers:
        """Return the nodes (points, k) of the element in which each of these points lies."""
        return self.mesh.elements[self.element_of(points)]

    def shape_gradients_at(self, points: Integers) -> Floats:
        """Return the `shape_gradients` at some points, (points, 3, k)."""
        return self.shape_gradients[points]

    def positions(self, points: Integers) -> Floats:
        """Return the coordinates of some points, (points, 3)."""
        return self.points[points]

    def points_of(self, block: Block) -> slice:
        """Return the range of the points that lie in the elements of a block."""
        return slice(self.first_point[block.rows.start], self.first_point[block.rows.stop])

    def element_of(self, points: Integers) -> Integers:
        """Return the element in which each of these points lies."""
        return np.searchsorted(self.first_point, points, side="right") - 1

    def at_points(self, by_element: Any) -> Any:
        """Return each element's value at all its points: (e,) -> (m,)."""
        return np.repeat(by_element, np.diff(self.first_point))

    def element_sums(self, values: Floats) -> Floats:
        """Return the sum over the points of each element: (m, ...) -> (e, ...)."""
        return np.add.reduceat(values, self.first_point[:-1], axis=0)

    def element_means(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Return the mean over each element, by volume or by `weights`: (m, ...) -> (e, ...)."""
        w = (self.weights if weights is None else weights).reshape(-1, *[1] * (values.ndim - 1))
        return self.element_sums(w * values) / self.element_sums(w)

    @property
    def element_volumes(self) -> Floats:
        """The volume of each element, (e,)."""
        return self.element_sums(self.weights)

    @cached_property
    def shape_gradients(self) -> Floats:
        """∂N/∂X at each point, for the nodes in its element's row: (m, 3, k).

        It is zero on padding, and along X₃ in a plane mesh.
        """
        parts = []
        for block, jacobian in zip(self.mesh.blocks, self._jacobians, strict=True):
            dN = np.linalg.inv(jacobian) @ block.element.gradients(block.element.points)
            dN = dN.reshape(-1, *dN.shape[2:])
            axes, nodes = 3 - dN.shape[1], self.mesh.elements.shape[1] - dN.shape[2]
            parts.append(np.pad(dN, ((0, 0), (0, axes), (0, nodes))) if axes or nodes else dN)
        return _joined(parts)

    @property
    def per_element(self) -> int:
        """The number of points in an element, for a mesh of one kind."""
        return len(self.mesh.element.weights)

    @property
    def slopes(self) -> Floats:
        """The `shape_gradients` grouped by element, (e, q, 3, k), for a mesh of one kind."""
        return self.shape_gradients.reshape(-1, self.per_element, *self.shape_gradients.shape[1:])

    @cached_property
    def points(self) -> Floats:
        """The coordinates of all the points, (m, 3)."""
        parts = [
            block.element.values(block.element.points) @ self.mesh.nodes[block.connectivity]
            for block in self.mesh.blocks
        ]
        return _joined([part.reshape(-1, 3) for part in parts])

    @cached_property
    def node_volumes(self) -> Floats:
        """The integral ∫ N dV of each node's shape function, (n,)."""
        volumes = np.zeros(len(self.mesh.nodes))
        for block in self.mesh.blocks:
            N = block.element.values(block.element.points)
            integrals = self.weights[self.points_of(block)].reshape(-1, len(N)) @ N
            volumes += np.bincount(block.connectivity.ravel(), integrals.ravel(), len(volumes))
        return volumes

    def gradient(self, u: Floats) -> Floats:
        """Return ∇u at the points, for a nodal field: (n, 3) -> (m, 3, 3)."""
        parts = []
        for block in self.mesh.blocks:
            nodal = np.take(u, self.mesh.elements[block.rows], axis=0)
            dN = self.shape_gradients[self.points_of(block)].reshape(len(nodal), -1, nodal.shape[1])
            parts.append((dN @ nodal).reshape(-1, 3, 3))
        return _joined(parts).mT.copy()

    def gradients_at(self, points: Integers, fields: Floats) -> Floats:
        """Return the gradients of r nodal fields at some points: (n, 3, r) -> (points, 3, 3, r)."""
        nodal = fields[self.nodes_round(points)].transpose(0, 2, 1, 3)
        return self.shape_gradients_at(points)[:, None] @ nodal

    def divergence(self, P: Floats) -> Floats:
        """Return the nodal forces ∫ P ∇N dV: (m, 3, 3) -> (n, 3)."""
        weighted = (P.mT * self.weights[:, None, None]).reshape(-1, 3)
        return self.operator.T @ weighted

    @cached_property
    def operator(self) -> sparse.csr_array:
        """The sparse matrix (3 m, n) that gives the gradient of a scalar field at the points."""
        dN = self.shape_gradients
        columns = np.repeat(self.mesh.elements, 3 * np.diff(self.first_point), axis=0)
        starts = np.arange(0, dN.size + 1, dN.shape[-1])
        shape = (len(starts) - 1, len(self.mesh.nodes))
        return sparse.csr_array((dN.ravel(), columns.ravel(), starts), shape=shape)
