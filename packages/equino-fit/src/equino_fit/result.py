"""Runs a fit, and collects its constants, misfits and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from equino_fit.choices import MOST_BRANCHES
from equino_fit.inference import (
    CONFIDENCE,
    Constant,
    constants_of,
    held_back,
    in_continuous_time,
    rivals_of,
    stiffer_rivals,
)
from equino_fit.measurement import Measurement
from equino_fit.origins import with_best_origins
from equino_fit.problem import Subject, independent_share, test_of_rows
from equino_fit.ranges import AutomaticFamily
from equino_fit.search import Optimum, Pace, search
from equino_fit.stability import instabilities
from equino_fit.starts import starts_of
from homogenize.families.family import range_warnings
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
    """The rows of a `test` that were fitted, and the result's `stress` (n, 9) there."""

    test: Measurement
    stress: Floats

    @property
    def errors(self) -> Floats:
        """The absolute misfit of each measured stress, in percent of the test's peak."""
        measured = self.test.stress[self.test.measured]
        return (
            100 * np.abs(self.stress[self.test.measured] - measured) / (np.abs(measured).max() or 1)
        )

    @property
    def misfit(self) -> float:
        """The root mean square of the `errors`."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def relative_misfit(self) -> float:
        """The root mean square of the misfits, each in percent of its own row's stress."""
        misfits, sizes = (
            np.nansum(x**2, axis=1) for x in (self.stress - self.test.stress, self.test.stress)
        )
        return float(100 * np.sqrt(np.mean(misfits[sizes > 0] / sizes[sizes > 0])))

    @property
    def has_another_shape(self) -> bool:
        """Whether the fit misses the curve by more than noise and a factor between specimens."""
        fitted, measured = (x.T[self.test.measured.T] for x in (self.stress, self.test.stress))
        misfit = fitted * (fitted @ measured) / (fitted @ fitted + 1e-300) - measured
        large = 100 * np.sqrt(np.mean(misfit**2)) > _BENT * np.abs(measured).max()
        return bool(large and independent_share(misfit, np.zeros(len(misfit))) < 0.3)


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
        """The unit of the stresses, if a test names one."""
        return next((each.test.unit for each in self.tests if each.test.unit), "")

    def summary(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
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
    bound = [c for c in constants if c.bound and not c.at_limit]
    if ends := [f"{c.name} lies on its {c.bound} bound" for c in bound]:
        fix = (
            "Build the model for a wider range" if of_model else "Give wider ranges in a study file"
        )
        found.append(
            f"{'; '.join(ends)}, so the best fit may lie beyond. {fix}, or check the units."
        )
    return found


def _of_steps(constants: Sequence[Constant]) -> list[str]:
    moved = [
        f"{c.name} would be about {c.continuous:.3g}"
        for c in constants
        if c.fixed and not c.bound and abs(c.continuous - c.value) > _COARSE * abs(c.value)
    ]
    fix = "The intervals allow for that. Give more rows where the stress changes fast."
    cause = "The rows lie far apart in time, and each is one step. With much shorter steps"
    return [f"{cause}, {listed(moved)}. {fix}"] if moved else []


def _of_tests(subject: Subject, optimum: Optimum, tests: Sequence[FittedTest]) -> list[str]:
    found, simulation = [], optimum.simulation
    if poor := [f"{t.test.title} ({t.misfit:.2g} %)" for t in tests if t.misfit > _POOR]:
        found.append(
            f"The fit is poor: the root mean square of its misfit is above {_POOR:g} % of the peak "
            f"on {listed(poor)}, so the intervals mean little. Check how each table was read, and "
            "its unit; else the laws cannot follow these curves."
        )
    if rough := [
        t.test.title for t in tests if t.test.holds_moduli and t.relative_misfit > _FAILED
    ]:
        fix = "Give more branches: about one for each decade."
        if subject.branches >= MOST_BRANCHES:
            fix = (
                "A branch covers about one decade, so keep only the decades you need, with --rows."
            )
        found.append(
            f"The moduli of {listed(rough)} are missed by more than {_FAILED:g} % of their own "
            f"size, in the root mean square. {fix}"
        )
    straight = any(p.place == ("hardening",) for p in subject.family.parameters)
    if straight and any(t.has_another_shape for t in tests):
        by_name = isinstance(subject.family, AutomaticFamily)
        fix = "Try --points 6." if by_name else "Give the study the table plastic, with ranges."
        found.append(f"A straight hardening line does not follow the curves closely. {fix}")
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
    """A warning if a law that needs several kinds of test was fitted to one.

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


def _optimum(subject: Subject, tests: Sequence[Measurement]) -> tuple[Subject, Optimum]:
    """The best fit, and the subject with the ranges in which it lies.

    Automatic ranges are widened for as long as they hold the fit back.
    """
    family, title = subject.family, "Fitting"
    if isinstance(family, AutomaticFamily):
        starts, places = family.starts, [p.place for p in family.parameters]
        complete = any(set(places) <= set(start) for start in starts)
        enough = subject.has_history and (complete or all(test.kind != "strain" for test in tests))
    else:
        starts, enough = [] if subject.model else starts_of(family, tests), False
    for widenings in range(_MOST_WIDENINGS + 1):
        with progress.task(title, 100) as advance:
            optimum = search(subject, tests, starts, enough, pace := Pace(advance))
            pace.stage(100)
            optimum = with_best_origins(subject, tests, optimum, pace)
        if not isinstance(family, AutomaticFamily) or widenings == _MOST_WIDENINGS:
            break
        if not (bound := held_back(subject, optimum)):
            break
        minima = family.values(np.array([optimum.best.position, *rivals_of(family, optimum)]))
        starts = [dict(zip(places, values, strict=True)) for values in minima.tolist()]
        family, enough, title = family.widened(starts, bound), True, "Fitting in wider ranges"
        subject = Subject(family)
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


def fit_constants(subject: Subject, tests: Sequence[Measurement]) -> Fit:
    """The constants that match the tests best. Raises InputError or ConvergenceError."""
    tests = [test for test in tests if test.measured.any()]
    count, rows = len(subject.family.parameters), sum(test.measured.sum() for test in tests)
    if rows <= count or not any(np.nan_to_num(test.stress).any() for test in tests):
        raise InputError(
            f"the tests hold too few stresses to fix {count} constants. Give more rows."
        )
    subject.check(tests)
    subject, optimum = _optimum(subject, tests)
    continuous, stiffer = in_continuous_time(subject, optimum), stiffer_rivals(subject, optimum)
    constants = _by_rising_time(subject, constants_of(subject, optimum, continuous, stiffer))
    fitted = _fitted_tests(optimum)
    warnings = [
        *_of_constants(constants, bool(subject.model)),
        *_of_steps(constants),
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
        warnings += range_warnings(
            whole, whole.ordered({**subject.held, **{c.name: c.value for c in constants}})
        )
    else:
        (material,) = subject.family.materials([c.value for c in constants]).values()
        warnings += instabilities(material) + _of_one_kind(material.law, tests)
    return Fit(subject, constants, fitted, optimum.starts, warnings)
