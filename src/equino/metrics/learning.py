"""How the test error falls from one round of snapshot paths to the next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import equino_core
from equino.metrics.scoring import Scores, percent, scored_states
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.files.snapshots import columns_of, snapshot_fields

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


def _row(paths: int, errors: Floats, estimates: Floats) -> dict[str, Any]:
    return {
        "paths": paths,
        "eps_P": percent(errors.mean()),
        "eps_P_worst": percent(errors.max()),
        "estimate": percent(estimates.mean()),
    }


def error_by_paths(
    snapshots: Solved,
    test: Solved,
    known: dict[int, Prediction] | None = None,
    scores: Scores | None = None,
) -> list[dict[str, Any]]:
    """The test error of the interim model after each round of paths, in percent.

    With the `scores` of the finished model, those stand for the last round. The predictions that
    are `known`, by the number of paths, are not made again.
    """
    counts = equino_core.round_ends(snapshots.paths, any(snapshots.composite.mixed))
    found = dict(known or {})
    states = scored_states(test)
    first = test.path[states] < _MOST_PATHS
    if not first.any():
        return []
    states, rows = states[first], []
    if rounds := counts[:-1] if scores else counts:
        if missing := [count for count in rounds if count not in found]:
            for interim in equino_core.InterimModel.after(snapshots, missing):
                found[interim.paths] = predict(interim, test.load.reshape(test.paths, -1, 3, 3))
        points = found[rounds[0]].points
        true = snapshot_fields(test, columns_of(test, states), points).stress(points)
        true = true.reshape(-1, len(states)).T
        for count in rounds:
            errors = np.linalg.norm(found[count].stress[states] - true, axis=1)
            errors /= np.linalg.norm(true, axis=1)
            rows.append(_row(count, errors, found[count].estimate[states]))
    if scores:
        rows.append(_row(counts[-1], scores.eps_P[first], scores.estimate[first]))
    return rows
