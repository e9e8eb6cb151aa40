"""The report of one run."""

from pathlib import Path
from typing import Any

from equino.metrics.buckling import Buckling
from equino.metrics.scoring import Scores
from equino.metrics.standard_tests import StandardTest
from equino.report import figures
from equino.report.datasheet import datasheet
from equino.report.pages import write_page
from homogenize import Model
from rve_contracts.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats


def model_figures(model: Model, snapshots: Solved, scores: Scores | None) -> dict[str, Any]:
    """What the template `model.html` shows."""
    pictures, reached = figures.CellPictures(snapshots.composite), snapshots.converged
    states = {"unsupervised": model.training.load, "snapshots": snapshots.load[reached]}
    means = {"snapshots": (snapshots.mean_stress[reached], model.stress(states["snapshots"]))}
    fields = []
    if scores and len(scores.eps_P):
        test, scored = scores.reference.solved, scores.reference.states
        states["test"], means["test"] = test.load[scored], (test.mean_stress[scored], scores.stress)
        fields = [
            {
                "name": name,
                "error": 100 * scores.eps_P[k],
                "figure": pictures.fields(model, scores, k),
            }
            for name, k in figures.ranked(scores).items()
        ]
    return {
        "cell": pictures.cell(model),
        "paths": figures.strain_space(states),
        "learning": figures.learning(model),
        "parity": figures.parity(means),
        "fields": fields,
    }


def write_report(
    output: Path,
    study: Study,
    model: Model,
    snapshots: Solved,
    scores: Scores | None,
    ellipticity: Floats,
    metrics: dict[str, Any],
    tests: list[StandardTest] | None = None,
    buckling: Buckling | None = None,
) -> None:
    """The datasheet, with the standard `tests` and the `buckling` if given, and the diagnostics."""
    shown = model_figures(model, snapshots, scores)
    shown["stability"] = figures.stability(model, ellipticity, snapshots.limit)
    if scores and len(scores.eps_P):
        shown["estimate_quality"] = figures.estimate_quality(
            scores, metrics.get("error_by_paths", [])
        )
    shown["phases"] = figures.CellPictures(snapshots.composite).cell()
    sheet = datasheet(model, snapshots, metrics, tests or [], buckling)
    write_page(output, "report.html", study=study, metrics=metrics, sheet=sheet, shown=shown)
