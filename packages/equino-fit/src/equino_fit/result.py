"""Run a fit, and collect its constants, misfits and warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from equino_fit import inference
from equino_fit.choices import MOST_BRANCHES
from equino_fit.inference import CONFIDENCE, Constant
from equino_fit.measurement import Measurement, Tests
from equino_fit.origins import with_best_origins
from equino_fit.problem import Subject
from equino_fit.ranges import AutomaticFamily
from equino_fit.search import Optimum, Stages, search
from equino_fit.stability import instabilities
from equino_fit.starts import Start, starts_of
from equino_fit.weights import independent_share
from homogenize.families.family import FamilyModel, range_warnings
from rve_contracts.errors import InputError, listed
from rve_contracts.frontend import progress
from rve_contracts.history_keys import with_moduli
from rve_mechanics.tensors import Floats

_POOR = 5.0  # percent of a test's peak, in the root mean square
_BENT = 1.5  # percent of the peak: with a larger misfit of shape the table plastic is suggested
_FAILED = 10.0  # percent of a test's peak, in the mean
_MOST_WIDENINGS = 6
_COARSE = 0.03  # a warning is given if the time steps move a constant by this share
_BEYOND_I1 = "ogden", "hyperfoam", "polynomial", "mooney-rivlin"  # laws that need more than I₁


@dataclass(frozen=True, eq=False)
class FittedTest:
    """The rows of a `test` that were fitted, and the fitted `stress` (n, 9) in them."""

    test: Measurement
    stress: Floats

    @property
    def errors(self) -> Floats:
        """The absolute misfit of each measured stress, in percent of the test's peak."""
        measured = self.test.stress[self.test.measured]
        peak = np.abs(measured).max() or 1
        return 100 * np.abs(self.stress[self.test.measured] - measured) / peak

    @property
    def misfit(self) -> float:
        """The root mean square of the `errors`."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def relative_misfit(self) -> float:
        """The root mean square of the misfits, each in percent of its own row's stress."""
        misfits = np.nansum((self.stress - self.test.stress) ** 2, axis=1)
        sizes = np.nansum(self.test.stress**2, axis=1)
        return float(100 * np.sqrt(np.mean(misfits[sizes > 0] / sizes[sizes > 0])))

    @property
    def has_another_shape(self) -> bool:
        """Whether the fit misses the curve by more than noise and a factor between specimens."""
        fitted, measured = (x.T[self.test.measured.T] for x in (self.stress, self.test.stress))
        misfit = fitted * (fitted @ measured) / (fitted @ fitted + 1e-300) - measured
        large = 100 * np.sqrt(np.mean(misfit**2)) > _BENT * np.abs(measured).max()
        return bool(large and independent_share(misfit) < 0.3)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a fit.

    Attributes:
        subject: the material, with the ranges in which its constants were found.
        constants: the fitted constants, in the order of the family's parameters.
        tests: each test with its fitted stresses.
        starts: the number of points from which the search descended.
        warnings: the reasons to doubt the result, as sentences for the user.
    """

    subject: Subject
    constants: list[Constant]
    tests: list[FittedTest]
    starts: int
    warnings: list[str]

    @property
    def values(self) -> list[float]:
        """The values of the fitted constants."""
        return [constant.value for constant in self.constants]

    @property
    def failure(self) -> str:
        """The reason not to use the constants, if they miss a test by far. Otherwise empty."""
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
        """The unit of the stresses, if a test names one."""
        return next((each.test.unit for each in self.tests if each.test.unit), "")

    def summary(self) -> dict[str, Any]:
        """Return the result as `--json` prints it."""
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
    """Split the fitted stresses by their tests."""
    found, number = [], optimum.simulation.test_numbers
    for k, knots in enumerate(optimum.simulation.knots):
        stress = np.full_like(knots.rows.stress, np.nan)
        stress[knots.rows.measured] = optimum.stress[number == k]
        found.append(FittedTest(knots.rows, stress))
    return found


def _constant_warnings(constants: Sequence[Constant], of_model: bool) -> Iterator[str]:
    """Warn of constants that are undetermined, lie on a bound, or depend on the time steps."""
    if loose := [c.name for c in constants if not c.fixed]:
        yield (
            f"The tests cannot fix {', '.join(loose)}: other values fit about as well. Add a test "
            "of another kind or direction, or give a value with --set."
        )
    bound = [c for c in constants if c.bound and not c.at_limit]
    if ends := [f"{c.name} lies on its {c.bound} bound" for c in bound]:
        fix = "Give wider ranges in a study file"
        if of_model:
            fix = "Build the model for a wider range"
        yield f"{'; '.join(ends)}, so the best fit may lie beyond. {fix}, or check the units."
    moved = [
        f"{c.name} would be about {c.continuous:.3g}"
        for c in constants
        if c.fixed and not c.bound and abs(c.continuous - c.value) > _COARSE * abs(c.value)
    ]
    if moved:
        yield (
            "The rows lie far apart in time, and each is one step. With much shorter steps, "
            f"{listed(moved)}. The intervals allow for that. Give more rows where the stress "
            "changes fast."
        )


def _misfit_warnings(subject: Subject, tests: Sequence[FittedTest]) -> Iterator[str]:
    """Warn of tests that the fit does not follow closely."""
    if poor := [f"{t.test.title} ({t.misfit:.2g} %)" for t in tests if t.misfit > _POOR]:
        yield (
            f"The fit is poor: the root mean square of its misfit is above {_POOR:g} % of the peak "
            f"on {listed(poor)}, so the intervals mean little. Check how each table was read, and "
            "its unit; else the laws cannot follow these curves."
        )
    of_moduli = [t for t in tests if t.test.holds_moduli]
    if rough := [t.test.title for t in of_moduli if t.relative_misfit > _FAILED]:
        fix = "Give more branches: about one for each decade."
        if subject.branches >= MOST_BRANCHES:
            fix = (
                "A branch covers about one decade, so keep only the decades you need, with --rows."
            )
        yield (
            f"The moduli of {listed(rough)} are missed by more than {_FAILED:g} % of their own "
            f"size, in the root mean square. {fix}"
        )
    straight = any(p.place == ("hardening",) for p in subject.family.parameters)
    if straight and any(t.has_another_shape for t in tests):
        by_name = isinstance(subject.family, AutomaticFamily)
        fix = "Try --points 6." if by_name else "Give the study the table plastic, with ranges."
        yield f"A straight hardening line does not follow the curves closely. {fix}"


def _model_warnings(model: FamilyModel, optimum: Optimum, values: dict[str, float]) -> list[str]:
    """Return the warnings about the model of a cell, whose ranges have these `values`."""
    found, controls, whole = [], optimum.simulation.controls, model.family
    reach = model.reach(controls.in_cell_axes(optimum.simulation.F))
    if reach.max() > 1:
        found.append(
            f"{controls.label[reach.argmax()]} leaves the trained range of the loads, to a reach "
            f"of {reach.max():.3g}. The model is less accurate there: cut the curve, or train on "
            "wider loads."
        )
    found += [f"The model warns: {line}" for line in model.warnings]
    if any(with_moduli(keys) != keys for keys in whole.constants(whole.centre).values()):
        found.append(
            "The model was built when prony made neo-Hookean branches. The fitted study takes "
            "the law's own stress in their place, so it differs in fast, large strains. "
            "Build the model again, and repeat the fit."
        )
    return found + range_warnings(whole, whole.ordered(values))


def _one_kind_warnings(law: str, tests: Tests) -> list[str]:
    """Warn if a law that needs several kinds of test was fitted to only one.

    Uniaxial compression is equivalent to biaxial tension, so it counts as a kind of its own.
    """
    tests = [test for test in tests if test.kind == "strain"]
    kinds = {
        (test.test, bool(stretch > 1))
        for test in tests
        for stretch in test.F[:, 0]
        if abs(stretch - 1) > 0.02 or test.test != "uniaxial"
    }
    if law not in _BEYOND_I1 or len(kinds) != 1 or not tests[0].is_standard:
        return []
    return [
        f"Only {tests[0].test} tests were given, and they leave '{law}' free in other loads, where "
        "its stress can be many times off. Add a test of another kind, or take yeoh or gent."
    ]


def _fit_once(
    subject: Subject, tests: Tests, starts: Sequence[Start], enough: bool, title: str = "Fitting"
) -> Optimum:
    """Run the `search` in the subject's ranges, and then fit the origins of the curves too."""
    with progress.task(title, 100) as advance:
        optimum = search(subject, tests, starts, enough, stages := Stages(advance))
        stages.begin(100)
        return with_best_origins(subject, tests, optimum, stages)


