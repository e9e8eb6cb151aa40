"""The two bases, and the basis file."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import romkit
from equino_core.fingerprints import basis_inputs, basis_settings
from equino_core.points import Cloud, choose_points
from equino_core.sizes import default_modes
from equino_core.snapshots import PINNED, Snapshots
from equino_core.streaming import Streamed
from rve_contracts import hdf5, progress
from rve_contracts.errors import ConvergenceError
from rve_contracts.limits import stress_precision
from rve_contracts.outputs import StrPath
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_contracts.tensors import Floats, log_strain

PAPER_TOLERANCE = 1e-4
_NOISE = 1e-7  # of a unit snapshot: what the solver's tolerance leaves, with a margin


@dataclass(frozen=True, eq=False)
class Modes:
    """`modes` (dofs, rank), and the root mean square (rank,) of the snapshots' coefficients."""

    modes: Floats
    scales: Floats


def _plain_modes(X: Streamed, settings: ModelSettings, noise: float = 0.0) -> Modes:
    tolerance = settings.pod_tolerance or (0.0 if settings.modes else PAPER_TOLERANCE)
    basis = romkit.pod(X, settings.modes, tolerance=tolerance, criterion="sum")
    values = basis.singular_values
    basis = basis.leading(int(np.sum(values > max(noise, 1e-9 * values.max(initial=0)))))
    return Modes(basis.modes, basis.singular_values / np.sqrt(X.shape[1]))


def mixture(X: Any, shares: Floats, most: int, tolerance: float | None = None) -> Modes:
    """The modes of enriched snapshots on points with these `shares`, as mixtures of X's columns.

    `tolerance` applies to those beyond the pinned ones.
    """
    found = romkit.spectrum(X, weights=shares.repeat(9))
    values = found.singular_values[found.singular_values > _NOISE]
    if tolerance:
        tails = np.cumsum(values[: PINNED - 1 : -1])
        most = min(most, PINNED + int(np.sum(tails >= tolerance * tails.max(initial=0))))
    values = values[: max(most, PINNED)]
    return Modes(found.right_vectors[:, : len(values)] / values, values / np.sqrt(X.shape[1]))


def make_modes(solved: Solved, settings: ModelSettings) -> tuple[Modes, Modes]:
    """The modes of ũ and of P. Periodicity and equilibrium pass to them from the snapshots."""
    composite = solved.composite
    strain = np.abs(log_strain(solved.load[solved.converged])).max(initial=0.0)
    if strain < 1e-9:
        raise ConvergenceError(f"{solved.file}: no loaded state was reached. Use milder loads.")
    with progress.task("Extracting modes", 5) as advance:
        snapshots = Snapshots(solved, enriched=settings.recipe == "default")
        if settings.recipe == "paper":
            entries = composite.cell.mesh.nodes.size * snapshots.columns
            noise = 1e-10 * strain * composite.cell.volume ** (1 / 3) * np.sqrt(entries)
            fluctuation = _plain_modes(snapshots.fluctuation(), settings, noise)
            advance(1)
            return fluctuation, _plain_modes(snapshots.stress(), settings)
        uncapped = snapshots.columns if settings.pod_tolerance else default_modes(solved.paths)
        rule = composite.shares, settings.modes or uncapped, settings.pod_tolerance
        # It is the gradient of ũ that makes the stress, so that is its norm.
        of_u = mixture(snapshots.gradient(), *rule)
        fluctuation = Modes(snapshots.fluctuation().times(of_u.modes), of_u.scales)
        advance(2)
        of_P = mixture(P := snapshots.stress(), *rule)
        advance(2)
        precision = stress_precision(P.shape[0] * len(of_P.scales))
        return fluctuation, Modes(P.times(of_P.modes, precision), of_P.scales)


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    """Extract the modes, choose the points and write the basis file."""
    composite = solved.composite
    fluctuation, stress = make_modes(solved, settings)
    u = fluctuation.modes.reshape(len(composite.cell.mesh.nodes), 3, len(fluctuation.scales))
    P = stress.modes.reshape(len(composite.shares), 3, 3, len(stress.scales))
    with progress.task("Choosing points"):
        gradient = partial(composite.quadrature.gradients_at, fields=u)
        materials = list(composite.materials.values())
        cloud = Cloud(composite.shares, composite.point_phase, materials, P, gradient)
        sample, check = choose_points(cloud, settings)
    inputs = basis_inputs(solved.identity, settings)
    record = {"model": basis_settings(settings)}
    with hdf5.create(output, "basis", record, inputs) as file:
        file.attrs["problem"] = composite.digest
        composite.store(file.create_group("cell"))
        hdf5.put(file, "modes/fluctuation", u)
        hdf5.put(file, "modes/stress", P)
        hdf5.put(file, "modes/mean_stress", np.einsum("m,mijp->ijp", composite.shares, P))
        hdf5.put(file, "modes/fluctuation_scales", fluctuation.scales)
        hdf5.put(file, "modes/stress_scales", stress.scales)
        sample.store(file.create_group("sample"))
        check.store(file.create_group("check"))
        for name in ("load", "path", "converged", "limit"):
            hdf5.put(file, f"snapshots/{name}", getattr(solved, name))
