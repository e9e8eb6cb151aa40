"""The modes and the points of the recipe `paper`."""

from functools import partial

import numpy as np

import romkit
from equino_core.bases.points import Bases
from equino_core.bases.snapshots import Snapshots
from equino_core.bases.streaming import Streamed
from equino_core.bases.writing import write_bases
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import log_strain
from rve_reduced.files.basis import Modes
from rve_reduced.sample import Sample

_TOLERANCE = 1e-4  # the fraction of the sum of singular values that the paper drops


def _pod(X: Streamed, settings: ModelSettings, noise: float = 0.0) -> Modes:
    """Return the unweighted POD of X, without the singular values that are at most `noise`."""
    tolerance = settings.pod_tolerance or (0.0 if settings.modes else _TOLERANCE)
    found = romkit.spectrum(X, settings.modes, tolerance=tolerance, criterion="sum")
    values = found.singular_values
    values = values[values > max(noise, 1e-9 * values.max(initial=0))]
    return Modes(found.right_vectors[:, : len(values)] / values, values / np.sqrt(X.shape[1]))


def make_bases(solved: Solved, settings: ModelSettings) -> Bases:
    """Return the unweighted POD of ũ and of P. As published, it is taken over the whole mesh."""
    composite, snapshots = solved.composite, Snapshots(solved, enriched=False)
    strain = np.abs(log_strain(solved.load[solved.converged])).max()
    # The solver's tolerance leaves this much in ũ. In a uniform cell, ũ holds nothing else.
    entries = composite.cell.mesh.nodes.size * snapshots.columns
    noise = 1e-10 * strain * composite.cell.length * np.sqrt(entries)
    u, P = snapshots.fluctuation(), snapshots.stress()
    fluctuation = _pod(u, settings, noise)
    u_modes = u.times(fluctuation.modes).reshape(u.shape[0] // 3, 3, len(fluctuation.scales))
    del u  # frees its window before that of P is read
    stress = _pod(P, settings)
    return Bases(
        composite=composite,
        columns=snapshots.layout,
        fluctuation=fluctuation,
        stress=stress,
        points=np.arange(len(composite.point_phase)),
        volumes=composite.volume_fractions,
        check_weights=np.zeros(0),
        stress_values=P.times(stress.modes).reshape(-1, 3, 3, len(stress.scales)),
        gradient_at=partial(composite.quadrature.gradients_at, fields=u_modes),
    )


def choose_points(bases: Bases, settings: ModelSettings) -> tuple[Sample, Sample]:
    """Return the modes at the selector's points, with equal weights, and at the check points."""
    full = settings.loss == "full"
    places = bases.points if full else bases.select(settings)
    rng = np.random.default_rng(settings.seed)
    return bases.samples(places, np.ones(len(places)), 0 if full else len(places), rng)


write_paper_basis = partial(write_bases, make_bases=make_bases, choose_points=choose_points)
