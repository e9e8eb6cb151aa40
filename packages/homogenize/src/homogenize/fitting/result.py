"""A fit from its tests to its result, with all that its user should doubt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize.families.family import doubts_of
from homogenize.fitting.inference import CONFIDENCE, Constant, constants_of, in_continuous_time
from homogenize.fitting.measurement import Measurement
from homogenize.fitting.problem import Subject, test_of_rows
from homogenize.fitting.search import Optimum, search
from homogenize.fitting.stability import instabilities
from rve_contracts.errors import InputError, listed
from rve_contracts.history_keys import with_moduli
from rve_mechanics.tensors import Floats

_POOR = 5.0  # percent of a test's peak, in the root mean square
_FAILED = 10.0  # percent of a test's peak, in the mean
_COARSE = 0.03  # the steps in time are told of if they move a constant by this share
_BEYOND_I1 = "ogden", "hyperfoam", "polynomial", "mooney-rivlin"  # laws that need more than I₁


@dataclass(frozen=True, eq=False)
class FittedTest:
    """The rows of a `test` that were fitted, and the result's `stress` (n, 9) there."""

    test: Measurement
    stress: Floats

    @property
    def errors(self) -> Floats:
        """In percent of the test's peak."""
        measured = self.test.stress[self.test.measured]
        return (
            100 * np.abs(self.stress[self.test.measured] - measured) / (np.abs(measured).max() or 1)
        )

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


@dataclass(frozen=True, eq=False)
class Fit:
    subject: Subject
    constants: list[Constant]
    tests: list[FittedTest]
    starts: int
    warnings: list[str]

    @property
    def values(self) -> list[float]:
        return [constant.value for constant in self.constants]

    @property
    def failure(self) -> str:
        """Why the constants must not be used, if they miss a test by far. Otherwise empty."""
        means = [(each.test.title, each.errors.mean()) for each in self.tests]
        missed = [f"{title} ({mean:.3g} %)" for title, mean in means if mean > _FAILED]
        if not missed:
            return ""
        return (
            f"the fit failed: its mean misfit is above {_FAILED:g} % of the peak on "
            f"{listed(missed)}. Do not use these constants. Look at the plot, and check how each "
            "table was read; if that is right, choose another law."
        )

    @property
    def unit(self) -> str:
        """That of the stresses, if a test names one."""
        return next((each.test.unit for each in self.tests if each.test.unit), "")

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "constants": {**self.subject.held, **{c.name: c.value for c in self.constants}},
            "intervals": {c.name: list(c.interval) for c in self.constants},
            "confidence": CONFIDENCE,
            "unit": self.unit or None,
            "undetermined": [c.name for c in self.constants if not c.fixed],
            "on_bound": [c.name for c in self.constants if c.bound],
            "phases": {
                name: {"law": self.subject.family.phases[name][0], **with_moduli(constants)}
                for name, constants in self.subject.family.constants(self.values).items()
            },
            "tests": [
                {
                    "title": t.test.title,
                    "rows": len(t.stress),
                    "misfit": t.misfit,
                    "misfit_worst": float(t.errors.max()),
                }
                for t in self.tests
            ],
            "starts": self.starts,
            "failure": self.failure or None,
            "warnings": self.warnings,
        }


def _fitted_tests(optimum: Optimum) -> list[FittedTest]:
    found, number = [], test_of_rows(optimum.simulation)
    for k, knots in enumerate(optimum.simulation.knots):
        stress = np.full_like(knots.rows.stress, np.nan)
        stress[knots.rows.measured] = optimum.stress[number == k]
        found.append(FittedTest(knots.rows, stress))
    return found


def _of_constants(constants: Sequence[Constant], of_model: bool) -> list[str]:
    found = []
    if loose := [c.name for c in constants if not c.fixed]:
        found.append(
            f"The tests cannot fix {', '.join(loose)}: other values fit about as well. Add a test "
            "of another kind or direction, or give a value with --set."
        )
    if ends := [f"{c.name} lies on its {c.bound} bound" for c in constants if c.bound]:
        mend = (
            "Build the model for a wider range" if of_model else "Give wider ranges in a study file"
        )
        found.append(
            f"{'; '.join(ends)}, so the best fit may lie beyond. {mend}, or check the units."
        )
    return found


