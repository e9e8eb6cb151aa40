"""Whether a model is fit for use: the error of its law, of its cell, and its trial steps."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from equino.metrics.law_errors import MEASURES
from rve_contracts.accuracy import GOOD_ERROR, GOOD_WORST_ERROR, is_accurate
from rve_mechanics.tensors import Floats


def law_accuracy(tests: Mapping[str, Floats], curves: Mapping[str, Floats]) -> dict[str, Any]:
    """Return the `mean` and the `worst` error of the law in percent, and the number of `states`.

    Both are over the same states: those of the test paths inside the range, and the points of the
    datasheet's curves. Each takes its severest measure. The arguments hold the relative errors by
    measure, and a measure that the curves lack is their `law_stress`. Without a test state the
    result is empty.
    """
    if not len(tests.get("law_stress", ())):
        return {}
    pooled = [
        100 * np.append(tests[name], curves.get(name, curves.get("law_stress", [])))
        for name in MEASURES
        if len(tests.get(name, ()))
    ]
    return {
        "mean": max(float(errors.mean()) for errors in pooled),
        "worst": max(float(errors.max()) for errors in pooled),
        "states": len(pooled[0]),
    }


def error_over_limits(metrics: dict[str, Any]) -> float:
    """Return the law's mean or worst error over its limit, whichever is larger; 0 if unmeasured."""
    law = metrics["law"]
    return max(law["mean"] / GOOD_ERROR, law["worst"] / GOOD_WORST_ERROR) if law else 0.0


def law_error_text(metrics: dict[str, Any]) -> str:
    """Return a sentence on the error of a law that exceeds the limits."""
    return (
        f"Inside its range the law is off by {metrics['law']['mean']:.3g} % on average and "
        f"{metrics['law']['worst']:.3g} % at worst; the limits are {GOOD_ERROR:g} % and "
        f"{GOOD_WORST_ERROR:g} %."
    )


def failed_steps(metrics: dict[str, Any]) -> int:
    """Return the number of trial steps inside the range that the model could not take."""
    trials = metrics.get("steps", {})
    return int(trials.get("failed", 0) + trials.get("failed_after_cutting", 0))


def _rounded_up(value: float) -> str:
    """Format a bound to two digits, rounding up."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(str(value))):.2g}"


def verdict(metrics: dict[str, Any], warnings: int) -> tuple[str, str]:
    """Return the grade, which is "good", "care" or "poor", and a sentence or two.

    `warnings` is the number of warnings that the model carries.
    """
    if failed := failed_steps(metrics):
        return "poor", f"Not fit for use: {failed} trial steps inside its range do not converge."
    law, faces = metrics["law"], metrics.get("periodicity", {})
    faults = [law_error_text(metrics)] if law and not is_accurate(law["mean"], law["worst"]) else []
    if faces.get("worst", 0) > GOOD_WORST_ERROR:
        faults.append(faces["text"])
    if faults:
        return "poor", " ".join(["Not accurate enough for design.", *faults])
    if not law:
        return "care", "Not verified: no test state was solved inside the range of this model."
    tested = (
        f"the law is within {_rounded_up(law['worst'])} % of finite elements on the same mesh "
        f"({law['mean']:.2g} % on average)"
    )
    if (mesh := metrics.get("mesh", {}).get("worst")) is None:
        return "care", f"Verified only on its own mesh, whose error is not known: {tested}."
    if mesh > GOOD_WORST_ERROR:
        return "poor", (
            f"Not accurate enough for design: the mesh is off by an estimated {mesh:.2g} %, "
            f"although {tested}."
        )
    total = _rounded_up(law["worst"] + mesh + faces.get("worst", 0))
    sources = "errors of the mesh and of periodicity" if "worst" in faces else "error of the mesh"
    tested += f". With the estimated {sources} that is {total} %"
    if not warnings:
        return "good", f"Fit for use inside its range, where {tested}."
    buckles = metrics.get("stability", {}).get("inside_range")
    until = " until the material buckles" if buckles else ""
    see = "the warning" if warnings == 1 else f"the {warnings} warnings"
    return "care", f"Fit for use inside its range{until}, subject to {see}: {tested}."
