"""A smooth measure of how far a strain lies from the identity, in the shape of the range."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats
from rve_mechanics.tracing.arrays import Array, maximum
from rve_reduced.jets import ridge_sum

POWER = 6
"""A higher power follows the range's corners better, but bends the energy more sharply there."""


@dataclass(frozen=True, eq=False)
class Gauge:
    """The gauge ρ(e) = (Σ ⟨nₖ·e⟩⁶)^(1/6), for the `normals` nₖ (k, 6), with ⟨x⟩ = max(x, 0).

    Like the reach, the gauge is proportional to e along a ray. Unlike the reach, it has no kinks.
    """

    normals: Floats

    def __call__(self, strain: Floats) -> Floats:
        """Return ρ (n,) at the strains (n, 6)."""
        heights = np.maximum(strain @ self.normals.T, 0)
        return (heights**POWER).sum(axis=1) ** (1 / POWER)


def add_gauge_terms(normals: Array, total: Array, strain: Array) -> Array:
    """Add the terms ⟨nₖ·e⟩⁶ of the `normals` (k, 6) to the jet of ρ⁶, at the strains (n, 6)."""
    heights = maximum(strain @ normals.T, 0.0)
    lower = heights ** (POWER - 2)
    higher = lower * heights
    return total + ridge_sum(normals, higher * heights, POWER * higher, POWER * (POWER - 1) * lower)
