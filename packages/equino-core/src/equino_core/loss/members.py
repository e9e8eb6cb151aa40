"""The loss and the error estimate of any member of a family, on the family's modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equino_core.loss.mixed_points import MixedPointLoss
from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats
from rve_reduced import pressures
from rve_reduced.estimate import Estimator, estimator_for
from rve_reduced.sample import Sample

_LEADING = 200


def _contrasts(laws: Sequence[PhaseLaw]) -> Floats:
    moduli = np.array([law.pointwise.shear_modulus for law in laws])
    return moduli / moduli.min()


@dataclass(frozen=True, eq=False)
class SharedModes:
    """The `sample` of the loss, which is weighted for `laws`, and the `check` of the estimate.

    Periodicity and equilibrium do not depend on a law, so the modes serve any other laws too.
    """

    sample: Sample
    check: Sample
    laws: Sequence[PhaseLaw]
    mean_strains: Floats | None

    @cached_property
    def for_means(self) -> "SharedModes":
        """The leading modes, which are enough for the mean stress, and cost a third."""
        if self.mean_strains is not None:  # a rubber needs them all
            return self
        sample, check = (
            replace(
                each, gradient=each.gradient[..., :_LEADING], stress=each.stress[..., :_LEADING]
            )
            for each in (self.sample, self.check)
        )
        return replace(self, sample=sample, check=check)

    def loss(self, laws: Sequence[PhaseLaw]) -> PointLoss:
        """Each residual is scaled by 1/√μ of its phase, unless the modes carry strains."""
        if self.mean_strains is not None:
            sample, ties = pressures.for_laws(self.sample, laws)
            return MixedPointLoss(sample, laws, pressures.conditions(self.mean_strains, laws), ties)
        factors = np.sqrt(_contrasts(self.laws) / _contrasts(laws))[self.sample.phase]
        sample = replace(self.sample, weights=self.sample.weights * factors)
        return PointLoss(sample, [law.pointwise for law in laws])

    def estimator(self, laws: Sequence[PhaseLaw]) -> Estimator:
        check, ties = pressures.for_laws(self.check, laws)
        return estimator_for(check, laws, ties)
