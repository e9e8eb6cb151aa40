"""The modes and the points of the default recipe."""

import sys

import numpy as np

from equino_core.bases.mixed import sampled_snapshots
from equino_core.bases.points import CandidatePoints, draw, samples, select
from equino_core.bases.writing import Bases, write_bases
from equino_core.recipes.polynomial.keys import default_modes, sample_size
from rve_contracts.files.outputs import StrPath
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_reduced.sample import Sample

_SELECTED_WEIGHT = 0.3
_FEWEST_DRAWN = 64
_MOST_VOLUMES = 3
"""With mixed elements a selected point counts for at most so many times its volume. The selector
seeks out slivers, whose strains would rule the loss."""


def make_bases(solved: Solved, settings: ModelSettings) -> Bases:
    """The modes of ũ and of P, from the snapshots and their sensitivities."""
    usual = default_modes(solved.paths)
    most = settings.modes or (sys.maxsize if settings.pod_tolerance else usual)
    count = sample_size(settings, usual)
    if settings.loss == "full":
        count = len(solved.composite.point_phase)
    snapshots = sampled_snapshots(solved, count, settings.seed)
    modes = snapshots.modes(most, settings.pod_tolerance)
    return Bases(snapshots.layout, *modes, snapshots.candidates(*modes))


def choose_points(candidates: CandidatePoints, settings: ModelSettings) -> tuple[Sample, Sample]:
    """The selector's q points at the weight 0.3, and 2q drawn by volume.

    The selected points are the extreme ones, and alone they bias the fit against the bulk. Each
    residual is scaled by 1/√μ of its phase, unless carried strains take the stiffness out of it.
    """
    rng, volumes = np.random.default_rng(settings.seed), candidates.volumes
    if settings.loss == "full":
        points, count = np.arange(len(volumes)), 0
        weights = np.sqrt(volumes / volumes.mean())
    else:
        selected, probability = select(candidates, settings), volumes.copy()
        count, probability[selected] = len(selected), 0
        drawn, multiplicity = draw(
            candidates.phase, probability, max(2 * count, _FEWEST_DRAWN), rng
        )
        points = np.append(selected, drawn)
        weights = np.append(np.full(count, _SELECTED_WEIGHT), np.sqrt(multiplicity))
        if candidates.carried:
            by_volume = multiplicity.sum() * volumes[selected] / volumes.sum()
            weights[:count] = np.minimum(weights[:count], np.sqrt(_MOST_VOLUMES * by_volume))
    moduli = np.array([material.shear_modulus for material in candidates.materials])
    if not candidates.carried:
        weights = weights / np.sqrt(moduli / moduli.min())[candidates.phase[points]]
    return samples(candidates, points, weights, count, rng)


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    write_bases(solved, settings, output, make_bases=make_bases, choose_points=choose_points)
