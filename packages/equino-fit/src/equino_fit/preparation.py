"""From the arguments of `homogenize fit` to the material to fit and its tests."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from equino_fit.laws import LAWS, PHASE, LawRequest, family_of_law
from equino_fit.measurement import Tests
from equino_fit.problem import Subject
from equino_fit.reading.files import Files, read_tests
from equino_fit.reading.options import Behaviour
from homogenize import FamilyModel, load
from rve_contracts.errors import InputError, blame, suggestion
from rve_contracts.family import Family
from rve_contracts.files import hdf5
from rve_contracts.study import read_study

log = logging.getLogger(__name__)
_YIELDING = "von-mises"


def _from_file(path: Path) -> tuple[Family, FamilyModel | None, Mapping[str, Any]]:
    """Return the family in a model file or in a study of one phase, any model, and the study."""
    if hdf5.is_hdf5(path) or path.suffix.lower() != ".toml":
        model = cast(FamilyModel, load(path, "ignore"))
        if not model.parameters:
            raise InputError(
                f"{path}: is a model of one material, so it has nothing to fit. Give the constants "
                "that you seek a range in the study, as in E = { from = 2.0, to = 100.0 }, "
                "and run it again."
            )
        return model.family, model, model.stored.settings["study"]
    study = read_study(path)
    if not study.family or len(study.phases) > 1:
        raise InputError(
            f"{path}: a plain law is fitted from a study with one phase, and a range for each "
            "constant that you seek. For a composite, run the study and give its model.h5."
        )
    return study.family, None, study.tables


def _require_ranges(family: Family) -> None:
    """Raise InputError if no constant is left to fit."""
    if not family.parameters:
        raise InputError("every constant is set, so there is nothing to fit. Leave out a --set.")


def prepare(
    request: LawRequest, files: Files, given: Mapping[str, float], unit: str | None
) -> tuple[Subject, Tests, Mapping[str, Any]]:
    """Return the material to fit, its tests, and the tables of its study. Raises InputError.

    Args:
        request: the flags for a plain law. Its `law` may also be the path of a model or a study.
        files: the files of the tests, each with its flags.
        given: the constants that are known.
        unit: the unit of stress to which the tests are converted, if any.
    """
    path = Path(request.law)
    if (name := request.law.lower()) in LAWS and not path.is_file():
        given = {key.removeprefix(f"{PHASE}."): value for key, value in given.items()}
        yields, viscous = name == _YIELDING, bool(request.branches)
        behaviour = Behaviour(yields or viscous or request.mullins, viscous, yields)
        try:
            tests = read_tests(files, behaviour, unit)
        except InputError as error:  # one message asks for all that is missing
            also = "Test curves do not show Poisson's ratio, so also give it, as in --set nu=0.35."
            raise InputError(f"{error}\n{also}" if yields and not given else str(error)) from None
        automatic, notes = family_of_law(replace(request, law=name), tests, given)
        for note in notes:
            log.info("%s", note)
        _require_ranges(automatic)
        return Subject(automatic), tests, {}
    if not path.suffix and not path.exists():
        raise InputError(
            f"{path}: is no file, nor a law that is fitted by its name. {suggestion(name, LAWS)} "
            "Any other law is fitted from a study file that gives its ranges."
        )
    if request != LawRequest(request.law):
        raise InputError(
            f"{path}: has its own laws. Leave out --terms, --points, --branches and --mullins."
        )
    family, model, study = _from_file(path)
    with blame(path):
        subject = Subject(family.holding(given), model, family.known(given))
    _require_ranges(subject.family)
    behaviour = Behaviour(
        subject.family.has_history, bool(subject.branches), _YIELDING in subject.laws
    )
    return subject, read_tests(files, behaviour, unit), study
