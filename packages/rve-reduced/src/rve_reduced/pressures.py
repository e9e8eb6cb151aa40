"""Carried pressures, for a family in which the ratio R = κ/μ of a mixed phase varies.

A snapshot's θ − 1 is then no measure of the pressure that it gives a member. So the modes also
carry s = R (θ − 1), with each snapshot's own R, and a member takes its pressure from s/R. It is
left to ask that s/R equal the carried θ − 1: by a residual at the points, and exactly in the mean
over the phase, which the points alone cannot tell.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats
from rve_reduced.carried import COUNT, DILATATION
from rve_reduced.sample import Sample

PRESSURE = COUNT
"""The place of s, after the other carried strains."""
MEAN_STRAINS = 7
"""After so many rows of the modes' means come those of θ − 1 in each phase, then those of s."""
_TIE = 10.0
"""A miss of θ counts like the stress that so many shear moduli would give it, or κ if less."""


def bulk_ratios(laws: Sequence[PhaseLaw]) -> Floats:
    """R of each phase; one without mixed elements."""
    return np.array(
        [
            law.volumetric.bulk / law.pointwise.shear_modulus if law.volumetric else 1.0
            for law in laws
        ]
    )


def tie_moduli(laws: Sequence[PhaseLaw]) -> Floats:
    """Those that weigh a miss of θ in each phase."""
    return np.minimum(bulk_ratios(laws), _TIE) * [law.pointwise.shear_modulus for law in laws]


def for_laws(sample: Sample, laws: Sequence[PhaseLaw]) -> tuple[Sample, Floats | None]:
    """The sample with these laws' θ, and the stress (q, r) of each mode's miss of it."""
    if sample.carried is None or sample.carried.shape[1] == COUNT:
        return sample, None
    carried = sample.carried[:, :COUNT].copy()
    carried[:, DILATATION] = sample.carried[:, PRESSURE] / bulk_ratios(laws)[sample.phase, None]
    misses = carried[:, DILATATION] - sample.carried[:, DILATATION]
    return replace(sample, carried=carried), tie_moduli(laws)[sample.phase, None] * misses


def conditions(means: Floats, laws: Sequence[PhaseLaw]) -> Floats:
    """The modes' mean strains (7, r), and below them the mean misses of θ, which must be zero."""
    if len(means) == MEAN_STRAINS:
        return means
    of_theta, of_s = np.split(means[MEAN_STRAINS:], 2)
    misses = of_s / bulk_ratios(laws)[:, None] - of_theta
    return np.vstack([means[:MEAN_STRAINS], misses[of_theta.any(axis=1)]])