def _optimum(subject: Subject, tests: Tests) -> tuple[Subject, Optimum]:
    """Return the subject with the ranges in which the best fit lies, and that fit.

    Automatic ranges are widened for as long as they hold the fit back.
    """
    if not isinstance(family := subject.family, AutomaticFamily):
        starts = [] if subject.model else starts_of(family, tests)
        return subject, _fit_once(subject, tests, starts, enough=False)
    places = [parameter.place for parameter in family.parameters]
    complete = any(set(places) <= set(start) for start in family.starts)
    enough = subject.family.has_history and (
        complete or all(test.kind != "strain" for test in tests)
    )
    optimum = _fit_once(subject, tests, family.starts, enough)
    for _ in range(_MOST_WIDENINGS):
        if not (bound := inference.limiting_ranges(subject, optimum)):
            break
        minima = [optimum.best.position, *inference.equal_minima(family, optimum)]
        starts = [dict(zip(places, family.values(x).tolist(), strict=True)) for x in minima]
        subject = Subject(family := family.widened(starts, bound))
        optimum = _fit_once(subject, tests, starts, True, "Fitting in wider ranges")
    return subject, optimum


def _by_rising_time(subject: Subject, constants: list[Constant]) -> list[Constant]:
    """Sort the branches of a named law by their times, unless the user fixed one of them."""
    family = subject.family
    if not isinstance(family, AutomaticFamily):
        return constants
    (keys,) = family.constants([c.value for c in constants]).values()
    own = [k for k, parameter in enumerate(family.parameters) if parameter.place[0] == "maxwell"]
    if len(own) < np.size(keys.get("maxwell", [])):
        return constants
    pairs = sorted(zip(own[::2], own[1::2], strict=True), key=lambda pair: constants[pair[1]].value)
    sources = dict(zip(own, chain(*pairs), strict=True))
    return [replace(constants[sources.get(k, k)], name=c.name) for k, c in enumerate(constants)]


