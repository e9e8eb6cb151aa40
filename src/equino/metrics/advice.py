"""The warnings that scoring gives. Each says what is wrong, what follows, and what to do."""

from typing import Any

import numpy as np

from equino.metrics.law_errors import MEASURES
from rve_contracts.plugins import Recipe

GOOD_ERROR = 1.0
"""A mean ε_P above this percentage is pointed out to the user, and so is that of the law."""
GOOD_WORST_ERROR = 5.0


def _worst_on_curves(metrics: dict[str, Any]) -> float:
    return metrics.get("curves", {}).get("law_stress_worst") or 0.0


def law_error(metrics: dict[str, Any]) -> tuple[float, float] | None:
    """The mean and the worst error of the law inside its range, each by its severest measure.

    The worst is also over the points of the curves, which lie nearer the rim than most test states.
    """
    found = metrics["test"].get("in_range", metrics["test"])
    if not (names := [name for name in MEASURES if found.get(name) is not None]):
        return None
    worst = [found[f"{name}_worst"] for name in names]
    return max(found[name] for name in names), max(*worst, _worst_on_curves(metrics))


def is_accurate(mean: float, worst: float) -> bool:
    return mean <= GOOD_ERROR and worst <= GOOD_WORST_ERROR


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


def _of_errors(recipe: Recipe, metrics: dict[str, Any], bloch: bool) -> list[str]:
    test, notes = metrics["test"], []
    error, inside = test.get("eps_P", metrics["range"]["mean_estimate"]), test.get("eps_P_in_range")
    if (outside := test.get("outside_range")) and not bloch:  # which cuts the range on purpose
        others = (
            "" if inside is None else f"; on the others the stress field's error is {inside:.3g} %"
        )
        notes.append(
            f"{outside} test state{' lies' if outside == 1 else 's lie'} outside the trained range"
            f"{others}. The model is less "
            "accurate at such states, and warns of them: keep to a reach of 1 or less."
        )
    error = error if inside is None else inside
    if error is None or error > GOOD_ERROR:
        notes.append(
            f"The error of the stress field is above {GOOD_ERROR:g} %, so local stresses are that "
            f"uncertain. {_cause(recipe, metrics, error or np.inf)}"
        )
    if (of_law := law_error(metrics)) and not is_accurate(*of_law):
        notes.append(
            f"The law's stress, or its part without the pressure, is off by {of_law[0]:.3g} % on "
            f"average and {of_law[1]:.3g} % at worst, and so will a part's be. Narrow the loads, "
            "or raise loads.snapshot_paths."
        )
    on_curves = _worst_on_curves(metrics)
    if not of_law and on_curves > GOOD_WORST_ERROR:
        notes.append(
            f"The law's stress is off by up to {on_curves:.3g} % on the datasheet's curves, and so "
            "will a part's be. Narrow the loads, or raise loads.snapshot_paths."
        )
    return notes


def _of_buckling(metrics: dict[str, Any], bloch: bool) -> list[str]:
    where, lost = metrics.get("stability", {}).get("inside_range"), metrics["range"]["not_elliptic"]
    if not where and not lost:
        return []
    if shown := metrics.get("family", {}).get("shown"):
        values = ", ".join(f"{name} = {value:.3g}" for name, value in shown.items())
        return [
            f"Some members buckle inside the trained range: that with {values} first "
            f"{where or 'in long waves'}. Past that the model's stress is too high. Each member's "
            "law warns if it loses ellipticity; keep your loads short of that."
        ]
    mend = 'set stability = "bloch" in [solver] to end the range there'
    if bloch:
        mend = "raise loads.snapshot_paths, so that more directions are searched"
    return [
        f"The material buckles inside the trained range, first {where or 'in long waves'}. Past "
        "that the model gives the stress of an unbuckled state, which is too high. Keep your loads "
        f"short of it, or {mend}."
    ]


def advice(recipe: Recipe, metrics: dict[str, Any], bloch: bool) -> list[str]:
    return [*_of_errors(recipe, metrics, bloch), *_of_buckling(metrics, bloch)]
