"""The loss and the error estimate on a set of modes, for any laws of the phases.

The default recipe, the interim model of adaptive sampling and the members of a family all minimize
this loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from equino_core.loss.gauss_newton import Minima
from equino_core.loss.points import PointLoss
from equino_core.loss.projected import ProjectedLoss
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats
from rve_mechanics.threads import side_by_side
from rve_reduced import pressures
from rve_reduced.estimate import Estimator, estimator_for
from rve_reduced.files.basis import StoredBasis
from rve_reduced.sample import Sample

_LEADING = 200  # modes that suffice for the mean stress, at a third of the cost of 400
_CHUNK = 256  # states that one thread estimates at a time


def _contrasts(laws: Sequence[PhaseLaw]) -> Floats:
    """Return the shear modulus of each phase, divided by the least one."""
    moduli = np.array([law.pointwise.shear_modulus for law in laws])
    return moduli / moduli.min()


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """The modes at a few points of a cell, together with the laws of its phases.

    Periodicity and equilibrium do not depend on a law. So `dataclasses.replace(problem, laws=...)`
    gives the problem of another member of a family on the same modes.

    Attributes:
        sample: the modes at the points of the loss.
        check: the modes at the points of the error estimate.
        mean_strains: the mean strains of the modes of ũ, or None if the cell has no mixed elements.
        laws: the law of each phase.
        sample_laws: the laws for which the weights of `sample` were chosen.
    """

    sample: Sample
    check: Sample
    mean_strains: Floats | None
    laws: Sequence[PhaseLaw]
    sample_laws: Sequence[PhaseLaw]

    @classmethod
    def of_file(cls, stored: StoredBasis) -> Self:
        """Read the problem from a basis file, or from the model file of a family."""
        mean_strains = stored.read("modes/mean_strains") if any(stored.mixed) else None
        return cls(stored.sample, stored.check, mean_strains, stored.laws, stored.laws)

    def for_mean_stress(self) -> Self:
        """Return a cheaper problem on the leading modes. Mixed elements need all the modes."""
        if self.mean_strains is not None:
            return self

        def leading(sample: Sample) -> Sample:
            gradient = sample.gradient[..., :_LEADING]
            return replace(sample, gradient=gradient, stress=sample.stress[..., :_LEADING])

        return replace(self, sample=leading(self.sample), check=leading(self.check))

    @cached_property
    def loss(self) -> ProjectedLoss:
        """The loss. Without mixed elements, each residual is scaled by 1/√μ of its phase."""
        if self.mean_strains is None:
            factors = np.sqrt(_contrasts(self.sample_laws) / _contrasts(self.laws))
            sample = replace(self.sample, weights=self.sample.weights * factors[self.sample.phase])
            return ProjectedLoss(PointLoss(sample, [law.pointwise for law in self.laws]))
        # These two are imported late, because Numba loads slowly.
        from equino_core.loss.constrained import ConstrainedLoss
        from equino_core.loss.mixed_points import MixedPointLoss

        sample, ties = pressures.for_laws(self.sample, self.laws)
        constraints = pressures.conditions(self.mean_strains, self.laws)
        return ConstrainedLoss(MixedPointLoss(sample, self.laws, constraints, ties))

    @cached_property
    def estimator(self) -> Estimator:
        """The estimator of the relative error of the stress field."""
        check, ties = pressures.for_laws(self.check, self.laws)
        return estimator_for(check, self.laws, ties)

    def estimate(self, U: Floats, a: Floats, b: Floats) -> Floats:
        """Return the error estimate (n,) for U (n, 3, 3), a (n, r) and b (n, p), on all cores."""
        estimator = self.estimator
        if len(U) <= _CHUNK:
            return estimator(U, a, b)
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(U), _CHUNK)]
        with side_by_side() as threads:
            parts = threads.map(lambda rows: estimator(U[rows], a[rows], b[rows]), chunks)
            return np.concatenate(list(parts))

    def estimate_at(self, minima: Minima, unreached: float = np.inf) -> Floats:
        """Return the error estimate (paths, steps), which is `unreached` where no minimum is."""
        estimate, found = np.full(minima.reached.shape, unreached), minima.reached
        estimate[found] = self.estimate(minima.U[found], minima.a[found], minima.b[found])
        return estimate
