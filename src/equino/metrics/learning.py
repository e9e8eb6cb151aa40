"""How the test error falls from one round of snapshot paths to the next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import equino_core
from equino.metrics.scoring import percent, scored_states
from rve_contracts.files.snapshots import columns_of, snapshot_fields
from rve_contracts.files.solved import Solved
from rve_mechanics.tensors import Floats, Integers

if TYPE_CHECKING:
    from equino_core import InterimModel

_MOST_PATHS = 30  # of the test; more would not change the curve


@dataclass(frozen=True)
class Prediction:
    """An interim model's `stress` (s, 9 q) at its q `points`, and its `estimate` (s,)."""

    points: Integers
    stress: Floats
    estimate: Floats


def predict(interim: "InterimModel", paths: Floats) -> Prediction:
    """For the states of the test paths, which need not be solved yet."""
    forecast = interim.forecast(paths[:_MOST_PATHS])
    return Prediction(interim.points, forecast.b @ interim.stress.T, forecast.estimate.ravel())


def error_by_paths(
    snapshots: Solved, test: Solved, known: dict[int, Prediction] | None = None
) -> list[dict[str, Any]]:
    """The test error of the interim model after each round of paths, in percent.

    The predictions that are `known`, by the number of paths, are not made again.
    """
    counts, found = equino_core.round_ends(snapshots.paths), dict(known or {})
    states = scored_states(test)
    states = states[test.path[states] < _MOST_PATHS]
    if not len(states):
        return []
    if missing := [count for count in counts if count not in found]:
        for interim in equino_core.InterimModel.after(snapshots, missing):
            found[interim.paths] = predict(interim, test.load.reshape(test.paths, -1, 3, 3))
    points = found[counts[0]].points
    true = snapshot_fields(test, columns_of(test, states), points).stress(points)
    true, rows = true.reshape(-1, len(states)).T, []
    for count in counts:
        errors = np.linalg.norm(found[count].stress[states] - true, axis=1)
        errors /= np.linalg.norm(true, axis=1)
        rows.append(
            {
                "paths": count,
                "eps_P": percent(errors.mean()),
                "eps_P_worst": percent(errors.max()),
                "estimate": percent(found[count].estimate[states].mean()),
            }
        )
    return rows
