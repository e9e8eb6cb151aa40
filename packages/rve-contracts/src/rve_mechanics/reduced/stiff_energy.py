"""The stiff part of a rubber's energy, which is kept apart from the polynomial of log U."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from rve_mechanics.tensors import Floats, cofactor, determinant, volume_curvature

DEGREE = 4


@dataclass(frozen=True, eq=False)
class StiffEnergy:
    """S = Σ cᵢₖ (J − 1)ⁱ (λ₃ − 1)ᵏ, with the `coefficients` c (5, 5) and λ₃ = ‖F e₃‖.

    `bulk` is the cell's bulk modulus κ: a pressure over the change of volume that it causes.
    """

    coefficients: Floats
    bulk: float

    def add(self, F: Floats, W: Floats, P: Floats, A: Floats) -> None:
        """Add S to W (n,), and its derivatives by F to P (n, 9) and to A (n, 9, 9) unless empty."""
        entries, length = F.reshape(-1, 9).T.copy(), np.linalg.norm(F[:, :, 2], axis=1)
        change, fibre = determinant(entries) - 1, F[:, :, 2] / length[:, None]

        def derivative(by_volume: int, by_length: int) -> Floats:
            c = polyder(polyder(self.coefficients, by_volume, axis=0), by_length, axis=1)
            return polyval2d(change, length - 1, c)

        rates = np.zeros((len(F), 2, 9))  # of J and of λ₃
        rates[:, 0], rates[:, 1, 2::3] = np.stack(cofactor(entries), axis=1), fibre
        pressure, tension = derivative(1, 0)[:, None], derivative(0, 1)[:, None]
        W += derivative(0, 0)
        P += pressure * rates[:, 0] + tension * rates[:, 1]
        if len(A):
            cross = derivative(1, 1)
            moduli = np.stack([derivative(2, 0), cross, cross, derivative(0, 2)], axis=1)
            A += rates.mT @ moduli.reshape(-1, 2, 2) @ rates
            A += volume_curvature(pressure * entries.T)
            across = np.eye(3) - fibre[:, :, None] * fibre[:, None]
            A[:, 2::3, 2::3] += (tension / length[:, None])[..., None] * across
