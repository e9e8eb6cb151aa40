"""The backend `portable`: assembly in NumPy."""

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats

_CHUNK = 256


class PortableAssembler:
    def __init__(self, quadrature: Quadrature) -> None:
        self._quadrature = quadrature
        elements = quadrature.mesh.elements
        k = elements.shape[1]
        self.pattern = np.repeat(elements, k, axis=1).ravel(), np.tile(elements, k).ravel()

    def force(self, P: Floats) -> Floats:
        return self._quadrature.divergence(P)

    def stiffness(self, A: Floats) -> Floats:
        quadrature = self._quadrature
        (e, k), q, d = (
            quadrature.mesh.elements.shape,
            quadrature.per_element,
            quadrature.mesh.dimension,
        )
        shape_gradients = quadrature.shape_gradients.reshape(e, q, 3, k)[:, :, :d]
        weights = quadrature.weights.reshape(e, q, 1, 1)
        blocks = np.empty((e, k, k, 3, 3))
        for start in range(0, e, _CHUNK):
            rows = slice(start, start + _CHUNK)
            dN = shape_gradients[rows]
            tangent = A.reshape(e, q, 3, 3, 3, 3)[rows, :, :, :d, :, :d].transpose(0, 1, 3, 2, 4, 5)
            right = tangent.reshape(-1, q, 9 * d, d) @ (dN * weights[rows])  # (e, q, J·i·k, b)
            both = dN.reshape(-1, d * q, k).mT @ right.reshape(-1, d * q, 9 * k)  # (e, a, i·k·b)
            blocks[rows] = both.reshape(-1, k, 3, 3, k).transpose(0, 1, 4, 2, 3)
        return blocks.reshape(-1, 3, 3)
