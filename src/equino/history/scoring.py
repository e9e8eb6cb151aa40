"""A model with history against solved paths that it has not seen."""

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from equino.metrics.scoring import mean_and_worst, percent
from homogenize import HistoryModel
from rve_contracts.solved import Solved
from rve_mechanics.stresses import kirchhoff_deviator
from rve_mechanics.tensors import Booleans, Floats, Integers

_AT_A_TIME = 8  # states whose whole fields are held
_NEGLIGIBLE = 1e-4  # an error and its estimate that are both below this agree


@dataclass(frozen=True, eq=False)
class PathScore:
    """The states of a path that both the model and the finite elements reached.

    Attributes:
        rows: their rows in the solved file.
        stress: the model's P̄, (n, 3, 3).
        state: its state, (n, size).
        errors: by measure, each (n,), as fractions of the path's peak in that measure.
        inside: whether each lies in the model's range, (n,).
        estimate: the model's error estimate, (n,).
        estimated: what that stands for: the error of the field over the peak so far, (n,).
    """

    rows: Integers
    stress: Floats
    state: Floats
    errors: dict[str, Floats]
    inside: Booleans
    estimate: Floats = field(default_factory=lambda: np.zeros(0))
    estimated: Floats = field(default_factory=lambda: np.zeros(0))


def _over_peak(found: Floats, true: Floats, floor: float) -> Floats:
    sizes = np.linalg.norm(true, axis=(1, 2))
    return np.linalg.norm(found - true, axis=(1, 2)) / max(sizes.max(), floor)


def mean_stress_scores(model: HistoryModel, solved: Solved) -> list[PathScore]:
    """The errors of P̄ and of the deviator of the mean Kirchhoff stress, on each path."""
    paths = [rows for rows in solved.reached() if len(rows)]
    every = np.concatenate([np.zeros(0, np.int64), *paths])
    P, state = np.full((len(solved.load), 3, 3), np.nan), model.initial_state(len(solved.load))
    for places, steps in model.follow([solved.history(rows) for rows in paths]):
        P[every[places]], state[every[places]] = steps.P, steps.state
    scores = []
    for rows in (rows[np.isfinite(P[rows, 0, 0])] for rows in paths):
        if len(rows) and (true := solved.mean_stress[rows]).any():
            F, floor = solved.load[rows], 1e-6 * np.abs(true).max()
            of_model, of_cell = (kirchhoff_deviator(F, stress) for stress in (P[rows], true))
            errors = {
                "law_stress": _over_peak(P[rows], true, floor),
                "law_deviatoric": _over_peak(of_model, of_cell, floor),
            }
            scores.append(PathScore(rows, P[rows], state[rows], errors, model.reach(F) <= 1))
    return scores


def _with_fields(model: HistoryModel, solved: Solved, score: PathScore) -> PathScore:
    composite, replay = solved.composite, solved.replay(score.rows)
    F, norms = solved.load[score.rows], dict[str, list[list[float]]]()

    def compare(name: str, found: Floats, true: Floats) -> None:
        squares = (composite.mean(x**2).sum() for x in (found - true, true))
        norms.setdefault(name, []).append(np.sqrt(list(squares)).tolist())

    for some in (slice(k, k + _AT_A_TIME) for k in range(0, len(F), _AT_A_TIME)):
        fields = model.fields(F[some], score.state[some])
        for k, (_, P, internal) in enumerate(islice(replay, _AT_A_TIME)):
            compare("eps_P", fields.P[k], P)
            for name, values in composite.internal_fields(internal).items():
                compare(name, fields.internal[name][k], values)
    pairs = {name: np.transpose(rows) for name, rows in norms.items()}
    errors = {name: gap / size.max() for name, (gap, size) in pairs.items() if size.any()}
    gap, size = pairs["eps_P"]
    so_far = gap / np.maximum(np.maximum.accumulate(size), 1e-9 * size.max())
    estimate = model.error_estimate(F, score.state)
    return replace(score, errors=score.errors | errors, estimate=estimate, estimated=so_far)


def score_paths(model: HistoryModel, solved: Solved) -> list[PathScore]:
    """`mean_stress_scores`, with the errors of the fields and the estimate."""
    return [_with_fields(model, solved, score) for score in mean_stress_scores(model, solved)]


def errors_in_range(scores: list[PathScore]) -> dict[str, Floats]:
    """The errors of the mean stress by measure, at all the steps that lie in the model's range."""
    names = "law_stress", "law_deviatoric"
    return {n: np.concatenate([[], *(s.errors[n][s.inside] for s in scores)]) for n in names}


def summarized(scores: list[PathScore], solved: Solved) -> dict[str, Any]:
    """The mean and the worst of each error over all steps, in percent."""
    names = dict.fromkeys(name for score in scores for name in score.errors)
    errors = {n: np.concatenate([s.errors.get(n, []) for s in scores]) for n in names}
    stressed = [rows for rows in solved.reached() if solved.mean_stress[rows].any()]
    found: dict[str, Any] = {
        "paths": solved.paths,
        "states": len(solved.load),
        "not_converged": int((~solved.converged).sum()),
        "not_followed": sum(map(len, stressed)) - sum(len(score.rows) for score in scores),
        **mean_and_worst(errors),
    }
    if "eps_P" in errors:
        estimate = np.concatenate([score.estimate for score in scores]).clip(_NEGLIGIBLE)
        ratio = estimate / np.concatenate([score.estimated for score in scores]).clip(_NEGLIGIBLE)
        found["estimate_within_3"] = percent(np.mean((ratio > 1 / 3) & (ratio < 3)))
    return found
