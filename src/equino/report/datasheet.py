"""What the first part of the report says: the part that an engineer sends on."""

from datetime import date
from importlib import metadata
from typing import Any

import numpy as np

from equino.metrics.buckling import Buckling, number, with_mode
from equino.metrics.standard_tests import StandardTest
from equino.report import sheet_figures
from equino.summary import warnings
from homogenize import HistoryModel, Model, elastic_constants
from rve_contracts.solved import Solved
from rve_mechanics.tensors import log_strain
from rve_reduced.region import Region

_MOST_ONSETS = 6


def _version() -> str:
    try:
        return metadata.version("equino")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _ranges(tests: list[StandardTest]) -> list[dict[str, str]]:
    """A row for each test: where the range ends in either sense, and where it buckles."""
    rows = []
    for title in dict.fromkeys(test.title for test in tests):
        senses = [test for test in tests if test.title == title]
        ends = [number(test.values[-1]) for test in senses]
        limits = [number(test.limit) for test in senses if test.limit is not None]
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


def _extents(model: Model, region: Region) -> dict[str, str]:
    """The least and largest of what the training states hold."""
    states = model.training_states
    states = np.vstack([np.eye(3)[None], states[region.reach(log_strain(states)) <= 1]])
    found = {"principal stretches": np.linalg.svd(states)[1], "volume J": np.linalg.det(states)}
    if region.axial is not None:
        found["stretch along X₃"] = np.linalg.norm(states[..., 2], axis=1)
    return {name: f"{number(x.min())} to {number(x.max())}" for name, x in found.items()}


def common_parts(
    model: Model | HistoryModel, solved: Solved, metrics: dict[str, Any]
) -> dict[str, Any]:
    """What the datasheet of any model says."""
    return {
        "verdict": (metrics["verdict"]["grade"], metrics["verdict"]["text"]),
        "warnings": warnings(metrics),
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
        "ranges": _ranges(tests),
        "extents": _extents(model, buckling.region if buckling else model.region),
        "curves": sheet_figures.curves(tests) if tests else None,
    }
    if buckling:
        findings = sorted(buckling.findings, key=lambda found: not found.is_inside)
        sheet |= {"searched": buckling.searched, "onsets": findings[:_MOST_ONSETS]}
        sheet["more_onsets"] = len(findings[_MOST_ONSETS:])
        if shown := next(iter(findings), None):
            figure = sheet_figures.mode(snapshots.composite, with_mode(model, shown.onset))
            sheet["mode"] = {"figure": figure, "finding": shown}
    return sheet
