"""The errors of a model on solved states, by the measures of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize import Model
from rve_contracts.files.snapshots import columns_of, snapshot_fields
from rve_contracts.files.solved import Solved
from rve_contracts.limits import WINDOW
from rve_mechanics.reduced.local_modes import blocks
from rve_mechanics.tensors import Floats, Integers

_ROUND_OFF = 1e-7


def percent(fraction: Any) -> float | None:
    return 100 * float(fraction) if np.isfinite(fraction) else None


def nmae(reference: Floats, predicted: Floats) -> float:
    """mean |y − ỹ| / (max y − min y) over all components of all states, in percent."""
    return float(100 * np.abs(reference - predicted).mean() / np.ptp(reference))


def r2(reference: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((reference - predicted) ** 2) / np.var(reference))


def scored_states(solved: Solved) -> Integers:
    """Those that were reached, but for unloaded ones, which have no relative error."""
    strain = np.abs(solved.load.mT @ solved.load - np.eye(3)).max(axis=(1, 2))
    return np.flatnonzero(solved.converged & (strain > 1e-12))


@dataclass(frozen=True)
class Projection:
    """Fields X against modes Φ: the `gram` ΦᵀΦ, and for each state ΦᵀX, ‖X‖² and a divisor.

    They give ‖X − Φc‖ for any coefficients, so that one pass over the fields scores every model
    on the same basis. Errors below 1e-7 are lost in round-off.
    """

    gram: Floats
    moments: Floats
    squares: Floats
    norms: Floats

    def errors(self, c: Floats) -> Floats:
        squares = self.squares + np.einsum("np,np->n", c, c @ self.gram - 2 * self.moments)
        return np.sqrt(np.maximum(squares, 0)) / self.norms

    def least_errors(self) -> Floats:
        """Those of the best coefficients: what the basis can do, whatever the training."""
        return self.errors(np.linalg.solve(self.gram, self.moments.T).T)


@dataclass(frozen=True)
class Reference:
    """The solved `states`, projected on a model's bases: `F` by way of ∇ũ, and `P`."""

    solved: Solved
    states: Integers
    F: Projection
    P: Projection


class _Sums:
    """The sums over the points that make up a `Projection`, for s states on so many modes."""

    def __init__(self, states: int, modes: int) -> None:
        self.gram, self.moments = np.zeros((modes, modes)), np.zeros((states, modes))
        self.squares = np.zeros(states)

    def add(self, modes: Floats, fields: Floats, batch: slice) -> None:
        """`modes` (points, 9, rank), and the `fields` (points, 9, ·) of a batch of the states."""
        Phi, X = (array.reshape(9 * len(array), array.shape[2]) for array in (modes, fields))
        if not batch.start:
            self.gram += Phi.T @ Phi
        self.moments[batch] += X.T @ Phi
        self.squares[batch] += np.einsum("ns,ns->s", X, X)


def project(model: Model, solved: Solved, states: Integers | None = None) -> Reference:
    """Project solved states on the modes, in one pass over the mesh that holds neither whole."""
    states = scored_states(solved) if states is None else states
    modes, points = model.stored.local_modes, np.arange(len(solved.composite.point_phase))
    of_F, of_P = (_Sums(len(states), len(scales)) for scales in model.stored.scales)
    F_squares = np.zeros(len(states))
    step = max(1, WINDOW // (8 * solved.composite.cell.mesh.nodes.size))
    for batch in (slice(start, start + step) for start in range(0, len(states), step)):
        true = snapshot_fields(solved, columns_of(solved, states[batch]), points)
        for block in blocks(len(points)):
            gradient = true.gradient(block)
            of_F.add(modes.gradient(block), gradient, batch)
            of_P.add(modes.stress(block), true.stress(block), batch)
            F = gradient + true.columns.loads.reshape(-1, 9).T
            F_squares[batch] += np.einsum("mcs,mcs->s", F, F)
    return Reference(
        solved,
        states,
        Projection(of_F.gram, of_F.moments, of_F.squares, F_squares**0.5),
        Projection(of_P.gram, of_P.moments, of_P.squares, of_P.squares**0.5),
    )


@dataclass(frozen=True)
class Scores:
    """For each state of the reference: ‖X − X̃‖/‖X‖ of the fields, and the model's P̄ and Ā."""

    reference: Reference
    eps_F: Floats
    eps_P: Floats
    estimate: Floats
    reach: Floats
    stress: Floats
    tangent: Floats

    def summary(self) -> dict[str, Any]:
        """Errors in percent. States that were not reached cannot be scored, and are counted."""
        solved, states = self.reference.solved, self.reference.states
        counts = {"states": len(solved.load), "not_converged": int((~solved.converged).sum())}
        if not len(states):
            return counts
        inside, best = self.reach <= 1, self.reference.P.least_errors()
        ratio = np.maximum(self.estimate, _ROUND_OFF) / np.maximum(self.eps_P, _ROUND_OFF)
        return {
            "eps_F": 100 * float(self.eps_F.mean()),
            "eps_P": 100 * float(self.eps_P.mean()),
            "eps_P_worst": 100 * float(self.eps_P.max()),
            "eps_P_projection": 100 * float(best.mean()),
            "nmae_stress": nmae(solved.mean_stress[states], self.stress),
            "nmae_tangent": nmae(solved.mean_tangent[states], self.tangent),
            "r2_stress": r2(solved.mean_stress[states], self.stress),
            "r2_tangent": r2(solved.mean_tangent[states], self.tangent),
            "estimate_within_3": 100 * float(np.mean((ratio > 1 / 3) & (ratio < 3))),
            "outside_range": int((~inside).sum()),
            "eps_P_in_range": 100 * float(self.eps_P[inside].mean()) if inside.any() else None,
            "eps_P_projection_in_range": 100 * float(best[inside].mean()) if inside.any() else None,
            **counts,
        }


def score(model: Model, reference: Reference) -> Scores:
    """Compare a model with a reference that was projected on its bases."""
    load, nets = reference.solved.load[reference.states], model.nets
    strain = nets.strain(load)
    return Scores(
        reference,
        reference.F.errors(nets.fluctuation(strain)),
        reference.P.errors(nets.stress(strain)),
        model.error_estimate(load),
        model.reach(load),
        *model.stress_and_tangent(load),
    )
