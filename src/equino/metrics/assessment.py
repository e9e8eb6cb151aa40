"""What a run says of its model: the content of `metrics.json`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from equino.metrics.buckling import Buckling
from equino.metrics.learning import Prediction, error_by_paths
from equino.metrics.scoring import Scores, mean_and_worst, percent
from equino.metrics.standard_tests import StandardTest, curve_errors
from equino.metrics.verdict import law_accuracy
from homogenize import Model
from rve_contracts.composite import Composite
from rve_contracts.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats


def largest_estimate(model: Model) -> float:
    """Over the survey of the range that training made."""
    return float(model.training.estimate.max())


def limited_by_nets(model: Model, tolerance: float) -> bool:
    """Whether the bases are well within the tolerance, so that more solved paths cannot help."""
    least = model.training.estimate_of_bases
    return bool(least is not None and least <= tolerance / 2)


def cell_metrics(composite: Composite) -> dict[str, Any]:
    mesh = composite.cell.layout
    return {
        "element": mesh.kind_names,
        "elements": mesh.element_count,
        "nodes": mesh.node_count,
        "points": len(composite.volume_fractions),
        "fractions": composite.phase_fractions,
    }


def assess(
    study: Study,
    model: Model,
    snapshots: Solved,
    scores: Scores | None,
    ellipticity: Floats,
    predictions: dict[int, Prediction] | None = None,
    tests: Sequence[StandardTest] = (),
    buckling: Buckling | None = None,
) -> dict[str, Any]:
    recipe = study.model.find_recipe()
    test = scores.reference.solved if scores else None
    metrics: dict[str, Any] = {
        "test": scores.summary() if scores else {},
        "cell": cell_metrics(snapshots.composite),
        "model": {
            "recipe": model.recipe,
            "snapshot_paths": snapshots.paths,
            "fluctuation_modes": len(model.stored.scales[0]),
            "stress_modes": len(model.stored.scales[1]),
            "points": len(model.stored.sample_points),
            "training_states": len(model.training.load),
            "eps_Pq": percent(model.training.history[-1, 1]),
        },
        "range": {
            "mean_estimate": percent(model.training.estimate.mean()),
            "largest_estimate": percent(largest_estimate(model)),
            "not_elliptic": percent(np.mean(ellipticity <= 0)),
            "shrunk": any(snapshots.failure),
            "from_moduli": {key: list(bounds) for key, bounds in study.loading.defaults.items()},
        },
        "backend": snapshots.backend,
        "linear": snapshots.linear,
        "law": law_accuracy(scores.law_in_range if scores else {}, curve_errors(tests)),
    }
    if tests:
        metrics["curves"] = mean_and_worst(curve_errors(tests))
    if buckling:
        metrics["stability"] = buckling.metrics()
    if tolerance := study.model.tolerance:
        metrics["tolerance"] = {
            "asked": 100 * tolerance,
            "reached": metrics["range"]["largest_estimate"],
            "met": largest_estimate(model) <= tolerance,
            "limited_by": "nets" if limited_by_nets(model, tolerance) else "paths",
        }
    if test and "eps_P" in metrics["test"] and recipe.adaptive:
        metrics["error_by_paths"] = error_by_paths(snapshots, test, predictions, scores)
    return metrics
