"""The measured stresses as a member of a family gives them, and their derivatives by its constants.

A member is named by its *position* in the ranges, each from 0 to 1.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from equino_fit.control import Controls, logarithmic, moved
from equino_fit.knots import Knots
from homogenize.analysis.cutting import in_parts
from rve_contracts.errors import NoEquilibrium
from rve_contracts.family import Family, Values
from rve_mechanics.tensors import Floats
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.members import ElasticSubject

_ITERATIONS = 25


class Simulation:
    """The base of all simulations. `stress` raises NoEquilibrium, or InputError from a law.

    Attributes:
        F: (n, 9), the states that were last found, with their free components.
    """

    nudge = 1e-7
    """The change of a position from which a law's derivative by it is taken."""

    def __init__(self, family: Family, knots: Sequence[Knots]) -> None:
        self.family, self.knots = family, knots
        self.controls = Controls.of([each.states for each in knots])
        self.F = self.controls.F
        self._ends = np.cumsum([0, *(len(each.states.F) for each in knots)])

    @property
    def measured(self) -> Floats:
        return np.concatenate([each.rows.stress[each.rows.measured] for each in self.knots])

    def _at_rows(self, stress: Floats) -> Floats:
        parts = zip(self.knots, pairwise(self._ends), strict=True)
        return np.concatenate([each.at_rows(stress[start:end]) for each, (start, end) in parts])

    def _lost(self, state: int) -> NoEquilibrium:
        return NoEquilibrium(self.knots[self.controls.test[state]].rows.title)

    def _neighbours(self, position: Floats) -> tuple[list[Floats], Floats]:
        """The values of a member near this one for each parameter, and its step in position."""
        steps = np.where(position < 0.5, self.nudge, -self.nudge)
        return list(self.family.values(position + np.diag(steps))), steps

    def stress(self, position: Floats) -> Floats:
        """The stresses that the tests would measure, in the order of `measured`."""
        raise NotImplementedError

    def jacobian(self) -> Floats:
        """The derivative (measured, parameters) of the last `stress` by the position."""
        raise NotImplementedError


class ElasticSimulation(Simulation):
    """All states at once. With the change ∂P of the stress at a fixed F, the free components f move
    by dF_f = −A_ff⁻¹ ∂P_f, and the stress by ∂P + A dF. So nothing is solved again.
    """

    def __init__(self, family: Family, knots: Sequence[Knots], subject: ElasticSubject) -> None:
        super().__init__(family, knots)
        self._subject = subject
        self._defect = np.zeros_like(self.F)  # of the last equilibrium from its linear guess

    def _relax(self, controls: Controls, F: Floats) -> tuple[Floats, Floats, Floats]:
        size = np.zeros(len(F))
        for _ in range(_ITERATIONS):
            try:
                P, A = controls.in_test_axes(*self._subject.respond(controls.in_cell_axes(F)))
                F, P, size = controls.corrected(F, P, A)
            except NoEquilibrium as error:
                raise self._lost(error.args[0]) from None
            except np.linalg.LinAlgError:
                break
            size = np.where(np.isfinite(P).all(axis=1), size, np.inf)
            if size.max() < self._subject.tolerance:
                return F, P, A
            if not np.isfinite(size).all():
                break
        raise self._lost(int(size.argmax()))

    def _equilibrium(self, guess: Floats) -> tuple[Floats, Floats, Floats]:
        """Find the equilibrium from the last one, or else by raising the load in steps."""
        with suppress(NoEquilibrium):
            return self._relax(self.controls, moved(guess, self._defect))
        held = ~self.controls.free.any(axis=1, keepdims=True)
        way, defect = np.where(held, 0.0, logarithmic(guess)), np.zeros_like(guess)
        for before, share in pairwise(np.linspace(0, 1, 6)):
            linear = moved(guess, (share - 1) * way)
            found = self._relax(self.controls, moved(linear, defect * (share / (before or 1)) ** 2))
            defect = logarithmic(found[0]) - logarithmic(linear)
        return found

    def stress(self, position: Floats) -> Floats:
        self._position = position
        guess = self.controls.linear_guess(self._subject.take(self.family.values(position)))
        with np.errstate(all="ignore"):
            self.F, self._P, self._A = self._equilibrium(guess)
        self._defect = logarithmic(self.F) - logarithmic(guess)
        return self._at_rows(self.controls.measured(self.F, self._P))

    def jacobian(self) -> Floats:
        controls, (others, steps) = self.controls, self._neighbours(self._position)
        partial = controls.turn.mT @ self._subject.changes(others)
        dF = controls.relaxing(partial, self._A)
        dP, here = partial + self._A @ dF, controls.measured(self.F, self._P)
        there = [
            controls.measured(self.F + dF[..., k], self._P + dP[..., k]) for k in range(len(steps))
        ]
        return self._at_rows((np.stack(there, axis=2) - here[..., None]) / steps)


