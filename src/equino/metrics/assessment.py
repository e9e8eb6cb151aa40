"""What a run says of its model: the content of `metrics.json`."""

from typing import Any

import numpy as np

from equino.metrics.law_errors import MEASURES
from equino.metrics.learning import Prediction, error_by_paths
from equino.metrics.scoring import Scores, percent
from homogenize import Model
from rve_contracts.files.solved import Solved
from rve_contracts.plugins import Recipe
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats

GOOD_ERROR = 1.0
"""A mean ε_P above this percentage is pointed out to the user, and so is that of the law."""
_GOOD_WORST_ERROR = 5.0


def largest_estimate(model: Model) -> float:
    """Over the survey of the range that training made."""
    return float(model.training.estimate.max())


def limited_by_nets(model: Model, tolerance: float) -> bool:
    """Whether the bases are well within the tolerance, so that more solved paths cannot help."""
    least = model.training.estimate_of_bases
    return bool(least is not None and least <= tolerance / 2)


def _cause(recipe: Recipe, metrics: dict[str, Any], error: float) -> str:
    """Why the error in the trained range is large, and what lowers it."""
    if recipe.advice:
        return recipe.advice
    if metrics["range"]["shrunk"]:
        return (
            "Close to where paths ended, the fields change too fast for the model to follow: "
            "narrow the loads to stay clear of that."
        )
    if (best := metrics["test"].get("eps_P_projection_in_range") or np.inf) < error / 2:
        return (
            f"The bases could reach {best:.3g} %, so the fit is the limit: raise model.points, "
            "model.unsupervised_paths and model.degree, or narrow the loads."
        )
    return (
        f"The bases of {metrics['model']['snapshot_paths']} paths do not span the fields: raise "
        "loads.snapshot_paths and model.modes, or narrow the loads."
    )


def _advice(recipe: Recipe, metrics: dict[str, Any]) -> list[str]:
    test, notes = metrics["test"], []
    error, inside = test.get("eps_P", metrics["range"]["mean_estimate"]), test.get("eps_P_in_range")
    if outside := test.get("outside_range"):
        others = (
            "" if inside is None else f"; on the others the stress field's error is {inside:.3g} %"
        )
        notes.append(f"{outside} test states lie outside the trained range{others}.")
    if error is None or error > GOOD_ERROR:
        cause = "That is due to the states outside the trained range."
        if not outside or inside is None or inside > GOOD_ERROR:
            cause = _cause(recipe, metrics, inside or error or np.inf)
        notes.append(f"The error of the stress field is above {GOOD_ERROR:g} %. {cause}")
    of_law = [name for name in MEASURES if test.get(name) is not None]
    mean, worst = (max((test[name + end] for name in of_law), default=0) for end in ("", "_worst"))
    if mean > GOOD_ERROR or worst > _GOOD_WORST_ERROR:
        notes.append(
            f"The law's stress, or its part without the pressure, is off by {mean:.3g} % on "
            f"average and {worst:.3g} % at worst. Narrow the loads, or raise loads.snapshot_paths."
        )
    if lost := metrics["range"]["not_elliptic"]:
        notes.append(
            f"The mean tangent is not strongly elliptic on {lost:.2g} % of the range's paths."
        )
    return notes


def assess(
    study: Study,
    model: Model,
    snapshots: Solved,
    scores: Scores | None,
    ellipticity: Floats,
    predictions: dict[int, Prediction] | None = None,
) -> dict[str, Any]:
    composite, mesh = snapshots.composite, snapshots.composite.cell.mesh
    recipe = study.model.find_recipe()
    test = scores.reference.solved if scores else None
    metrics: dict[str, Any] = {
        "test": scores.summary() if scores else {},
        "cell": {
            "element": mesh.kind_names,
            "elements": len(mesh.elements),
            "nodes": len(mesh.nodes),
            "points": len(composite.volume_fractions),
            "fractions": {
                name: float(composite.volume_fractions[composite.point_phase == k].sum())
                for k, name in enumerate(composite.materials)
            },
        },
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
        "failures": [line for solved in (snapshots, test) if solved for line in solved.warnings],
    }
    if tolerance := study.model.tolerance:
        metrics["tolerance"] = {
            "asked": 100 * tolerance,
            "reached": metrics["range"]["largest_estimate"],
            "met": largest_estimate(model) <= tolerance,
            "limited_by": "nets" if limited_by_nets(model, tolerance) else "paths",
        }
    if test and "eps_P" in metrics["test"] and recipe.adaptive:
        metrics["error_by_paths"] = error_by_paths(snapshots, test, predictions, scores)
    return metrics | {"notes": _advice(recipe, metrics)}
