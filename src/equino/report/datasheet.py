"""What the first part of the report says: the part that an engineer sends on."""

from datetime import date
from decimal import ROUND_CEILING, Context
from importlib import metadata
from typing import Any

import numpy as np

from equino.metrics.advice import is_accurate, law_error
from equino.metrics.buckling import Buckling, Finding, number, with_mode
from equino.metrics.standard_tests import StandardTest
from equino.report import sheet_figures
from equino.summary import warnings
from homogenize import HistoryModel, Model, elastic_constants
from rve_contracts.files.solved import Solved

_MOST_ONSETS = 6


def _version() -> str:
    try:
        return metadata.version("equino")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def verdict(metrics: dict[str, Any], doubts: int) -> tuple[str, str]:
    """A class for its colour, and the sentence."""
    if (error := law_error(metrics)) is None:
        return "care", "Not verified: no test state was solved inside the range of this model."
    mean, worst = error
    if not is_accurate(mean, worst):
        return "poor", (
            f"Not accurate enough for design: inside its range the law is off by {mean:.2g} % on "
            f"average and {worst:.2g} % at worst."
        )
    bound = float(Context(2, ROUND_CEILING).create_decimal(str(worst)))
    tested = f"the law is within {bound:.2g} % of finite elements ({mean:.2g} % on average)"
    buckles = bool(metrics.get("stability", {}).get("inside_range"))
    until = " until the material buckles" if buckles else ""
    if not doubts:
        return "good", f"Fit for use inside its range, where {tested}."
    see = "the warning" if doubts == 1 else f"the {doubts} warnings"
    return "care", f"Fit for use inside its range{until}, subject to {see} below: {tested}."


def _ranges(tests: list[StandardTest], findings: list[Finding]) -> list[dict[str, str]]:
    """A row for each test: where the range ends in either sense, and where it buckles."""
    rows = []
    for title in dict.fromkeys(test.title for test in tests):
        senses = [test for test in tests if test.title == title]
        ends = [number(test.values[-1]) for test in senses]
        limits = [
            f"{'' if found.located else 'before '}{number(test.limit)}"
            for test in senses
            for found in findings
            if found.test is test and test.limit is not None
        ]
        errors = np.concatenate([test.errors for test in senses])
        rows.append(
            {
                "title": title[0].upper() + title[1:],
                "range": " to ".join(ends if len(ends) > 1 else ["0", *ends]),
                "limit": " and ".join(limits) or "–",
                "error": f"{100 * errors.max():.2g} %" if len(errors) else "–",
            }
        )
    return rows


def _extents(model: Model) -> dict[str, str]:
    """The least and largest of what the training states hold."""
    states = model.training_states
    states = np.vstack([np.eye(3)[None], states[model.reach(states) <= 1]])
    found = {"principal stretches": np.linalg.svd(states)[1], "volume J": np.linalg.det(states)}
    if model.region.axial is not None:
        found["stretch along X₃"] = np.linalg.norm(states[..., 2], axis=1)
    return {name: f"{number(x.min())} to {number(x.max())}" for name, x in found.items()}


def common_parts(
    model: Model | HistoryModel, solved: Solved, metrics: dict[str, Any]
) -> dict[str, Any]:
    """What the datasheet of any model says. Each path that ended is left to the diagnostics."""
    doubts = [line for line in warnings(metrics) if line not in metrics["failures"]]
    return {
        "verdict": verdict(metrics, len(doubts)),
        "warnings": doubts,
        "bulk": solved.cell_moduli().bulk,
        "date": date.today().isoformat(),
        "version": _version(),
        "identity": model.stored.fingerprint[:12],
    }


def datasheet(
    model: Model,
    snapshots: Solved,
    metrics: dict[str, Any],
    tests: list[StandardTest],
    buckling: Buckling | None,
) -> dict[str, Any]:
    """What the template `datasheet.html` shows."""
    sheet = common_parts(model, snapshots, metrics) | {
        "constants": elastic_constants(model.hyperelastic()),
        "ranges": _ranges(tests, buckling.findings if buckling else []),
        "extents": _extents(model),
        "curves": sheet_figures.curves(tests) if tests else None,
    }
    if buckling:
        findings = sorted(buckling.findings, key=lambda found: not found.is_inside)
        sheet |= {"searched": buckling.searched, "onsets": findings[:_MOST_ONSETS]}
        sheet["more_onsets"] = len(findings[_MOST_ONSETS:])
        if shown := next((found for found in findings if found.located), None):
            figure = sheet_figures.mode(snapshots.composite, with_mode(model, shown.onset))
            sheet["mode"] = {"figure": figure, "finding": shown}
    return sheet
