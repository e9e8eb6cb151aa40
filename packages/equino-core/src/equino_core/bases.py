"""The two bases, and the basis file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import romkit
from equino_core.points import choose_points
from equino_core.snapshots import gather
from rve_contracts import hdf5, progress
from rve_contracts.composite import Composite
from rve_contracts.outputs import StrPath
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_contracts.tensors import Floats

PAPER_TOLERANCE = 1e-4
DEFAULT_MODES = 160
_NOISE = 1e-7  # of a unit snapshot: what the solver's tolerance leaves, with a margin
_BASIS_KEYS = {"recipe", "modes", "pod_tolerance", "selector", "points", "loss", "seed"}


@dataclass(frozen=True, eq=False)
class Modes:
    """`modes` (dofs, rank), and the root mean square (rank,) of the snapshots' coefficients."""

    modes: Floats
    scales: Floats


def _plain_modes(X: Floats, settings: ModelSettings, noise: float) -> Modes:
    tolerance = settings.pod_tolerance or (0.0 if settings.modes else PAPER_TOLERANCE)
    basis = romkit.pod(X, settings.modes, tolerance=tolerance, criterion="sum")
    count = int(np.sum(basis.singular_values > noise))
    return Modes(basis.modes[:, :count], basis.singular_values[:count] / np.sqrt(X.shape[1]))


def _pinned_modes(X: Floats, pinned: int, weights: Any, settings: ModelSettings) -> Modes:
    """Modes that span the first `pinned` columns exactly, then the POD of what these leave.

    Overwrites X.
    """
    head = romkit.pod(X[:, :pinned], weights=weights)
    head_modes = head.modes[:, head.singular_values > 1e-3 * _NOISE]
    dual = weights @ head_modes if sparse.issparse(weights) else weights[:, None] * head_modes
    coefficients = dual.T @ X
    for start in range(0, len(X), 4096):
        X[start : start + 4096] -= head_modes[start : start + 4096] @ coefficients
    most = settings.modes or (X.shape[1] if settings.pod_tolerance else DEFAULT_MODES)
    tail = romkit.pod(
        X[:, pinned:], max(most - len(coefficients), 0),
        tolerance=settings.pod_tolerance or 0.0, criterion="sum", weights=weights,
    )  # fmt: skip
    count = int(np.sum(tail.singular_values > _NOISE))
    scales = np.append(np.linalg.norm(coefficients, axis=1), tail.singular_values[:count])
    return Modes(np.hstack([head_modes, tail.modes[:, :count]]), scales / np.sqrt(X.shape[1]))


def _gradient_norm(composite: Composite) -> sparse.csr_array:
    """The matrix of ⟨∇u : ∇v⟩. It is the gradient of ũ that makes the stress."""
    G = composite.quadrature.operator
    laplacian = G.T @ (sparse.diags_array(np.repeat(composite.shares, 3)) @ G)
    return sparse.kron(laplacian, sparse.eye_array(3), format="csr")


def make_modes(solved: Solved, settings: ModelSettings) -> tuple[Modes, Modes]:
    """The modes of ũ and of P. Periodicity and equilibrium pass to them from the snapshots."""
    composite = solved.composite
    with progress.task("Extracting modes", 6) as advance:
        snapshots = gather(solved, settings.recipe)
        advance(2)
        U, P, pinned = snapshots.fluctuation, snapshots.stress, snapshots.pinned
        if settings.recipe == "paper":
            strain = np.linalg.norm(solved.load - np.eye(3), axis=(1, 2)).max()
            noise = 1e-3 * _NOISE * strain * composite.cell.volume ** (1 / 3) * np.sqrt(U.size)
            fluctuation = _plain_modes(U, settings, noise)
            advance(1)
            return fluctuation, _plain_modes(P, settings, 1e-2 * _NOISE * np.linalg.norm(P))
        fluctuation = _pinned_modes(U, pinned, _gradient_norm(composite), settings)
        advance(1)
        return fluctuation, _pinned_modes(P, pinned, np.repeat(composite.shares, 9), settings)


def basis_inputs(snapshots: str, settings: ModelSettings) -> str:
    """The fingerprint of a basis file, from that of its snapshots."""
    return hdf5.fingerprint(snapshots, settings.model_dump(include=_BASIS_KEYS))


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    """Extract the modes, choose the points and write the basis file."""
    composite = solved.composite
    fluctuation, stress = make_modes(solved, settings)
    u = fluctuation.modes.reshape(len(composite.cell.mesh.nodes), 3, len(fluctuation.scales))
    P = stress.modes.reshape(len(composite.shares), 3, 3, len(stress.scales))
    with progress.task("Choosing points"):
        sample, check = choose_points(composite, u, P, settings)
    inputs = basis_inputs(hdf5.stamp(solved.file, "solved"), settings)
    record = {"model": settings.model_dump(include=_BASIS_KEYS)}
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
        for name in ("load", "path", "converged"):
            hdf5.put(file, f"snapshots/{name}", getattr(solved, name))
