"""Assumed pressures, for a family in which the ratio R = κ/μ of a mixed phase varies.

In such a family, a snapshot's θ − 1 does not tell the pressure that it would cause in another
member. So the modes also hold s = R (θ − 1), with each snapshot's own R, and a member takes its
pressure from s/R. Then s/R must equal the assumed θ − 1. A residual asks for that at the points. A
constraint enforces it exactly for the mean over the phase, which the points cannot resolve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats
from rve_reduced.assumed_strains import COUNT, DILATATION
from rve_reduced.sample import Sample

PRESSURE = COUNT
"""The index of s, which follows the other assumed strains."""
MEAN_STRAINS = 7
"""The number of mean strains. Further rows hold each phase's mean θ − 1, and then its mean s."""
_TIE = 10.0
"""The residual of θ is weighted by this many shear moduli, or by κ if that is less."""


def bulk_ratios(laws: Sequence[PhaseLaw]) -> Floats:
    """Return R = κ/μ of each phase, or 1 for a phase without mixed elements."""
    moduli = [(law.volumetric, law.pointwise.shear_modulus) for law in laws]
    return np.array([U.bulk / shear if U else 1.0 for U, shear in moduli])


def tie_moduli(laws: Sequence[PhaseLaw]) -> Floats:
    """Return the modulus that weights the residual of θ, for each phase."""
    return np.minimum(bulk_ratios(laws), _TIE) * [law.pointwise.shear_modulus for law in laws]


def for_laws(sample: Sample, laws: Sequence[PhaseLaw]) -> tuple[Sample, Floats | None]:
    """Return the sample of the member with these `laws`, and the weighted residuals (q, r) of θ.

    A sample without assumed pressures is returned unchanged, with None for the residuals.
    """
    if sample.carried is None or sample.carried.shape[1] == COUNT:
        return sample, None
    assumed = sample.carried[:, :COUNT].copy()
    assumed[:, DILATATION] = sample.carried[:, PRESSURE] / bulk_ratios(laws)[sample.phase, None]
    residuals = assumed[:, DILATATION] - sample.carried[:, DILATATION]
    return replace(sample, carried=assumed), tie_moduli(laws)[sample.phase, None] * residuals


def conditions(means: Floats, laws: Sequence[PhaseLaw]) -> Floats:
    """Return the modes' mean strains (7, r), followed by the mean residuals of θ.

    A combination of the modes must make those residuals zero.
    """
    if len(means) == MEAN_STRAINS:
        return means
    of_theta, of_s = np.split(means[MEAN_STRAINS:], 2)
    residuals = of_s / bulk_ratios(laws)[:, None] - of_theta
    return np.vstack([means[:MEAN_STRAINS], residuals[of_theta.any(axis=1)]])
