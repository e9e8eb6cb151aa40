"""The driver of homogeneous tests under mixed control, for any number of states at once.

In each state some components of F are prescribed. The others are *free*, and the same components
of P are prescribed in their place. Curves, tests in time, load tables and fits all use this driver.

Tensors are flat here: F and P have the shape (n, 9), and the tangent A has the shape (n, 9, 9).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rve_contracts.errors import NoEquilibrium
from rve_mechanics.tensors import Booleans, Floats, Integers, log_strain, stretch_of

_UNIT, _UNIT_TANGENT = np.eye(3), np.eye(9)
IDENTITY = _UNIT.ravel()
_DIAGONAL = IDENTITY > 0
SMALLEST_PART = 2.0**-10  # of a step. FElupe's CutbackPlugin gives up at the same size
_ROUND_OFF = 1e-9  # corrections may stall here, since a rubber's bulk modulus is 10⁵ shear moduli

Result = TypeVar("Result")
Answer = tuple[Floats, Floats, Floats]
"""The answer of a material to n steps: P, A and the new state."""


def logarithmic(F: Floats) -> Floats:
    """Return F (n, 9) with the logarithms of its diagonal components, where those are positive.

    F is triangular in a standard test. So ln J is linear along a straight line in this form, and
    a nearly incompressible material keeps its volume.
    """
    return np.where(_DIAGONAL, np.log(np.maximum(F, 1e-300)), F)


def moved(F: Floats, change: Floats) -> Floats:
    """Return F (n, 9) after a `change` (n, 9) of its `logarithmic` form."""
    return np.where(_DIAGONAL, F * np.exp(change * _DIAGONAL), F + change)


def _between(start: Floats, end: Floats, fraction: float, triangular: bool) -> Floats:
    """Return F (1, 9) at a `fraction` of a step, on the straight line in log U.

    If `triangular` is set and F is so at both ends, the line is that of the `logarithmic` form.
    """
    ends = np.reshape([start, end], (2, 3, 3))
    if triangular and not np.tril(ends, -1).any() and (ends.diagonal(0, 1, 2) > 0).all():
        return moved(start, fraction * (logarithmic(end) - logarithmic(start)))
    first, last = log_strain(ends)
    return stretch_of((1 - fraction) * first + fraction * last).reshape(1, 9)


class Controls(NamedTuple):
    """What is prescribed in n states, each in the axes of its own test.

    Attributes:
        F: (n, 9), the deformation gradient. Its free components have no meaning.
        P: (n, 9), the nominal stress in the free components.
        free: (n, 9), whether a component of F is free.
        rotation: (n, 9, 9), which turns a tensor from the axes of the test to those of the cell.
        dt: (n,), the duration of the step that leads to the state.
        label: (n,), the argument of the NoEquilibrium that is raised if the state is not found.
    """

    F: Floats
    P: Floats
    free: Booleans
    rotation: Floats
    dt: Floats
    label: np.ndarray

    @classmethod
    def of(cls, F: Floats, free: Any, axes: Floats, dt: Any = 0.0, label: Any = "") -> "Controls":
        """Return the controls of one test, whose stress is zero in the free components.

        Args:
            F: (n, 9), the states.
            free: (9,), the free components, or False if there are none.
            axes: (3, 3), whose columns are the axes of the test in the cell.
            dt: the duration of all steps, or of each.
            label: the label of all states, or of each.
        """
        rotation = np.broadcast_to(np.kron(axes, axes), (len(F), 9, 9))
        dt, label = np.full(len(F), dt), np.full(len(F), label, object)
        return cls(F, np.zeros_like(F), np.full(F.shape, free), rotation, dt, label)

    @classmethod
    def joined(cls, tests: Sequence["Controls"]) -> "Controls":
        """Return the controls of several tests, end to end."""
        return cls(*map(np.concatenate, zip(*tests, strict=True)))

    def rows(self, rows: Any) -> "Controls":
        """Return the controls of some of the states, which an array or a slice selects."""
        return Controls(*[values[rows] for values in self])

    def in_cell_axes(self, F: Floats) -> Floats:
        """Turn F (n, 9) from the axes of the tests to those of the cell, as (n, 3, 3)."""
        # Turning F − I keeps an undeformed state exactly undeformed, and so free of stress.
        return _UNIT + (self.rotation @ (F - IDENTITY)[..., None]).reshape(-1, 3, 3)

    def tangent_in_test_axes(self, A: Floats) -> Floats:
        """Turn n tangents, or one for all states, from the axes of the cell, as (n, 9, 9)."""
        return self.rotation.mT @ A.reshape(-1, 9, 9) @ self.rotation

    def relaxing(self, P: Floats, A: Floats) -> Floats:
        """Return the changes (n, 9, k) of the free components that undo k stresses P (n, 9, k)."""
        free = self.free[:, :, None]
        return -np.linalg.solve(np.where(free & free.mT, A, _UNIT_TANGENT), np.where(free, P, 0.0))

    def linear_guess(self, A: Floats) -> Floats:
        """Return the F (n, 9) whose `logarithmic` form follows the cell's tangent at rest, A."""
        A = self.tangent_in_test_axes(A)
        given = np.where(self.free.any(axis=1, keepdims=True), logarithmic(self.F), 0.0)
        return moved(self.F, self.relaxing(A @ given[..., None], A)[..., 0])

    def correction(self, F: Floats, P: Floats, A: Floats) -> tuple[Floats, Floats]:
        """Return Newton's correction of the `logarithmic` form of F, and the P that it predicts."""
        scale = np.where(_DIAGONAL & (F > 0), F, 1.0)  # the derivative of F by that form
        gap = np.where(self.free, 0.0, self.F - F)
        if gap.any():
            gap = np.where(self.free, 0.0, logarithmic(self.F) - logarithmic(F))
            P = P + (A @ (scale * gap)[..., None])[..., 0]
        change = self.relaxing((P - self.P)[..., None], A)
        return gap + change[..., 0] / scale, P + (A @ change)[..., 0]


