"""The backend `portable`, which assembles in NumPy."""

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

_CHUNK = 256  # elements whose products stay in the cache


def pair_integrals(G: Floats, weights: Floats, A: Floats, left: slice, right: slice) -> Floats:
    """Return the element matrices Σ w G_Ja A_iJkL G_Lb, of shape (e, a, b, i, k).

    Args:
        G: the gradients of the k shape functions at the q points of each element, (e q, 3, k).
        weights: the weight w of each point, (e, q).
        A: the moduli, (e q, 3, 3, 3, 3).
        left: the components J that the sum includes.
        right: the components L that the sum includes.
    """
    e, q = weights.shape
    k = G.shape[-1]
    G = G.reshape(e, q, 3, k)
    A = A.reshape(e, q, 3, 3, 3, 3)[:, :, :, left, :, right]
    blocks = np.empty((e, k, k, 3, 3))
    for rows in (slice(start, start + _CHUNK) for start in range(0, e, _CHUNK)):
        trial = G[rows, :, right] * weights[rows, :, None, None]
        moduli = A[rows].transpose(0, 1, 3, 2, 4, 5).reshape(len(trial), q, -1, trial.shape[2])
        half = (moduli @ trial).reshape(len(trial), -1, 9 * k)  # (e, q·J, i·k·b)
        both = G[rows, :, left].reshape(len(trial), -1, k).mT @ half  # (e, a, i·k·b)
        blocks[rows] = both.reshape(-1, k, 3, 3, k).transpose(0, 1, 4, 2, 3)
    return blocks


def node_pairs(elements: Integers) -> tuple[Integers, Integers]:
    """Return the row and column node of each block of `pair_integrals`, for elements (e, k)."""
    k = elements.shape[1]
    return np.repeat(elements, k, axis=1).ravel(), np.tile(elements, k).ravel()


class PortableAssembler:
    """An `Assembler` that needs only NumPy and SciPy."""

    def __init__(self, quadrature: Quadrature) -> None:
        self._quadrature = quadrature
        self.pattern = node_pairs(quadrature.mesh.elements)

    def force(self, P: Floats) -> Floats:
        """Return the nodal forces (n, 3) of the stress field P (m, 3, 3)."""
        return self._quadrature.divergence(P)

    def stiffness(self, A: Floats) -> Floats:
        """Return the 3 × 3 blocks of the `pattern`, for the moduli A (m, 3, 3, 3, 3)."""
        quadrature, axes = self._quadrature, slice(self._quadrature.mesh.dimension)
        weights = quadrature.weights.reshape(-1, quadrature.per_element)
        return pair_integrals(quadrature.shape_gradients, weights, A, axes, axes).reshape(-1, 3, 3)
