"""The integration points of a mesh, element by element, and gradients at them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from rve_contracts.cell import Mesh
from rve_contracts.tensors import Floats, Integers


def jacobians(mesh: Mesh) -> Floats:
    """∂X_J/∂ξ_a at each point, (e, q, a, J)."""
    X = mesh.nodes[mesh.elements]
    # Differences first, so that a cell far from the origin loses no digits.
    return mesh.element.gradients(mesh.element.points) @ (X - X[:, :1])[:, None]


class Quadrature:
    """`weights` (m,) are volumes; `slopes` (e, q, 3, k) are the shape functions' gradients."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        element, jacobian = mesh.element, jacobians(mesh)
        self.per_element = len(element.weights)
        self.weights: Floats = (np.linalg.det(jacobian) * element.weights).ravel()
        self._jacobian = jacobian

    @cached_property
    def slopes(self) -> Floats:
        element = self.mesh.element
        return np.linalg.inv(self._jacobian) @ element.gradients(element.points)

    @cached_property
    def points(self) -> Floats:
        """(m, 3), in the coordinates of the mesh."""
        element = self.mesh.element
        return (element.values(element.points) @ self.mesh.nodes[self.mesh.elements]).reshape(-1, 3)

    @cached_property
    def node_volumes(self) -> Floats:
        """The integral of each node's shape function, (n,)."""
        element = self.mesh.element
        shares = self.weights.reshape(-1, self.per_element) @ element.values(element.points)
        return np.bincount(self.mesh.elements.ravel(), shares.ravel()).astype(np.float64)

    def gradient(self, u: Floats) -> Floats:
        """∇u of a nodal field: (n, 3) -> (m, 3, 3)."""
        e, _, _, k = self.slopes.shape
        transposed = self.slopes.reshape(e, -1, k) @ np.take(u, self.mesh.elements, axis=0)
        return transposed.reshape(-1, 3, 3).mT.copy()

    def gradients_at(self, points: Integers, fields: Floats) -> Floats:
        """The gradients of r nodal fields at some points: (n, 3, r) -> (points, 3, 3, r)."""
        element, local = np.divmod(points, self.per_element)
        values = fields[self.mesh.elements[element]].transpose(0, 2, 1, 3)
        return self.slopes[element, local][:, None] @ values

    def divergence(self, P: Floats) -> Floats:
        """The nodal forces ∫ P ∇N dV: (m, 3, 3) -> (n, 3)."""
        weighted = (P.mT * self.weights[:, None, None]).reshape(-1, 3)
        return self.operator.T @ weighted

    @cached_property
    def operator(self) -> sparse.csr_array:
        """The gradient of a scalar field as a matrix, (3 m, n)."""
        k = self.slopes.shape[-1]
        columns = np.broadcast_to(self.mesh.elements[:, None, None, :], self.slopes.shape)
        starts = np.arange(0, self.slopes.size + 1, k)
        shape = (len(starts) - 1, len(self.mesh.nodes))
        return sparse.csr_array((self.slopes.ravel(), columns.ravel(), starts), shape=shape)