class States(NamedTuple):
    """The result of Newton's method for n states, in the axes of their tests.

    Attributes:
        F: (n, 9), the deformation gradient with its free components.
        P: (n, 9), the nominal stress.
        A: (n, 9, 9), the tangent.
        state: (n, size), the internal state of the material.
        error: (n,), zero where the equilibrium was found. Elsewhere it is the size of the last
            correction, or infinite if the material has no finite response.
    """

    F: Floats
    P: Floats
    A: Floats
    state: Floats
    error: Floats


def in_parts(advance: Callable[[Result, float, float], Result], start: Result) -> Result:
    """Return the result of a step, which is cut into parts if it fails as a whole.

    `advance(last, begin, end)` continues from the result at the fraction `begin` of the step to the
    fraction `end`. If it raises an ArithmeticError, the part is halved. After a success the next
    part is twice as long. The error of the smallest part is passed on.

    >>> def advance(ends, begin, end):
    ...     if end - begin > 0.5:
    ...         raise ArithmeticError
    ...     return [*ends, end]
    >>> in_parts(advance, [])
    [0.5, 1.0]
    """
    done, part = 0.0, 1.0
    while done < 1:
        try:
            start = advance(start, done, done + part)
        except ArithmeticError:
            if part <= SMALLEST_PART:
                raise
            part /= 2
        else:
            done += part
            part = min(2 * part, 1 - done)
    return start