def fit_constants(subject: Subject, tests: Tests) -> Fit:
    """Return the constants of the `subject` that match the `tests` best.

    Raises:
        InputError: if the tests hold too few stresses, or the subject cannot follow their kind.
        ConvergenceError: if the tests cannot be simulated with any constants that were tried.
    """
    tests = [test for test in tests if test.measured.any()]
    count, rows = len(subject.family.parameters), sum(test.measured.sum() for test in tests)
    if rows <= count or not any(np.nan_to_num(test.stress).any() for test in tests):
        raise InputError(
            f"the tests hold too few stresses to fix {count} constants. Give more rows."
        )
    subject.check(tests)
    subject, optimum = _optimum(subject, tests)
    constants = _by_rising_time(subject, inference.constants_of(subject, optimum))
    fitted, values = _fitted_tests(optimum), {c.name: c.value for c in constants}
    warnings = list(_constant_warnings(constants, bool(subject.model)))
    warnings += _misfit_warnings(subject, fitted)
    if subject.model:
        warnings += _model_warnings(subject.model, optimum, {**subject.held, **values})
    else:
        (material,) = subject.family.materials(list(values.values())).values()
        warnings += instabilities(material) + _one_kind_warnings(material.law, tests)
    return Fit(subject, constants, fitted, optimum.starts, warnings)
