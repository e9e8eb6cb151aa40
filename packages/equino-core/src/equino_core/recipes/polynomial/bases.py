"""The modes and the points of the default recipe."""

import numpy as np

from equino_core.bases.pod import mode_coefficients
from equino_core.bases.points import CandidatePoints, draw, samples, select
from equino_core.bases.snapshots import Snapshots
from equino_core.bases.writing import write_bases
from equino_core.recipes.polynomial.keys import default_modes
from rve_contracts.files.basis import Modes
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.solved import Solved
from rve_contracts.frontend.progress import Advance
from rve_contracts.limits import stress_precision
from rve_contracts.study import ModelSettings
from rve_mechanics.reduced.sample import Sample

_SELECTED_WEIGHT = 0.3
_FEWEST_DRAWN = 64


def make_modes(solved: Solved, settings: ModelSettings, advance: Advance) -> tuple[Modes, Modes]:
    """The modes of ũ and of P, from the snapshots and their sensitivities."""
    snapshots = Snapshots(solved, enriched=True)
    most = snapshots.columns if settings.pod_tolerance else default_modes(solved.paths)
    rule = solved.composite.volume_fractions, settings.modes or most, settings.pod_tolerance
    # It is the gradient of ũ that makes the stress, so that is its norm.
    of_u = mode_coefficients(snapshots.gradient(), *rule)
    fluctuation = Modes(snapshots.fluctuation().times(of_u.modes), of_u.scales)
    advance(2)
    P = snapshots.stress()
    of_P = mode_coefficients(P, *rule)
    advance(2)
    precision = stress_precision(P.shape[0] * len(of_P.scales))
    return fluctuation, Modes(P.times(of_P.modes, precision), of_P.scales)


def choose_points(candidates: CandidatePoints, settings: ModelSettings) -> tuple[Sample, Sample]:
    """The selector's q points at the weight 0.3, and 2q drawn by volume.

    The selected points are the extreme ones, and alone they bias the fit against the bulk. Each
    residual is scaled by 1/√μ of its phase.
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
    moduli = np.array([material.shear_modulus for material in candidates.materials])
    weights = weights / np.sqrt(moduli / moduli.min())[candidates.phase[points]]
    return samples(candidates, points, weights, count, rng)


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    write_bases(solved, settings, output, make_modes=make_modes, choose_points=choose_points)