class HistorySimulation(Simulation):
    """Step by step, all tests side by side.

    A derivative is the difference to a neighbouring member that follows the same states. The exact
    tangent of each step relaxes its free components. A step that fails is cut into parts.
    """

    nudge = 1e-4
    _TOLERANCE = 1e-7

    def __init__(
        self, family: Family, knots: Sequence[Knots], cell_of: Callable[[Values], ReducedCell]
    ) -> None:
        super().__init__(family, knots)
        self._cell_of, self._followed = cell_of, False
        self._parts: dict[int, list[tuple[float, Floats]]] = {}
        times = (
            np.arange(1.0, len(k.states.F) + 1) if k.states.time is None else k.states.time
            for k in knots
        )
        self._dt = np.concatenate([np.diff(time, prepend=0.0) for time in times])

    def _step(
        self, cell: ReducedCell, rows: np.ndarray, F: Floats, state: Floats, share: float = 1.0
    ) -> tuple[Floats, Floats, Floats]:
        """F, P and the state at these rows of the tests, after a `share` of their time steps."""
        F, dt = F.copy(), share * self._dt[rows]
        P, new, busy = np.empty_like(F), np.empty_like(state), np.arange(len(rows))
        for iteration in range(_ITERATIONS):
            controls = self.controls.rows(rows[busy])
            steps = cell.step(controls.in_cell_axes(F[busy]), state[busy], dt[busy])
            if not steps.solved.all():
                raise self._lost(rows[busy[steps.solved.argmin()]])
            try:
                ahead, P[busy], size = controls.corrected(
                    F[busy], *controls.in_test_axes(steps.P, steps.A)
                )
            except np.linalg.LinAlgError:
                break
            # Full steps can swing for ever between yielding and not.
            F[busy], new[busy] = ahead if iteration < 8 else (ahead + F[busy]) / 2, steps.state
            if not len(busy := busy[~(size < self._TOLERANCE)]):
                return F, P, new
        raise self._lost(rows[busy[0]])

    def _cut_step(
        self, cell: ReducedCell, row: np.ndarray, before: Floats, guess: Floats, state: Floats
    ) -> tuple[Floats, ...]:
        """`_step` for one `row` (1,), in parts if it fails. The parts are kept in `_parts`."""
        controls, parts = self.controls.rows(row), []

        def advance(last: tuple[Floats, ...], begin: float, end: float) -> tuple[Floats, ...]:
            start = guess if end - begin == 1 else controls.partway(before, last[0], end)
            found = self._step(cell, row, start, last[-1], end - begin)
            parts.append((end - begin, found[0]))
            return found

        origin: tuple[Floats, ...] = before, state
        found = in_parts(advance, origin)
        if len(parts) > 1:
            self._parts[row.item()] = parts
        return found

    def _repeat_parts(
        self, cell: ReducedCell, row: np.ndarray, _before: Floats, guess: Floats, state: Floats
    ) -> tuple[Floats, ...]:
        """Take the parts that `_cut_step` took, so that a difference holds no error in time."""
        for share, start in self._parts.get(row.item(), [(1.0, guess)]):
            F, P, state = self._step(cell, row, start, state, share)
        return F, P, state

    def _follow(
        self, cell: ReducedCell, guess: Floats, step_alone: Callable[..., tuple[Floats, ...]]
    ) -> tuple[Floats, Floats]:
        """F and P. Each step starts from the `guess`, moved by what that missed in the last.

        Where the tests cannot take a step side by side, each takes it by `step_alone`.
        """
        F, P = np.empty_like(guess), np.empty_like(guess)
        rows, ends = self._ends[:-1], self._ends[1:]
        state, missed = np.zeros((len(rows), cell.layout.size)), np.zeros((len(rows), 9))
        before = np.tile(np.eye(3).ravel(), (len(rows), 1))
        while len(rows):
            start, found = moved(guess[rows], missed), None
            if self._parts.keys().isdisjoint(rows.tolist()):
                with suppress(NoEquilibrium):
                    found = self._step(cell, rows, start, state)
            alone = zip(*(x[:, None] for x in (rows, before, start, state)), strict=True)
            each = (step_alone(cell, *one) for one in alone)
            F[rows], P[rows], state = found or map(np.concatenate, zip(*each, strict=True))
            going, missed = rows + 1 < ends, logarithmic(F[rows]) - logarithmic(guess[rows])
            before, state, missed = F[rows[going]], state[going], missed[going]
            rows, ends = rows[going] + 1, ends[going]
        return F, P

    def stress(self, position: Floats) -> Floats:
        cell, guess = self._cell_of(self.family.values(position)), self.F
        if not self._followed:
            rest = cell.step(np.eye(3)[None], np.zeros((1, cell.layout.size)), np.zeros(1))
            guess = self.controls.linear_guess(rest.A.reshape(9, 9))
        self._followed, self._parts = False, {}
        self.F, P = self._follow(cell, guess, self._cut_step)
        self._position, self._stress, self._followed = (
            position,
            self.controls.measured(self.F, P),
            True,
        )
        return self._at_rows(self._stress)

    def jacobian(self) -> Floats:
        others, steps = self._neighbours(self._position)
        followed = (self._follow(self._cell_of(v), self.F, self._repeat_parts) for v in others)
        there = [self.controls.measured(F, P) for F, P in followed]
        return self._at_rows((np.stack(there, axis=2) - self._stress[..., None]) / steps)


class JoinedSimulation(Simulation):
    """Simulations of different kinds, end to end."""

    def __init__(self, parts: Sequence[Simulation]) -> None:
        super().__init__(parts[0].family, [knots for part in parts for knots in part.knots])
        self._parts = parts

    def stress(self, position: Floats) -> Floats:
        stress = np.concatenate([part.stress(position) for part in self._parts])
        self.F = np.concatenate([part.F for part in self._parts])
        return stress

    def jacobian(self) -> Floats:
        return np.concatenate([part.jacobian() for part in self._parts])
