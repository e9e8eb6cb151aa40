"""The residual of the material law at the chosen points.

    r = w · (∂Ψ/∂F(F̄ + ∇Φᵤ a) − Φ_P b)

Fields here are (9 q, states), so that each component of a phase is one contiguous block for the
law's compiled code.
"""

from collections.abc import Sequence

import numpy as np

from rve_mechanics.laws.compiled import loaded_kernel
from rve_mechanics.laws.elastic import ElasticLaw, contrast
from rve_mechanics.tensors import Floats, Reals
from rve_reduced.sample import Sample

_CHUNK = 40_000  # points times states


def _by_component(modes: Floats) -> Floats:
    """(q, 3, 3, rank) -> (9 q, rank)"""
    return modes.transpose(1, 2, 0, 3).reshape(9 * len(modes), modes.shape[3])


class PointLoss:
    """The terms of r at q `points`.

    `gradient` (9 q, r) and `stress` (9 q, p) hold the modes. The `weights` (q,) are over the least
    shear modulus, which frees r of units.
    """

    bulk_ratio = 0.0
    """The largest bulk modulus of mixed elements, over the least shear modulus."""

    def __init__(self, sample: Sample, laws: Sequence[ElasticLaw]) -> None:
        self.points, self.contrast = len(sample.points), contrast(laws)
        self.gradient, self.stress = _by_component(sample.gradient), _by_component(sample.stress)
        self.weights = sample.weights / min(law.shear_modulus for law in laws)
        limits = np.searchsorted(sample.phase, np.arange(len(laws) + 1)).tolist()
        self._kernels = {
            what: [(loaded_kernel(law, what), *limits[k : k + 2]) for k, law in enumerate(laws)]
            for what in ("stress", "stress_increment")
        }

    def _law(self, what: str, U: Floats, H: Reals, weights: Floats, *dF: Reals) -> Reals:
        result, load = np.empty_like(H), np.ascontiguousarray(U.reshape(-1, 9).T)
        out, gradient, *increments = (x.reshape(9, self.points, len(U)) for x in (result, H, *dF))
        for kernel, first, last in self._kernels[what]:
            kernel(first, last, out, gradient, load, weights, *increments)
        return result

    def weighted_stress(self, U: Floats, H: Reals) -> Reals:
        """w P(U + H), for U (states, 3, 3), in the precision of H. NaN where a point inverts."""
        return self._law("stress", U, H, self.weights)

    def weighted_increment(self, U: Floats, H: Reals, dF: Reals) -> Reals:
        """w A(U + H) : dF"""
        return self._law("stress_increment", U, H, self.weights, dF)

    def _direct_stress(self, U: Floats, a: Floats) -> Reals:
        return self._law("stress", U, self.gradient @ a.T, np.ones(self.points))

    def relative_residuals(self, U: Floats, a: Floats, b: Floats) -> list[float]:
        """ε_Pq as a fraction: of the whole stress, then of each of its nine components.

        It is the mean over states of ‖∂Ψ/∂F − Φ_P b‖ / ‖Φ_P b‖ at the points.
        """
        ratios, step = [], max(1, _CHUNK // self.points)
        for rows in (slice(start, start + step) for start in range(0, len(U), step)):
            modal = self.stress @ b[rows].T
            direct = self._direct_stress(U[rows], a[rows])
            fields = (field.reshape(9, self.points, -1) for field in (direct - modal, modal))
            errors, sizes = (np.einsum("cqs,cqs->cs", field, field) for field in fields)
            with np.errstate(all="ignore"):
                ratios.append(np.sqrt(np.vstack([errors.sum(0) / sizes.sum(0), errors / sizes])))
        return np.ma.masked_invalid(np.hstack(ratios)).mean(axis=1).filled(np.nan).tolist()
