"""Homogeneous tests that are solved for one member of a family after another.

Each solution starts from that of the member before, and no law is trained for a member.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from homogenize.analysis.mixed_control import Controls, Driver, States, logarithmic, moved
from rve_contracts.errors import NoEquilibrium
from rve_contracts.family import Values
from rve_mechanics.tensors import Floats
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.members import ElasticSubject

Solution = tuple[Floats, Floats]
"""F (n, 9) and P (n, 9) in the n states of all the tests, each in the axes of its test."""

_LOAD_STEPS = 5  # in which an elastic test is loaded if Newton's method fails at the full load
_HISTORY_TOLERANCE = 1e-7


def interpolation_nodes(amounts: Floats, count: int, shear: bool) -> tuple[Floats, Floats]:
    """Choose at most `count` states from which the curve of an elastic test is interpolated.

    Args:
        amounts: (n,), the stretches or amounts of shear at which the curve is wanted.
        count: the number m of Chebyshev points. Fewer distinct `amounts` are taken as they are.
        shear: whether the amounts are shears. Stretches are interpolated in their logarithm.

    Returns:
        The stretches or shears (m,) to solve, and the matrix (n, m) that interpolates.
    """
    from scipy.interpolate import BarycentricInterpolator  # SciPy loads slowly

    nodes, place = np.unique(amounts, return_inverse=True)
    if len(nodes) <= count:
        return nodes, np.eye(len(nodes))[place]
    x = np.append(amounts if shear else np.log(amounts), 0.0)
    nodes = x.min() + np.ptp(x) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    interpolation = BarycentricInterpolator(nodes, np.eye(count), rng=0)(x[:-1])
    return nodes if shear else np.exp(nodes), interpolation


class ElasticTests:
    """Tests of an elastic `subject`, all of whose states are solved at once."""

    def __init__(self, tests: Sequence[Controls], subject: ElasticSubject) -> None:
        self._controls, self._subject = Controls.joined(tests), subject
        self._deviation = np.zeros_like(self._controls.F)  # of the last F from its linear guess

    def _equilibrium(self, controls: Controls, guess: Floats) -> States:
        driver = Driver(lambda F, s, _: (*self._subject.respond(F), s), self._subject.tolerance)
        try:
            with np.errstate(all="ignore"):
                found = driver.solve(controls, guess, np.zeros((len(guess), 0)))
        except NoEquilibrium as error:  # the subject gives the number of the state
            raise NoEquilibrium(controls.label[error.args[0]]) from None
        if found.error.any():
            raise NoEquilibrium(controls.label[found.error.argmax()])
        return found

    def _from_guess(self, guess: Floats) -> States:
        """Start from the deviation of the last member, or else raise the load in steps."""
        with suppress(NoEquilibrium):
            return self._equilibrium(self._controls, moved(guess, self._deviation))
        strain = np.where(self._controls.free.any(axis=1, keepdims=True), logarithmic(guess), 0.0)
        deviation = np.zeros_like(guess)
        for before, load in pairwise(np.linspace(0, 1, _LOAD_STEPS + 1)):
            linear = moved(guess, (load - 1) * strain)
            start = moved(linear, deviation * (load / (before or 1)) ** 2)
            found = self._equilibrium(self._controls._replace(F=linear), start)
            deviation = logarithmic(found.F) - logarithmic(linear)
        return found

    def solve(self, values: Values) -> Solution:
        """Solve the tests for the member with these values. Raises NoEquilibrium."""
        guess = self._controls.linear_guess(self._subject.take(values))
        self._last = self._from_guess(guess)
        self._deviation = logarithmic(self._last.F) - logarithmic(guess)
        return self._last.F, self._last.P

    def nearby(self, others: Sequence[Values]) -> list[Solution]:
        """Return the solutions of members that are very near the last, to first order.

        With the change ∂P of the stress at a fixed F, the free components f move by
        dF_f = −A_ff⁻¹ ∂P_f, and the stress by ∂P + A dF. So nothing is solved again.
        """
        last, partial = self._last, self._controls.rotation.mT @ self._subject.changes(others)
        dF = self._controls.relaxing(partial, last.A)
        dP = partial + last.A @ dF
        return [(last.F + dF[..., k], last.P + dP[..., k]) for k in range(len(others))]


class HistoryTests:
    """Tests of a material with history, step by step. `cell_of` gives a member's reduced cell."""

    def __init__(self, tests: Sequence[Controls], cell_of: Callable[[Values], ReducedCell]) -> None:
        self._controls, self._cell_of = Controls.joined(tests), cell_of
        self._lengths = [len(test.F) for test in tests]
        self._F: Floats | None = None  # of the last member, if it was solved

    def _follow(self, cell: ReducedCell, guess: Floats, failed: set) -> Solution:
        def respond(F: Floats, state: Floats, dt: Floats) -> tuple[Floats, Floats, Floats]:
            steps = cell.step(F, state, dt)
            return steps.P, steps.A, steps.state

        driver = Driver(respond, _HISTORY_TOLERANCE, triangular=True, failed=failed)
        F, P = np.empty_like(guess), np.empty_like(guess)
        for rows, found in driver.follow(self._controls, self._lengths, guess, cell.layout.size):
            F[rows], P[rows] = found.F, found.P
        return F, P

    def solve(self, values: Values) -> Solution:
        """Solve the tests for the member with these values. Raises NoEquilibrium."""
        cell, guess = self._cell_of(values), self._F
        if guess is None:
            rest = cell.step(np.eye(3)[None], np.zeros((1, cell.layout.size)), np.zeros(1))
            guess = self._controls.linear_guess(rest.A)
        self._F = None
        self._failed: set[tuple[int, float, float]] = set()
        self._F, P = self._follow(cell, guess, self._failed)
        return self._F, P

    def nearby(self, others: Sequence[Values]) -> list[Solution]:
        """Return the solutions of members that are near the last, in the very same steps.

        So a difference between members holds no error in time. Raises NoEquilibrium if a member
        would need other steps.
        """
        assert self._F is not None
        failed = set(self._failed)
        solutions = [self._follow(self._cell_of(values), self._F, failed) for values in others]
        if further := failed - self._failed:
            raise NoEquilibrium(self._controls.label[min(further)[0]])
        return solutions
