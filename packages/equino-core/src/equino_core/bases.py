"""The two bases, and the basis file."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import romkit
from equino_core.fingerprints import basis_inputs, basis_settings
from equino_core.points import Cloud, choose_points
from equino_core.sizes import default_modes
from equino_core.snapshots import PINNED, Snapshots
from rve_contracts import hdf5, progress
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError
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


def _leading(basis: romkit.Basis, count: int) -> Modes:
    scales = basis.singular_values[:count] / np.sqrt(len(basis.right_vectors))
    return Modes(np.ascontiguousarray(basis.modes[:, :count]), scales)


def _plain_modes(X: Any, settings: ModelSettings, noise: float = 0.0) -> Modes:
    tolerance = settings.pod_tolerance or (0.0 if settings.modes else PAPER_TOLERANCE)
    basis = romkit.pod(X, settings.modes, tolerance=tolerance, criterion="sum")
    values = basis.singular_values
    return _leading(basis, int(np.sum(values > max(noise, 1e-9 * values.max(initial=0)))))


def enriched_modes(X: Any, weights: Any, most: int, tolerance: float | None = None) -> Modes:
    """The modes of enriched snapshots. `tolerance` applies to those beyond the pinned ones."""
    basis = romkit.pod(X, None if tolerance else max(most, PINNED), tolerance=0.0, weights=weights)
    values = basis.singular_values[basis.singular_values > _NOISE]
    if tolerance:
        tails = np.cumsum(values[: PINNED - 1 : -1])
        most = min(most, PINNED + int(np.sum(tails >= tolerance * tails.max(initial=0))))
    return _leading(basis, min(len(values), max(most, PINNED)))


def _gradient_norm(composite: Composite) -> sparse.csr_array:
    """The matrix of ⟨∇u : ∇v⟩. It is the gradient of ũ that makes the stress."""
    G = composite.quadrature.operator
    laplacian = G.T @ (sparse.diags_array(np.repeat(composite.shares, 3)) @ G)
    return sparse.kron(laplacian, sparse.eye_array(3), format="csr")


def make_modes(solved: Solved, settings: ModelSettings) -> tuple[Modes, Modes]:
    """The modes of ũ and of P. Periodicity and equilibrium pass to them from the snapshots."""
    composite = solved.composite
    strain = np.abs(log_strain(solved.load[solved.converged])).max(initial=0.0)
    if strain < 1e-9:
        raise ConvergenceError(f"{solved.file}: no loaded state was reached. Use milder loads.")
    with progress.task("Extracting modes", 6) as advance:
        snapshots = Snapshots(solved, enriched=settings.recipe == "default")
        advance(1)
        U = snapshots.fluctuation
        if settings.recipe == "paper":
            noise = 1e-10 * strain * composite.cell.volume ** (1 / 3) * np.sqrt(U.size)
            fluctuation = _plain_modes(U, settings, noise)
            advance(1)
            return fluctuation, _plain_modes(snapshots, settings)
        uncapped = U.shape[1] if settings.pod_tolerance else default_modes(solved.paths)
        rule = settings.modes or uncapped, settings.pod_tolerance
        fluctuation = enriched_modes(U, _gradient_norm(composite), *rule)
        advance(1)
        return fluctuation, enriched_modes(snapshots, np.repeat(composite.shares, 9), *rule)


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
        hdf5.put(file, "modes/mean_stress", composite.mean(P))
        hdf5.put(file, "modes/fluctuation_scales", fluctuation.scales)
        hdf5.put(file, "modes/stress_scales", stress.scales)
        sample.store(file.create_group("sample"))
        check.store(file.create_group("check"))
        for name in ("load", "path", "converged", "limit"):
            hdf5.put(file, f"snapshots/{name}", getattr(solved, name))
