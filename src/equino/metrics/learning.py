"""How the test error falls from one round of snapshot paths to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import equino_core
from equino.metrics.scoring import Scores, mean_and_worst, percent
from homogenize import Model
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.files.snapshots import columns_of, snapshot_fields

_MOST_PATHS = 30  # of the test; more would not change the curve


@dataclass(frozen=True)
class Prediction:
    """What an interim model predicts for s test states.

    Attributes:
        points: the q points at which it knows the stress.
        stress: the stress at those points, (s, 9 q).
        estimate: the error estimate, (s,).
    """

    points: Integers
    stress: Floats
    estimate: Floats


def predict(interim: "equino_core.InterimModel", paths: Floats) -> Prediction:
    """Return what an interim model predicts for test `paths`, which need not be solved yet."""
    forecast = interim.forecast(paths[:_MOST_PATHS])
    return Prediction(interim.points, forecast.b @ interim.stress.T, forecast.estimate.ravel())


def _row(paths: int, errors: Floats, estimate: Floats) -> dict[str, Any]:
    return {
        "paths": paths,
        **mean_and_worst({"eps_P": errors}),
        "estimate": percent(estimate.mean()),
    }


def error_by_paths(
    snapshots: Solved, scores: Scores, known: dict[int, Prediction]
) -> list[dict[str, Any]]:
    """Return the test error of the interim model after each round of paths, in percent.

    Args:
        snapshots: the paths of all the rounds.
        scores: the scores of the finished model, which stand for the last round.
        known: the predictions that were made as the rounds were solved, by their numbers of paths.
    """
    *rounds, last = equino_core.round_ends(snapshots.paths, any(snapshots.composite.mixed))
    test, predictions, rows = scores.reference.solved, dict(known), []
    first = test.path[scores.reference.states] < _MOST_PATHS
    if not len(states := scores.reference.states[first]):
        return []
    if missing := [count for count in rounds if count not in predictions]:
        for interim in equino_core.InterimModel.after(snapshots, missing):
            predictions[interim.paths] = predict(interim, test.load.reshape(test.paths, -1, 3, 3))
    if rounds:
        points = predictions[rounds[0]].points
        true = snapshot_fields(test, columns_of(test, states), points).stress(points)
        true = true.reshape(-1, len(states)).T
    for count in rounds:
        errors = np.linalg.norm(predictions[count].stress[states] - true, axis=1)
        errors /= np.linalg.norm(true, axis=1)
        rows.append(_row(count, errors, predictions[count].estimate[states]))
    return [*rows, _row(last, scores.eps_P[first], scores.estimate[first])]


def limited_by_nets(model: Model, tolerance: float) -> bool:
    """Whether the bases are well within the tolerance, so that more solved paths cannot help."""
    least = model.training.estimate_of_bases
    return bool(least is not None and least <= tolerance / 2)


def needs_more_paths(model: Model, tolerance: float) -> bool:
    """Whether an elastic model misses the tolerance, and more solved paths can help.

    An interim model chose the paths, so the finished one may still miss it.
    """
    return not (model.training.estimate.max() <= tolerance or limited_by_nets(model, tolerance))
