"""The modes and the points of the recipe `paper`."""

import numpy as np

from equino_core.bases.pod import plain_modes
from equino_core.bases.points import CandidatePoints, samples, select
from equino_core.bases.snapshots import Snapshots
from equino_core.bases.writing import write_bases
from rve_contracts.files.basis import Modes
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.solved import Solved
from rve_contracts.frontend.progress import Advance
from rve_contracts.study import ModelSettings
from rve_mechanics.reduced.sample import Sample
from rve_mechanics.tensors import log_strain


def make_modes(solved: Solved, settings: ModelSettings, advance: Advance) -> tuple[Modes, Modes]:
    """The unweighted POD of ũ and of P."""
    cell, snapshots = solved.composite.cell, Snapshots(solved, enriched=False)
    strain = np.abs(log_strain(solved.load[solved.converged])).max()
    # What the solver's tolerance leaves in ũ, which in a uniform cell is all there is.
    entries = cell.mesh.nodes.size * snapshots.columns
    noise = 1e-10 * strain * cell.length * np.sqrt(entries)
    fluctuation = plain_modes(snapshots.fluctuation(), settings, noise)
    advance(1)
    return fluctuation, plain_modes(snapshots.stress(), settings)


def choose_points(candidates: CandidatePoints, settings: ModelSettings) -> tuple[Sample, Sample]:
    """The selector's points, all with the same weight."""
    full = settings.loss == "full"
    points = np.arange(len(candidates.volumes)) if full else select(candidates, settings)
    rng = np.random.default_rng(settings.seed)
    return samples(candidates, points, np.ones(len(points)), 0 if full else len(points), rng)


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    write_bases(solved, settings, output, make_modes=make_modes, choose_points=choose_points)
