"""The errors of a model along solved paths that it has not seen, relative to each path's peak."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from equino.metrics.scoring import joined, mean_and_worst, percent_within_3, state_counts
from homogenize import CellModel
from rve_contracts.histories import History
from rve_contracts.solved import Solved
from rve_mechanics.stresses import kirchhoff_deviator
from rve_mechanics.tensors import Booleans, Floats, Integers

_AT_A_TIME = 8  # states whose whole fields are held
_NEGLIGIBLE = 1e-4  # an error and its estimate that are both below this agree


@dataclass(frozen=True, eq=False)
class PathScore:
    """The n states of one path that both the model and the finite elements reached.

    Attributes:
        model: the model that was scored.
        rows: the rows of the states in the solved file, (n,).
        stress: the model's P̄, (n, 3, 3).
        state: the model's internal variables, (n, state_size).
        errors: the errors (n,) by measure, as fractions of the path's peak in that measure.
        inside: whether each state lies in the model's range, (n,).
        estimate: the model's error estimate, (n,).
        estimated: the true error (n,) that the estimate stands for, which is the error of the
            stress field over its peak so far.
    """

    model: CellModel
    rows: Integers
    stress: Floats
    state: Floats
    errors: dict[str, Floats]
    inside: Booleans
    estimate: Floats = field(default_factory=lambda: np.zeros(0))
    estimated: Floats = field(default_factory=lambda: np.zeros(0))


def follow(model: CellModel, paths: Sequence[History]) -> tuple[Floats, Floats]:
    """Step along several paths at once, from the virgin state. No path may be empty.

    Returns:
        P̄ (n, 3, 3) and the state (n, state_size) after each step of the paths, joined end to end.
        Both are NaN from the first step of a path that finds no equilibrium.
    """
    F = np.concatenate([np.zeros((0, 3, 3)), *(path.F for path in paths)])
    dt = np.concatenate([[], *(path.dt for path in paths)])
    starts = np.cumsum([0, *(len(path.F) for path in paths)])
    P, state = np.full_like(F, np.nan), np.full((len(F), model.state_size), np.nan)
    rows, previous = starts[:-1], model.initial_state(len(paths))
    while len(rows):
        P[rows], _, state[rows] = model.step_or_nan(F[rows], previous, dt[rows])
        going_on = rows[np.isfinite(P[rows, 0, 0]) & ~np.isin(rows + 1, starts)]
        rows, previous = going_on + 1, state[going_on]
    return P, state


def _over_peak(found: Floats, true: Floats, floor: float) -> Floats:
    """Return the errors (n,) of tensors (n, 3, 3), over the largest true one or the `floor`."""
    sizes = np.linalg.norm(true, axis=(1, 2))
    return np.linalg.norm(found - true, axis=(1, 2)) / max(sizes.max(), floor)


def mean_stress_scores(model: CellModel, solved: Solved) -> list[PathScore]:
    """Return the errors of P̄ and of the deviator of the mean Kirchhoff stress, on each path."""
    paths = [rows for rows in solved.reached() if len(rows)]
    every = np.concatenate([np.zeros(0, np.int64), *paths])
    time = np.zeros(len(solved.load)) if solved.time is None else solved.time
    P, state = np.full_like(solved.load, np.nan), model.initial_state(len(solved.load))
    P[every], state[every] = follow(model, [History(solved.load[r], time[r]) for r in paths])
    scores = []
    for rows in (rows[np.isfinite(P[rows, 0, 0])] for rows in paths):
        if (true := solved.mean_stress[rows]).any():
            F, floor = solved.load[rows], 1e-6 * np.abs(true).max()
            of_model, of_cell = (kirchhoff_deviator(F, stress) for stress in (P[rows], true))
            errors = {
                "law_stress": _over_peak(P[rows], true, floor),
                "law_deviatoric": _over_peak(of_model, of_cell, floor),
            }
            scores.append(PathScore(model, rows, P[rows], state[rows], errors, model.reach(F) <= 1))
    return scores


def _with_fields(score: PathScore, solved: Solved) -> PathScore:
    """Return the score of a path with the errors of its fields, and with the error estimate."""
    composite, replay = solved.composite, solved.replay(score.rows)
    F, squares = solved.load[score.rows], defaultdict(list)

    def compare(name: str, found: Floats, true: Floats) -> None:
        squares[name].append([composite.mean(x**2).sum() for x in (found - true, true)])

    for some in (slice(k, k + _AT_A_TIME) for k in range(0, len(F), _AT_A_TIME)):
        fields = score.model.fields(F[some], score.state[some])
        for k, (_, P, internal) in enumerate(islice(replay, _AT_A_TIME)):
            compare("eps_P", fields.P[k], P)
            for name, values in composite.internal_fields(internal).items():
                compare(name, fields.internal[name][k], values)
    norms = {name: np.sqrt(rows).T for name, rows in squares.items()}
    errors = {name: gap / size.max() for name, (gap, size) in norms.items() if size.any()}
    gap, size = norms["eps_P"]
    so_far = gap / np.maximum(np.maximum.accumulate(size), 1e-9 * size.max())
    estimate = score.model.error_estimate(F, score.state)
    return replace(score, errors=score.errors | errors, estimate=estimate, estimated=so_far)


def score_paths(model: CellModel, solved: Solved) -> list[PathScore]:
    """Return the `mean_stress_scores`, with the errors of the fields and the error estimate."""
    return [_with_fields(score, solved) for score in mean_stress_scores(model, solved)]


def errors_in_range(scores: list[PathScore]) -> dict[str, Floats]:
    """Return the errors by measure, at all the steps that lie in the model's range."""
    return joined([{name: x[s.inside] for name, x in s.errors.items()} for s in scores])


def summarized(scores: list[PathScore], solved: Solved) -> dict[str, Any]:
    """Return the counts of the steps, and the mean and the worst of each error in percent."""
    stressed = [rows for rows in solved.reached() if solved.mean_stress[rows].any()]
    summary: dict[str, Any] = {
        "paths": solved.paths,
        **state_counts(solved),
        "not_followed": sum(map(len, stressed)) - sum(len(score.rows) for score in scores),
        **mean_and_worst(joined([score.errors for score in scores])),
    }
    if "eps_P" in summary:
        estimate = np.concatenate([score.estimate for score in scores])
        estimated = np.concatenate([score.estimated for score in scores])
        summary["estimate_within_3"] = percent_within_3(estimate, estimated, _NEGLIGIBLE)
    return summary
