"""The modes and the points of the default recipe."""

import sys
from functools import partial

import numpy as np

from equino_core.bases.mixed import sampled_snapshots
from equino_core.bases.points import Bases, draw
from equino_core.bases.writing import write_bases
from equino_core.recipes.polynomial.keys import default_modes, sample_size
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_reduced.sample import Sample

_SELECTED_WEIGHT = 0.3
_FEWEST_DRAWN = 64
_MOST_VOLUMES = 3
"""With mixed elements, a selected point counts for at most so many times its volume.

The selector seeks out sliver elements, whose strains would otherwise dominate the loss.
"""


def make_bases(solved: Solved, settings: ModelSettings) -> Bases:
    """Return the modes of ũ and of P, from the snapshots and their sensitivities."""
    usual = default_modes(solved.paths)
    most = settings.modes or (sys.maxsize if settings.pod_tolerance else usual)
    count = sample_size(settings, usual)
    if settings.loss == "full":
        count = len(solved.composite.point_phase)
    return sampled_snapshots(solved, count, settings.seed).bases(most, settings.pod_tolerance)


def choose_points(bases: Bases, settings: ModelSettings) -> tuple[Sample, Sample]:
    """Return the modes at the points of the loss, and at the points of the error estimate.

    The loss takes the selector's q points at the weight 0.3, and 2q more that are drawn by volume.
    The selected points are the extreme ones, and alone they would bias the fit against the bulk of
    the cell. Without mixed elements, each residual is also scaled by 1/√μ of its phase.
    """
    rng, volumes = np.random.default_rng(settings.seed), bases.volumes
    if settings.loss == "full":
        places, count = np.arange(len(volumes)), 0
        weights = np.sqrt(volumes / volumes.mean())
    else:
        selected, probability = bases.select(settings), volumes.copy()
        count = len(selected)
        probability[selected] = 0
        drawn, multiplicity = draw(bases.phase, probability, max(2 * count, _FEWEST_DRAWN), rng)
        places = np.append(selected, drawn)
        weights = np.append(np.full(count, _SELECTED_WEIGHT), np.sqrt(multiplicity))
        if bases.assumed_at:
            by_volume = multiplicity.sum() * volumes[selected] / volumes.sum()
            weights[:count] = np.minimum(weights[:count], np.sqrt(_MOST_VOLUMES * by_volume))
    if not bases.assumed_at:
        moduli = np.array([law.shear_modulus for law in bases.composite.materials.values()])
        weights = weights / np.sqrt(moduli / moduli.min())[bases.phase[places]]
    return bases.samples(places, weights, count, rng)


write_default_basis = partial(write_bases, make_bases=make_bases, choose_points=choose_points)
