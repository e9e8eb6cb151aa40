"""The modes and the points of the recipe `paper`."""

from functools import partial

import numpy as np

from equino_core.bases.pod import plain_modes
from equino_core.bases.points import CandidatePoints, samples, select
from equino_core.bases.snapshots import Snapshots
from equino_core.bases.writing import Bases, write_bases
from rve_contracts.files.outputs import StrPath
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import log_strain
from rve_reduced.sample import Sample


def make_bases(solved: Solved, settings: ModelSettings) -> Bases:
    """The unweighted POD of ũ and of P. As published, it and the selector see all the points."""
    composite, snapshots = solved.composite, Snapshots(solved, enriched=False)
    strain = np.abs(log_strain(solved.load[solved.converged])).max()
    # What the solver's tolerance leaves in ũ, which in a uniform cell is all there is.
    entries = composite.cell.mesh.nodes.size * snapshots.columns
    noise = 1e-10 * strain * composite.cell.length * np.sqrt(entries)
    u, P = snapshots.fluctuation(), snapshots.stress()
    fluctuation = plain_modes(u, settings, noise)
    u_modes = u.times(fluctuation.modes).reshape(u.shape[0] // 3, 3, len(fluctuation.scales))
    del u
    stress = plain_modes(P, settings)
    candidates = CandidatePoints(
        volumes=composite.volume_fractions,
        phase=composite.point_phase,
        materials=list(composite.materials.values()),
        stress=P.times(stress.modes).reshape(-1, 3, 3, len(stress.scales)),
        gradient=partial(composite.quadrature.gradients_at, fields=u_modes),
    )
    return Bases(snapshots.layout, fluctuation, stress, candidates)


def choose_points(candidates: CandidatePoints, settings: ModelSettings) -> tuple[Sample, Sample]:
    """The selector's points, all with the same weight."""
    full = settings.loss == "full"
    points = np.arange(len(candidates.volumes)) if full else select(candidates, settings)
    rng = np.random.default_rng(settings.seed)
    return samples(candidates, points, np.ones(len(points)), 0 if full else len(points), rng)


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    write_bases(solved, settings, output, make_bases=make_bases, choose_points=choose_points)
