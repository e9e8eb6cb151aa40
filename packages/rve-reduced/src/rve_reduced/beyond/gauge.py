"""A smooth measure of how far a strain lies from the identity, in the shape of the range."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats

POWER = 6
"""A higher one follows the corners of the range better, and bends the energy more sharply there."""


@dataclass(frozen=True, eq=False)
class Gauge:
    """ρ(e) = (Σ ⟨nₖ·e⟩⁶)^(1/6), for the `normals` nₖ (k, 6), with ⟨x⟩ = max(x, 0).

    Like the reach it is proportional to e along a ray, but it has no kinks.
    """

    normals: Floats

    def __call__(self, strain: Floats) -> Floats:
        """(n, 6) -> (n,)"""
        heights = np.maximum(strain @ self.normals.T, 0)
        return (heights**POWER).sum(axis=1) ** (1 / POWER)

    def derivatives(self, strain: Floats) -> tuple[Floats, Floats, Floats]:
        """ρ (n,), its gradient (n, 6) and its Hessian (n, 6, 6), for strains that are not zero."""
        rho = self(strain)
        heights = np.maximum((strain / rho[:, None]) @ self.normals.T, 0)
        weights = heights ** (POWER - 2)
        gradient = (weights * heights) @ self.normals
        dyads = (self.normals[:, :, None] * self.normals[:, None]).reshape(-1, 36)
        spread = (weights @ dyads).reshape(-1, 6, 6) - gradient[:, :, None] * gradient[:, None]
        return rho, gradient, (POWER - 1) * spread / rho[:, None, None]