@dataclass(frozen=True)
class Driver:
    """Finds the equilibria of a material under mixed control.

    Attributes:
        respond: the material, which takes F (n, 3, 3), its state (n, size) and dt (n,). It may
            give NaN for a state in which it fails.
        tolerance: the correction of F at which Newton's method ends. That correction is still
            applied to F and P, so the error that remains in those is about its square.
        longest: the largest correction of a logarithmic stretch, or of a shear, in one iteration.
        iterations: the most iterations of one step. After a third of them, a correction that is
            not clearly shorter than those before it is halved.
        triangular: whether a triangular F stays triangular in the parts of a step that is cut, as
            the free components of a standard test need.
        failed: the parts of steps that have failed in `follow`, each as the row and the fractions
            at which it begins and ends. A driver that is given these cuts the same steps alike.
    """

    respond: Callable[[Floats, Floats, Floats], Answer]
    tolerance: float = 1e-11
    longest: float = 0.2
    iterations: int = 25
    triangular: bool = False
    failed: set[tuple[int, float, float]] = field(default_factory=set)

    def _response(self, controls: Controls, F: Floats, state: Floats) -> Answer:
        """Return P, A and the new state at F, in the axes of the tests."""
        P, A, new = self.respond(controls.in_cell_axes(F), state, controls.dt)
        P = (controls.rotation.mT @ P.reshape(-1, 9, 1))[..., 0]
        return P, controls.tangent_in_test_axes(A), new

    def solve(
        self, controls: Controls, guess: Floats, state: Floats, known: Answer | None = None
    ) -> States:
        """Take one step to each of n states by Newton's method, which ends at the first failure.

        A material without history is asked for all n states in each iteration, so it can start
        from its own last answer.

        Args:
            controls: what is prescribed at the end of the steps.
            guess: (n, 9), the F to start from. It need not have the prescribed components yet.
            state: (n, size), the internal state at the start of the steps.
            known: the material's answer at the `guess` in the axes of the tests, if it is known.
                It serves for the first correction, but never ends the iteration.
        """
        if not controls.free.any():
            P, A, new = self._response(controls, controls.F, state)
            return States(controls.F, P, A, new, np.where(np.isfinite(P).all(axis=1), 0.0, np.inf))
        F = np.where(controls.free.any(axis=1, keepdims=True), guess, controls.F)
        P, A, new = np.empty_like(F), np.empty((len(F), 9, 9)), np.empty_like(state)
        error, least, own = np.ones(len(F)), np.full(len(F), np.inf), controls
        busy: slice | Booleans = slice(None)
        for iteration in range(self.iterations):
            try:
                stress, A[busy], new[busy] = known or self._response(own, F[busy], state[busy])
                step, P[busy] = own.correction(F[busy], stress, A[busy])
            except np.linalg.LinAlgError:
                break
            size = np.where(np.isfinite(P[busy]).all(axis=1), np.abs(step).max(axis=1), np.inf)
            converged = size < (0.0 if known else self.tolerance)
            known = None
            share = self.longest / np.maximum(size, self.longest)
            if iteration >= self.iterations // 3:
                converged |= size < _ROUND_OFF
                # Full corrections can swing for ever between yielding and unloading.
                share[~converged & (size > 0.9 * least[busy]) & (share > 0.5)] = 0.5
                least[busy] = np.minimum(least[busy], size)
            F[busy], error[busy] = moved(F[busy], share[:, None] * step), size * ~converged
            if not 0 < error.max() < np.inf:
                break
            if state.size and converged.any():
                busy = error > 0
                own = controls.rows(busy)
        return States(np.where(controls.free, F, controls.F), P, A, new, error)

    def _cut_step(self, row: int, controls: Controls, guess: Floats, start: States) -> States:
        """Take the step from one state `start` to one `row` of a test, in parts if it fails."""

        def advance(last: States, begin: float, end: float) -> States:
            if (row, begin, end) not in self.failed:
                F = controls.F if end == 1 else _between(start.F, controls.F, end, self.triangular)
                part = controls._replace(F=F, dt=(end - begin) * controls.dt)
                found = self.solve(part, guess if end - begin == 1 else last.F, last.state)
                if not found.error.any():
                    return found
            self.failed.add((row, begin, end))
            raise NoEquilibrium(controls.label[0])

        return in_parts(advance, start)

    def follow(
        self, controls: Controls, lengths: Sequence[int], guess: Floats, state_size: int
    ) -> Iterator[tuple[Integers, States]]:
        """Follow several tests side by side from the virgin material, and cut the steps that fail.

        Args:
            controls: the n states of all the tests, end to end. Free components have no stress.
            lengths: the number of states of each test.
            guess: (n, 9), an estimate of F. Each step starts from it, corrected by the deviation
                from it in the step before.
            state_size: the length of the material's internal state.

        Yields:
            For each step, the rows of the tests that have not ended, and their states.

        Raises:
            NoEquilibrium: if even the smallest part of a step fails.
        """
        ends, count, log_guess = np.cumsum(lengths), len(lengths), logarithmic(guess)
        rows, deviation = ends - lengths, np.zeros((count, 9))
        F, state = np.tile(IDENTITY, (count, 1)), np.zeros((count, state_size))
        while len(rows):
            own, start = controls.rows(rows), moved(guess[rows], deviation)
            found = self.solve(own, start, state)
            for k, row in enumerate(rows.tolist()):
                if found.error[k] or (row, 0, 1) in self.failed:
                    before = found._replace(F=F[[k]], state=state[[k]])
                    cut = self._cut_step(row, own.rows([k]), start[[k]], before)
                    for of_all, of_one in zip(found, cut, strict=True):
                        of_all[k] = of_one[0]
            yield rows, found
            F, state, deviation = found.F, found.state, logarithmic(found.F) - log_guess[rows]
            rows = rows + 1
            if not (going := rows < ends).all():
                rows, ends = rows[going], ends[going]
                F, state, deviation = F[going], state[going], deviation[going]
