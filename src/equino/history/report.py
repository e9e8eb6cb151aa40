"""The report of a model with history."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from equino.history import figures
from equino.history.loops import Loop
from equino.history.scoring import PathScore
from equino.report.datasheet import common_parts
from equino.report.figures import CellPictures
from equino.report.pages import write_page
from homogenize import HistoryModel, elastic_constants
from rve_contracts.solved import Solved
from rve_contracts.study import Study


def write_history_report(
    output: Path,
    study: Study,
    model: HistoryModel,
    metrics: dict[str, Any],
    loops: tuple[list[Loop], Solved],
    scores: list[PathScore],
    test: Solved | None,
    of_family: dict[str, Any] | None = None,
    members: Sequence[HistoryModel] = (),
) -> None:
    """The datasheet, with the `loops` and their finite elements, and the diagnostics.

    If the model is one of a family, each of the `scores` is that of one of its `members`.
    """
    tests, solved = loops
    constants, shown = elastic_constants(model), {"phases": CellPictures(solved.composite).cell()}
    if tests:
        shown["loops"] = figures.loops(tests, solved)
    if "storage" in constants:
        shown["dynamic"] = figures.dynamic_moduli(constants)
    if test and scores:
        shown["paths"] = figures.along_paths(scores, test)
        worst = max(range(len(scores)), key=lambda k: scores[k].errors["eps_P"].max())
        shown["fields"] = figures.worst_fields(
            members[worst] if members else model, [scores[worst]], test
        )
    sheet = common_parts(model, solved, metrics) | {"constants": constants} | (of_family or {})
    loads = study.loading.ranges
    keys = "principal" if loads.principal else "stretch", "axial", "volume", "rates"
    sheet["ranges"] = {key: getattr(loads, key) for key in keys if getattr(loads, key)}
    write_page(output, "history.html", study=study, metrics=metrics, sheet=sheet, shown=shown)