def _of_steps(constants: Sequence[Constant], continuous: Floats) -> list[str]:
    moved = [
        f"{c.name} would be about {value:.3g}"
        for c, value in zip(constants, continuous, strict=True)
        if c.fixed and not c.bound and abs(value - c.value) > _COARSE * abs(c.value)
    ]
    mend = "The intervals allow for that. Give more rows where the stress changes fast."
    cause = "The rows lie far apart in time, and each is one step. With much shorter steps"
    return [f"{cause}, {listed(moved)}. {mend}"] if moved else []


def _of_tests(subject: Subject, optimum: Optimum, tests: Sequence[FittedTest]) -> list[str]:
    found, simulation = [], optimum.simulation
    if poor := [f"{t.test.title} ({t.misfit:.2g} %)" for t in tests if t.misfit > _POOR]:
        found.append(
            f"The fit is poor on {listed(poor)}, so the intervals mean little. Check how each "
            "table was read, and its unit; else the laws cannot follow these curves."
        )
    if subject.model:
        reach = subject.model.reach(simulation.controls.in_cell_axes(simulation.F))
        if reach.max() > 1:
            title = tests[simulation.controls.test[reach.argmax()]].test.title
            found.append(
                f"{title} leaves the trained range of the loads, to a reach of "
                f"{reach.max():.3g}. The model is less accurate there: cut the curve, or train on "
                "wider loads."
            )
    return found


def _of_one_kind(law: str, tests: Sequence[Measurement]) -> list[str]:
    """Tension and compression count as two kinds: the one is biaxial where the other is not."""
    kinds = {
        (test.test, bool(stretch > 1))
        for test in tests
        for stretch in test.F[:, 0]
        if abs(stretch - 1) > 0.02 or test.test != "uniaxial"
    }
    if law not in _BEYOND_I1 or len(kinds) != 1 or not tests[0].test:
        return []
    return [
        f"Only {tests[0].test} tests were given, and they leave '{law}' free in other loads, where "
        "its stress can be many times off. Add a test of another kind, or take yeoh or gent."
    ]


def fit_constants(subject: Subject, tests: Sequence[Measurement]) -> Fit:
    """The constants that match the tests best. Raises InputError or ConvergenceError."""
    tests = [test for test in tests if test.measured.any()]
    count, rows = len(subject.family.parameters), sum(test.measured.sum() for test in tests)
    if rows <= count or not any(np.nan_to_num(test.stress).any() for test in tests):
        raise InputError(
            f"the tests hold too few stresses to fix {count} constants. Give more rows."
        )
    optimum = search(subject, *(subject.simulation(tests, fine) for fine in (False, True)))
    continuous = in_continuous_time(subject, optimum)
    constants, fitted = constants_of(subject, optimum, continuous), _fitted_tests(optimum)
    warnings = [
        *_of_constants(constants, bool(subject.model)),
        *_of_steps(constants, subject.family.values(continuous)),
        *_of_tests(subject, optimum, fitted),
    ]
    if subject.model:
        whole = subject.model.family
        warnings += [f"The model warns: {line}" for line in subject.model.warnings]
        if any(with_moduli(keys) != keys for keys in whole.constants(whole.centre).values()):
            warnings.append(
                "The model was built when prony made neo-Hookean branches. The fitted study takes "
                "the law's own stress in their place, so it differs in fast, large strains. "
                "Build the model again, and repeat the fit."
            )
        warnings += doubts_of(
            whole, whole.ordered({**subject.held, **{c.name: c.value for c in constants}})
        )
    else:
        (material,) = subject.family.materials([c.value for c in constants]).values()
        warnings += instabilities(material) + _of_one_kind(material.law, tests)
    return Fit(subject, constants, fitted, optimum.starts, warnings)
