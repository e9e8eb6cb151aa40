"""The warnings that scoring gives. Each says what is wrong, what follows, and what to do."""

from typing import Any

import numpy as np

from equino.metrics.verdict import error_over_limits, law_error_text
from rve_contracts.accuracy import GOOD_ERROR, GOOD_WORST_ERROR
from rve_contracts.offers import RecipeTraits

_GOOD_HISTORY_FIELD = 5.0  # percent, on average
_ENLARGE = "Raise loads.snapshot_paths and model.modes, or narrow the loads."
_FIELD_ERROR = (
    "The error of the stress field is above {limit:g} %, so local stresses are that uncertain. "
    "{advice}"
)
_NO_TEST = (
    "This model was not scored, because no test state was solved inside its range. Its error is "
    "not known. Set loads.test_paths to 5 or more."
)


def unscored_warnings(metrics: dict[str, Any]) -> list[str]:
    """Return the warnings of a model that no test state has scored; its curves may show errors."""
    if metrics["law"]:
        return []
    if (worst := metrics.get("curves", {}).get("law_stress_worst") or 0.0) <= GOOD_WORST_ERROR:
        return [_NO_TEST]
    return [
        _NO_TEST,
        f"The law's stress is off by up to {worst:.3g} % on the datasheet's curves, and so will a "
        "part's be. Narrow the loads, or raise loads.snapshot_paths.",
    ]


def unfollowed_warnings(metrics: dict[str, Any]) -> list[str]:
    """Return a warning if the model fails on a test path that finite elements can follow."""
    if not (lost := metrics["test"].get("not_followed")):
        return []
    return [
        f"The model finds no equilibrium on the way to {lost} test states that finite elements "
        f"reach. It raises an error there, and the errors leave them out. {_ENLARGE}"
    ]


def _cause(recipe: RecipeTraits, metrics: dict[str, Any], error: float) -> str:
    """Say why the stress field has this large `error` inside the range, and what lowers it."""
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


def elastic_advice(recipe: RecipeTraits, metrics: dict[str, Any]) -> list[str]:
    """Return the warnings of an elastic model or family, about its errors and about buckling."""
    test, notes = metrics["test"], []
    error, inside = test.get("eps_P", metrics["range"]["mean_estimate"]), test.get("eps_P_in_range")
    if (outside := test.get("outside_range")) and not metrics["range"]["cut"]:
        text = (
            f"{outside} test state{' lies' if outside == 1 else 's lie'} outside the trained range"
        )
        if inside is not None:
            text += f"; on the others the stress field's error is {inside:.3g} %"
        notes.append(
            f"{text}. The model is less accurate at such states, and warns of them: keep to a "
            "reach of 1 or less."
        )
    error = error if inside is None else inside
    if error is None or error > GOOD_ERROR:
        cause = _cause(recipe, metrics, error or np.inf)
        notes.append(_FIELD_ERROR.format(limit=GOOD_ERROR, advice=cause))
    if recipe.published and error_over_limits(metrics) > 1:  # any other run fails for that
        notes.append(f"{law_error_text(metrics)} {recipe.advice}")
    return [*notes, *unscored_warnings(metrics), *_buckling_warnings(recipe, metrics)]


def _buckling_warnings(recipe: RecipeTraits, metrics: dict[str, Any]) -> list[str]:
    """Return a warning if the material buckles inside the range."""
    where, lost = metrics["stability"]["inside_range"], metrics["range"]["not_elliptic"]
    if not where and not lost:
        return []
    fix = "Keep your loads short of it"
    if recipe.published:
        fix += ", or take the default recipe, whose range ends there"
    return [
        f"The material buckles inside the trained range, first {where or 'in long waves'}. Past "
        f"that the model gives the stress of an unbuckled state, which is too high. {fix}."
    ]


def history_advice(metrics: dict[str, Any], loop_failure: str) -> list[str]:
    """Return the warnings of a model with history.

    `loop_failure` says why finite elements could not follow one of the datasheet's loops, if so.
    """
    test, notes = metrics["test"], unfollowed_warnings(metrics)
    if (test.get("eps_P") or metrics["range"]["mean_estimate"] or np.inf) > _GOOD_HISTORY_FIELD:
        notes.append(_FIELD_ERROR.format(limit=_GOOD_HISTORY_FIELD, advice=_ENLARGE))
    if test.get("estimate_within_3", 100) < 90:
        notes.append(
            f"The error estimate is within a factor of 3 of the error on only "
            f"{test['estimate_within_3']:.0f} % of the test states. Raise model.points."
        )
    notes += unscored_warnings(metrics)
    if lost := metrics["curves"]["not_converged"]:
        notes.append(
            f"Finite elements do not reach {lost} states of the datasheet's loops, where "
            f"{loop_failure}. The model's stress may be too high there. Narrow the loads."
        )
    return notes
