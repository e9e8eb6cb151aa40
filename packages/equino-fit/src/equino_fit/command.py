"""The work of `homogenize fit`: from its arguments to its files."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from equino_fit.laws import LAWS, PHASE, LawRequest, family_of_law
from equino_fit.measurement import Measurement
from equino_fit.output import figure_of, study_text
from equino_fit.problem import Subject
from equino_fit.reading.files import read_tests
from equino_fit.reading.options import Behaviour, Reading
from equino_fit.result import Fit, fit_constants
from homogenize.families.family import FamilyModel
from homogenize.models.loading import load
from homogenize.output import kinds
from rve_contracts.errors import InputError, blame, suggestion
from rve_contracts.files import hdf5
from rve_contracts.files.kinds import with_checksum
from rve_contracts.files.outputs import check_output, write_text
from rve_contracts.frontend.drawing import check_picture, save
from rve_contracts.study import read_study

log = logging.getLogger(__name__)
_YIELDING = "von-mises"


@dataclass(frozen=True)
class Order:
    """The arguments of the command. `request.law` is its first: a model, a study or a law."""

    request: LawRequest
    tables: Sequence[tuple[Path, Reading]]
    given: Mapping[str, float]
    unit: str | None
    output: Path

    @property
    def files(self) -> tuple[Path, Path, Path]:
        """The study, the picture and the result."""
        study = (
            self.output if self.output.suffix.lower() == ".toml" else self.output / "fitted.toml"
        )
        return study, study.with_suffix(".png"), study.with_suffix(".json")


def _from_file(path: Path) -> tuple[Subject, Mapping[str, Any]]:
    """A family's model, or the one phase of a study; and the tables of that study."""
    if hdf5.is_hdf5(path) or path.suffix.lower() != ".toml":
        if not isinstance(model := load(path, "ignore"), FamilyModel):
            raise InputError(
                f"{path}: is a model of one material, so it has nothing to fit. Give the constants "
                "that you seek a range in the study, as in E = { from = 2.0, to = 100.0 }, "
                "and run it again."
            )
        return Subject(model.family, model), model.stored.settings["study"]
    study = read_study(path)
    if not study.family or len(study.phases) > 1:
        raise InputError(
            f"{path}: a plain law is fitted from a study with one phase, and a range for each "
            "constant that you seek. For a composite, run the study and give its model.h5."
        )
    return Subject(study.family), study.tables


def _require_ranges(subject: Subject) -> None:
    if not subject.family.parameters:
        raise InputError("every constant is set, so there is nothing to fit. Leave out a --set.")


def _prepared(order: Order) -> tuple[Subject, list[Measurement], Mapping[str, Any]]:
    request, path = order.request, Path(order.request.law)
    if (name := request.law.lower()) in LAWS and not path.is_file():
        given = {key.removeprefix(f"{PHASE}."): value for key, value in order.given.items()}
        yields, viscous = name == _YIELDING, bool(request.branches)
        behaviour = Behaviour(yields or viscous or request.mullins, viscous, yields)
        try:
            tests = read_tests(order.tables, behaviour, order.unit)
        except InputError as error:  # one message asks for all that is missing
            also = (
                "\nTest curves do not show Poisson's ratio, so also give it, as in --set nu=0.35."
            )
            raise InputError(f"{error}{also if yields and not given else ''}") from None
        family, notes = family_of_law(replace(request, law=name), tests, given)
        for note in notes:
            log.info("%s", note)
        _require_ranges(Subject(family))
        return Subject(family), tests, {}
    if not path.suffix and not path.exists():
        raise InputError(
            f"{path}: is no file, nor a law that is fitted by its name. {suggestion(name, LAWS)} "
            "Any other law is fitted from a study file that gives its ranges."
        )
    if request != LawRequest(request.law):
        raise InputError(
            f"{path}: has its own laws. Leave out --terms, --points, --branches and --mullins."
        )
    subject, study = _from_file(path)
    with blame(path):
        subject = subject.holding(order.given)
    _require_ranges(subject)
    behaviour = Behaviour(subject.has_history, subject.is_viscous, _YIELDING in subject.laws)
    return subject, read_tests(order.tables, behaviour, order.unit), study


def _check_files(order: Order) -> None:
    inputs = [Path(order.request.law), *(path for path, _ in order.tables)]
    study, picture, result = order.files
    check_output(study, *inputs, kind=kinds.FITTED_STUDY)
    check_picture(picture, *inputs, subject=kinds.FIT_PLOT)
    check_output(result, *inputs, kind=kinds.FIT_RESULT)


def run_fit(order: Order) -> Fit:
    """Fit, and write the three files. Raises InputError or ConvergenceError."""
    _check_files(order)
    subject, tests, study = _prepared(order)
    fit, (of_study, picture, result) = fit_constants(subject, tests), order.files
    save(figure_of(fit), picture, kinds.FIT_PLOT)
    write_text(of_study, with_checksum(study_text(fit, study, of_study), "# "))
    write_text(result, json.dumps(fit.summary(), indent=2) + "\n")
    return fit
