"""The stresses that a member of a family would show in the tests, and their derivatives.

A member is named by its *position* in the ranges of the constants, each from 0 to 1.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from equino_fit.knots import Knots
from homogenize.analysis.member_tests import Solution
from homogenize.analysis.mixed_control import Controls
from rve_contracts.family import Family, Values
from rve_mechanics.tensors import Floats


class TestGroup(Protocol):
    """Tests that are solved together, for one member after another."""

    def solve(self, values: Values) -> Solution:
        """Return F and P in the states of the tests, for the member with these values."""

    def nearby(self, others: Sequence[Values]) -> list[Solution]:
        """Return F and P for each of some members that are near the last one."""


class Simulation:
    """The simulation of all the tests of a fit.

    Args:
        family: the materials whose constants are sought.
        knots: the states at which each test is simulated.
        groups: what solves those states, in the same order.
        difference: the change of a position over which a derivative is taken.

    Attributes:
        controls: what is prescribed in the n states of all tests, labelled with the tests' titles.
        F: (n, 9), the states that were last found, with their free components.
        measured: (m,), the measured stresses of all tests.
        test_numbers: (m,), the number of the test to which each of those belongs.
    """

    def __init__(
        self, family: Family, knots: Sequence[Knots], groups: Sequence[TestGroup], difference: float
    ) -> None:
        self.family, self.knots, self._groups, self._difference = family, knots, groups, difference
        self.controls = Controls.joined([each.states.controls for each in knots])
        measured = [each.rows.stress[each.rows.measured] for each in knots]
        self.measured = np.concatenate(measured)
        self.test_numbers = np.repeat(np.arange(len(knots)), list(map(len, measured)))
        self._counts = [len(each.states.F) for each in knots]
        self._true = np.repeat([each.states.true for each in knots], self._counts)

    def _in_measure(self, solutions: Sequence[Solution]) -> Floats:
        """Return the stress (n, 9) of all groups in the measure of each test: P, or σ = P Fᵀ/J."""
        F, P = (np.concatenate(parts).reshape(-1, 3, 3) for parts in zip(*solutions, strict=True))
        if (true := self._true).any():
            P[true] = P[true] @ F[true].mT / np.linalg.det(F[true])[:, None, None]
        return P.reshape(-1, 9)

    def _at_rows(self, stress: Floats) -> Floats:
        """Interpolate the stresses (n, 9, ...) of all states to the measured entries (m, ...)."""
        parts = zip(self.knots, np.split(stress, np.cumsum(self._counts)[:-1]), strict=True)
        return np.concatenate([knots.at_rows(part) for knots, part in parts])

    def stress(self, position: Floats) -> Floats:
        """Return the stresses (m,) of the member at a `position`, in the order of `measured`.

        Raises NoEquilibrium with the title of a test, or InputError if a law refuses a constant.
        """
        values = self.family.values(position)
        solutions = [group.solve(values) for group in self._groups]
        self.F = np.concatenate([F for F, _ in solutions])
        self._position, self._stress = position, self._in_measure(solutions)
        return self._at_rows(self._stress)

    def jacobian(self) -> Floats:
        """Return the derivative (m, parameters) of the last `stress` by the position."""
        steps = np.where(self._position < 0.5, self._difference, -self._difference)
        others = list(self.family.values(self._position + np.diag(steps)))
        by_member = zip(*(group.nearby(others) for group in self._groups), strict=True)
        changes = [self._in_measure(solutions) - self._stress for solutions in by_member]
        return self._at_rows(np.stack(changes, axis=2) / steps)
