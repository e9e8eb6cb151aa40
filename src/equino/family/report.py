"""What the datasheet of a family adds to that of the member which it shows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from equino.family.members import SolvedMember
from equino.family.sweeps import across_ranges
from equino.metrics.buckling import Buckling
from equino.metrics.standard_tests import StandardTest
from equino.report.datasheet import datasheet
from equino.report.figures import CellPictures
from equino.report.pages import write_page
from homogenize import Curve, FamilyModel, elastic_constants
from rve_contracts.study import Study


def _as_text(constant: Any) -> str:
    """A constant with each range as its two bounds."""
    if isinstance(constant, Mapping) and "from" in constant:
        return f"{constant['from']:.8g} to {constant['to']:.8g}"
    if isinstance(constant, Mapping):
        return "{" + ", ".join(f"{key} = {_as_text(x)}" for key, x in constant.items()) + "}"
    if isinstance(constant, list | tuple):
        return f"[{', '.join(map(_as_text, constant))}]"
    return f"{constant:.8g}" if isinstance(constant, int | float) else str(constant)


def family_parts(
    family: FamilyModel, shown: SolvedMember, metrics: dict[str, Any], tests: Mapping[str, Curve]
) -> dict[str, Any]:
    """Those of the template's `sheet`."""
    compliance = np.linalg.inv(elastic_constants(shown.model)["stiffness"])
    return {
        "bulk": 1 / compliance[:3, :3].sum(),
        "family": {
            "constants": {
                name: {key: _as_text(value) for key, value in constants.items()}
                for name, (_, constants) in family.family.phases.items()
            },
            "shown": shown.text,
            "values": {name: float(f"{value:.3g}") for name, value in family.centre.items()},
            "figure": across_ranges(family, metrics["family"]["moduli"], tests),
        },
    }


def write_family_report(
    output: Path,
    study: Study,
    family: FamilyModel,
    shown: SolvedMember,
    metrics: dict[str, Any],
    found: tuple[list[StandardTest], Buckling | None],
) -> None:
    """That of an elastic family, with the standard tests and the buckling that were `found`."""
    drawn = [test for test in found[0] if test.drawn and not test.is_compression]
    chosen = [next(test for test in drawn if test.is_shear == shear) for shear in (False, True)]
    sheet = datasheet(shown.model, shown.solved, metrics, *found)
    sheet |= family_parts(family, shown, metrics, {test.title: test.curve for test in chosen})
    pictures = {"phases": CellPictures(shown.solved.composite).cell()}
    write_page(output, "family.html", study=study, metrics=metrics, sheet=sheet, shown=pictures)
