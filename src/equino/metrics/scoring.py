"""The errors of a model on solved states, by the measures of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize import Model
from rve_contracts.files.solved import Solved
from rve_mechanics.tensors import Floats, Integers, polar

_BATCH = 16
_ROWS = 4096
_ROUND_OFF = 1e-7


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


def _products(X: Any, Y: Any) -> Floats:
    """Xᵀ Y in double precision, without a whole copy of either."""
    total = np.zeros((X.shape[1], Y.shape[1]))
    for rows in (slice(k, k + _ROWS) for k in range(0, len(X), _ROWS)):
        block = X[rows].astype(np.float64, copy=False)
        total += block.T @ (block if Y is X else Y[rows])
    return total


def project(model: Model, solved: Solved, states: Integers | None = None) -> Reference:
    states = scored_states(solved) if states is None else states
    composite, (u_modes, P_modes) = solved.composite, model.modes
    nodes, _, r = u_modes.shape
    G = composite.quadrature.operator
    laplacian = (G.T @ G).tocsr()
    u_gram = np.zeros((r, r))
    for rows in (slice(k, k + _ROWS) for k in range(0, nodes, _ROWS)):
        dual = laplacian[rows] @ u_modes.reshape(nodes, 3 * r)
        u_gram += np.tensordot(u_modes[rows], dual.reshape(u_modes[rows].shape), ((0, 1), (0, 1)))
    u_modes, P_modes = u_modes.reshape(3 * nodes, r), P_modes.reshape(-1, P_modes.shape[-1])
    u_moments, P_moments = np.empty((len(states), r)), np.empty((len(states), P_modes.shape[1]))
    squares = np.empty((3, len(states)))
    duals, Ps = np.empty((_BATCH, 3 * nodes)), np.empty((_BATCH, len(P_modes)))
    for start in range(0, len(states), _BATCH):
        batch = states[start : start + _BATCH]
        for k, state in enumerate(batch):
            R, U = polar(solved.load[state])
            u = solved.fluctuation(state) @ R
            F = composite.deformation(U, u)
            duals[k], Ps[k] = (laplacian @ u).ravel(), composite.evaluate("stress", F).ravel()
            squares[:, start + k] = np.vdot(u, duals[k]), np.vdot(F, F), Ps[k] @ Ps[k]
        u_moments[start : start + _BATCH] = duals[: len(batch)] @ u_modes
        P_moments[start : start + _BATCH] = _products(P_modes, Ps[: len(batch)].T).T
    return Reference(
        solved,
        states,
        Projection(u_gram, u_moments, squares[0], squares[1] ** 0.5),
        Projection(_products(P_modes, P_modes), P_moments, squares[2], squares[2] ** 0.5),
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
