"""The content of `metrics.json` for a model with history."""

from typing import Any

import numpy as np

from equino.history.scoring import PathScore, errors_in_range, mean_stress_scores, summarized
from equino.metrics.advice import of_missing_scores
from equino.metrics.assessment import cell_metrics
from equino.metrics.scoring import percent
from equino.metrics.verdict import law_accuracy
from homogenize import HistoryModel
from rve_contracts.solved import Solved
from rve_contracts.study import Study

_GOOD_FIELD = 5.0  # percent, on average


def _notes(metrics: dict[str, Any]) -> list[str]:
    test, notes = metrics["test"], []
    fix = "Raise loads.snapshot_paths and model.modes, or narrow the loads."
    if lost := test.get("not_followed"):
        notes.append(
            f"The model finds no equilibrium on the way to {lost} test states that finite elements "
            f"reach. It raises an error there, and the errors leave them out. {fix}"
        )
    if (test.get("eps_P") or metrics["range"]["mean_estimate"] or np.inf) > _GOOD_FIELD:
        notes.append(
            f"The error of the stress field is above {_GOOD_FIELD:g} %, so local stresses are that "
            f"uncertain. {fix}"
        )
    if test.get("estimate_within_3", 100) < 90:
        notes.append(
            f"The error estimate is within a factor of 3 of the error on only "
            f"{test['estimate_within_3']:.0f} % of the test states. Raise model.points."
        )
    return notes


def assess(
    study: Study,
    model: HistoryModel,
    snapshots: Solved,
    test: Solved | None,
    scores: list[PathScore],
    loops: Solved,
) -> dict[str, Any]:
    tables, survey = model.stored.tables, model.stored.survey
    known = survey.estimate[np.isfinite(survey.estimate)]
    metrics: dict[str, Any] = {
        "test": summarized(scores, test) if test else {},
        "curves": summarized(on_loops := mean_stress_scores(model, loops), loops),
        "law": law_accuracy(errors_in_range(scores), errors_in_range(on_loops)),
        "cell": cell_metrics(snapshots.composite),
        "model": {
            "recipe": study.model.recipe,
            "snapshot_paths": snapshots.paths,
            "fluctuation_modes": tables.modes,
            "pressure_modes": tables.pressures,
            "stress_modes": len(model.stored.fit.scales),
            "points": model.reduced.points,
            "state_size": model.state_size,
            "sizes": [
                {"modes": int(modes), "points": int(points), "largest_estimate": percent(largest)}
                for modes, points, largest in survey.sizes
            ],
        },
        "range": {
            "mean_estimate": percent(known.mean()) if len(known) else None,
            "largest_estimate": percent(survey.estimate.max()),
            "shrunk": bool(np.isfinite(snapshots.range_limits()).any()),
            "from_moduli": {key: list(bounds) for key, bounds in study.loading.defaults.items()},
        },
        "backend": snapshots.backend,
        "linear": snapshots.linear,
    }
    if tolerance := study.model.tolerance:
        metrics["tolerance"] = {
            "asked": 100 * tolerance,
            "reached": metrics["range"]["largest_estimate"],
            "met": bool(survey.estimate.max() <= tolerance),
            "limited_by": "paths",
        }
    notes = [*_notes(metrics), *of_missing_scores(metrics)]
    if lost := metrics["curves"]["not_converged"]:
        notes.append(
            f"Finite elements do not reach {lost} states of the datasheet's loops, where "
            f"{next(filter(None, loops.failure))}. The model's stress may be too high there. "
            "Narrow the loads."
        )
    return metrics | {"notes": notes}
