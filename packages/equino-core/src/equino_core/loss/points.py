"""The residual of the material law at the points of the loss.

    r = w (∂Ψ/∂F(U + H) − Φ_P b),    H = ∇Φᵤ a.

A field at q points and n states has the shape (9 q, n), ordered by component and then by point.
Each component of a phase is then one contiguous block for the law's compiled code.
"""

from collections.abc import Sequence

import numpy as np

from rve_mechanics.laws.elastic import ElasticLaw, contrast
from rve_mechanics.tensors import Floats, Reals
from rve_reduced.sample import Sample

_CHUNK = 40_000  # points times states whose fields fit in the processor's cache


def _by_component(modes: Floats) -> Floats:
    """Reorder modes from the shape (q, 3, 3, rank) to (9 q, rank)."""
    return modes.transpose(1, 2, 0, 3).reshape(9 * len(modes), modes.shape[3])


class PointLoss:
    """The modes and the material laws at the points of a `sample`, with one law for each phase.

    Attributes:
        points: the number q of points.
        gradient: the modes ∇Φᵤ at the points, (9 q, r).
        stress: the modes Φ_P at the points, (9 q, p).
        modulus: the least shear modulus of the phases.
        weights: w, (q,). The sample's weights are divided by `modulus`, so the residual has no
            unit.
        contrast: the factor by which the stiffest modulus magnifies an error of the strain.
        bulk_ratio: the largest bulk modulus of any mixed elements, divided by `modulus`.
    """

    bulk_ratio = 0.0

    def __init__(self, sample: Sample, laws: Sequence[ElasticLaw]) -> None:
        from rve_mechanics.laws.compiled import loaded_kernel  # compilers load slowly

        self.points, self.contrast = len(sample.points), contrast(laws)
        self.gradient, self.stress = _by_component(sample.gradient), _by_component(sample.stress)
        self.modulus = min(law.shear_modulus for law in laws)
        self.weights = sample.weights / self.modulus
        limits = np.searchsorted(sample.phase, np.arange(len(laws) + 1)).tolist()
        self._kernels = {
            what: [(loaded_kernel(law, what), *limits[k : k + 2]) for k, law in enumerate(laws)]
            for what in ("stress", "stress_increment")
        }

    def law(self, what: str, U: Reals, H: Reals, weights: Floats, *dF: Reals) -> Reals:
        """Evaluate the laws at F = U + H, and multiply the result by each point's weight.

        Args:
            what: "stress" for P(F), or "stress_increment" for A(F) : dF.
            U: the mean stretches, (n, 3, 3).
            H: the gradients of the fluctuation, (9 q, n).
            weights: the factor of each point, (q,).
            *dF: for "stress_increment", one increment of the shape of H.

        Returns:
            A field in the shape and the precision of H. The stress of an inverted point is NaN.
        """
        result, load = np.empty_like(H), np.ascontiguousarray(U.reshape(-1, 9).T)
        out, gradient, *increments = (x.reshape(9, self.points, len(U)) for x in (result, H, *dF))
        for kernel, first, last in self._kernels[what]:
            kernel(first, last, out, gradient, load, weights, *increments)
        return result

    def weighted_increment(self, U: Floats, H: Reals, dF: Reals) -> Reals:
        """Return w A(U + H) : dF, with the shapes of `law`."""
        return self.law("stress_increment", U, H, self.weights, dF)

    def law_stress(self, U: Floats, a: Floats, weights: Floats) -> Reals:
        """Return the laws' stress (9 q, n) times `weights`, for the coefficients a (n, r)."""
        return self.law("stress", U, self.gradient @ a.T, weights)

    def chunks(self, count: int) -> list[slice]:
        """Split `count` states into slices whose fields fit in the processor's cache."""
        step = max(1, _CHUNK // self.points)
        return [slice(start, start + step) for start in range(0, count, step)]

    def relative_residuals(self, U: Floats, a: Floats, b: Floats) -> list[float]:
        """Return the mean over the states of ‖∂Ψ/∂F − Φ_P b‖ / ‖Φ_P b‖, the paper's ε_Pq.

        The arguments are U (n, 3, 3), a (n, r) and b (n, p). The first of the ten results is for
        the whole stress, and the others are for its nine components.
        """
        ratios = []
        for rows in self.chunks(len(U)):
            modal = self.stress @ b[rows].T
            direct = self.law_stress(U[rows], a[rows], np.ones(self.points))
            fields = (field.reshape(9, self.points, -1) for field in (direct - modal, modal))
            errors, sizes = (np.einsum("cqs,cqs->cs", field, field) for field in fields)
            with np.errstate(all="ignore"):
                ratios.append(np.sqrt(np.vstack([errors.sum(0) / sizes.sum(0), errors / sizes])))
        return np.ma.masked_invalid(np.hstack(ratios)).mean(axis=1).filled(np.nan).tolist()
