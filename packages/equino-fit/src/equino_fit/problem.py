"""The material whose constants a fit varies, and how finely its tests are simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import cast

import numpy as np

from equino_fit.direct import DirectTest
from equino_fit.knots import Knots, elastic_knots, every_row, history_knots
from equino_fit.measurement import Measurement, Tests
from equino_fit.plain_law import PlainLaw, lone_point
from equino_fit.simulation import Simulation, TestGroup
from homogenize.analysis.member_tests import ElasticTests, HistoryTests
from homogenize.families.family import FamilyModel
from rve_contracts.errors import InputError
from rve_contracts.family import Family, Values
from rve_mechanics.tensors import MANDEL

_ELASTIC_DIFFERENCE, _HISTORY_DIFFERENCE = 1e-7, 1e-4  # of a position, for its derivative
_OF_FLOW = "yield_stress", "hardening", "plastic"


@dataclass(frozen=True, eq=False)
class Subject:
    """The material whose constants are sought.

    Attributes:
        family: the phases, with a range for each constant that is sought.
        model: the model of the cell, or None for a plain law.
        held: the values of the model's other ranges, which the user has given.
    """

    family: Family
    model: FamilyModel | None = None
    held: Mapping[str, float] = field(default_factory=dict)

    def _tangents(self, values: Values, dt: np.ndarray) -> np.ndarray:
        """Return the tangents (n, 9, 9) of a member's first small step, for complex `dt` (n,)."""
        if self.model:
            cell, units = self.model.member_cell(self.family, values), MANDEL.reshape(6, 9)
            return units.T @ np.array([cell.linear_response(step)[0] for step in dt]) @ units
        (law,) = self.family.materials(values).values()
        F, steps = np.tile(np.eye(3), (len(dt), 1, 1)), cast(float, dt)
        return np.asarray(law.step(F, law.initial_state(dt.shape), steps)[1]).reshape(-1, 9, 9)

    def check(self, tests: Tests) -> None:
        """Raise InputError if the subject cannot be fitted to one of these tests."""
        for test in tests:
            if test.holds_moduli and not self.branches:
                raise InputError(
                    f"{test.title}: holds moduli that depend on time, but no phase relaxes. Give "
                    "a phase in the study the key maxwell or prony, or fit a law by its name with "
                    "--branches."
                )
            if test.kind == "flow" and self.model:
                raise InputError(
                    f"{test.title}: is a flow curve, and a composite has no single plastic strain. "
                    "Give its stress over the total strain."
                )
            if test.kind == "flow" and self.laws != ["von-mises"]:
                raise InputError(
                    f"{test.title}: is a flow curve, which only the law von-mises can follow. "
                    "Fit that law, or give the stress over the total strain."
                )
        unseen = [p.name for p in self.family.parameters if p.place[0] not in _OF_FLOW]
        if unseen and all(test.kind == "flow" for test in tests):
            flags = " ".join(f"--set {name}=VALUE" for name in unseen)
            raise InputError(
                f"a flow curve shows only the flow stress. Give {flags}, or add another test."
            )

    @property
    def laws(self) -> list[str]:
        """The name of the law of each phase."""
        return [law for law, _ in self.family.phases.values()]

    @property
    def branches(self) -> int:
        """The largest number of viscous branches in one phase. It is zero if none relaxes."""
        return max(len(law.times) for law in self.family.materials(self.family.centre).values())

    @property
    def accuracy(self) -> float:
        """The usual relative error of the model's mean stress, as the benchmarks measure it."""
        if not self.model:
            return 0.0
        return 2e-3 if self.family.has_history else 3e-4

    def _group(self, knots: Sequence[Knots]) -> TestGroup:
        """Return what solves these tests over the strain."""
        tests = [each.states.controls for each in knots]
        if self.model:
            return self.model.member_tests(self.family, tests)
        if self.family.has_history:
            return HistoryTests(tests, partial(lone_point, self.family))
        return ElasticTests(tests, PlainLaw(self.family))

    def simulation_at(self, knots: Sequence[Knots]) -> Simulation:
        """Return the simulation of the tests at these states."""
        groups: list[TestGroup] = []
        for over_strain, alike in groupby(knots, lambda each: each.rows.kind == "strain"):
            if over_strain:
                groups.append(self._group(list(alike)))
            else:
                groups += [DirectTest(each.rows, self.family, self._tangents) for each in alike]
        difference = _HISTORY_DIFFERENCE if self.family.has_history else _ELASTIC_DIFFERENCE
        return Simulation(self.family, knots, groups, difference)

    def _knots(self, test: Measurement, fine: bool, count: int) -> Knots:
        """Choose the states of one test. With history, all `count` tests share a budget."""
        if test.kind != "strain":
            return every_row(test)
        if self.family.has_history and not fine:
            return history_knots(test, max(12, 80 // count))
        if self.family.has_history:
            return history_knots(test, max(120, 600 // count) if self.model else 600)
        if not self.model:
            return elastic_knots(test, 64)
        return elastic_knots(test, (9 if test.is_standard else 15) if fine else 4)

    def simulation(self, tests: Tests, fine: bool) -> Simulation:
        """Return a `fine` simulation of the tests, or a rough one for the search from afar."""
        return self.simulation_at([self._knots(test, fine, len(tests)) for test in tests])
