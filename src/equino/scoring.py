"""The errors of a model on solved states, by the measures of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize import Model
from rve_contracts.solved import Solved
from rve_contracts.tensors import Floats, Integers

_FIELD_BYTES = 2**28


def nmae(reference: Floats, predicted: Floats) -> float:
    """mean |y − ỹ| / (max y − min y) over all components of all states, in percent."""
    return float(100 * np.abs(reference - predicted).mean() / np.ptp(reference))


def r2(reference: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((reference - predicted) ** 2) / np.var(reference))


@dataclass(frozen=True)
class Scores:
    """For each of the `states` that were reached: ‖X − X̃‖/‖X‖ of the fields, and P̄ and Ā."""

    solved: Solved
    states: Integers
    eps_F: Floats
    eps_P: Floats
    stress: Floats
    tangent: Floats

    def summary(self) -> dict[str, Any]:
        """Errors in percent. The states that were not reached are counted, and cannot be scored."""
        solved, states = self.solved, self.states
        counts = {"states": len(solved.load), "not_converged": int((~solved.converged).sum())}
        if not len(states):
            return counts
        return {
            "eps_F": 100 * float(self.eps_F.mean()),
            "eps_P": 100 * float(self.eps_P.mean()),
            "eps_P_worst": 100 * float(self.eps_P.max()),
            "nmae_stress": nmae(solved.mean_stress[states], self.stress),
            "nmae_tangent": nmae(solved.mean_tangent[states], self.tangent),
            "r2_stress": r2(solved.mean_stress[states], self.stress),
            "r2_tangent": r2(solved.mean_tangent[states], self.tangent),
            **counts,
        }


def score(model: Model, solved: Solved) -> Scores:
    """Compare the model with every state that was reached, but for the unloaded ones."""
    strain = np.abs(solved.load.mT @ solved.load - np.eye(3)).max(axis=(1, 2))
    states = np.flatnonzero(solved.converged & (strain > 1e-12))
    errors = np.empty((2, len(states)))
    step = max(1, _FIELD_BYTES // (72 * len(model.points)))
    for start in range(0, len(states), step):
        chunk = states[start : start + step]
        fields = model.fields(solved.load[chunk])
        for k, state in enumerate(chunk):
            for row, (X, Y) in enumerate(zip(solved.fields(state), (fields.F, fields.P), strict=True)):
                errors[row, start + k] = np.linalg.norm(X - Y[k]) / np.linalg.norm(X)
    return Scores(solved, states, errors[0], errors[1], *model.stress_and_tangent(solved.load[states]))
