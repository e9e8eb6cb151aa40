"""A homogeneous specimen under mixed control, which is loaded one step at a time."""

from copy import copy

import numpy as np

from homogenize.analysis import mixed_control
from homogenize.analysis.mixed_control import IDENTITY, SMALLEST_PART, Controls, Driver, States
from rve_contracts.errors import ConvergenceError, StepError
from rve_contracts.protocols import MinimalModel, completed
from rve_mechanics.tensors import COMPONENTS

_SOFT = 0.05  # of the initial stiffness. The smallest part of a step ends this near to a peak


class Specimen:
    """A specimen under a load λ, which is 0 at rest and 1 at the one state of its `target`.

    F − I and P are prescribed in proportion to λ. The model gives no warning about its range, since
    the iterates of Newton's method may leave it.

    Attributes:
        last: the last equilibrium, as one state in the axes of the test.
    """

    def __init__(self, model: MinimalModel, target: Controls) -> None:
        quiet = copy(model)
        quiet.outside = "ignore"
        self._model, self._target = completed(quiet), target
        # The last correction reaches F and P, but not the internal state.
        tolerance = 1e-11 if self._model.state_size else 1e-9
        # Longer corrections can leap over a limit load, to a branch that no test would reach.
        self._driver = Driver(self._model.step, tolerance, longest=0.05, iterations=60)
        self._free = np.flatnonzero(target.free)
        self._load = self._time = 0.0
        rest = target._replace(F=IDENTITY[None], free=np.zeros((1, 9), bool), dt=np.array(0.0))
        self.last = self._rest = self._driver.solve(rest, rest.F, self._model.initial_state((1,)))

    def trial(self, load: float, dt: float = 0.0) -> States:
        """Return the equilibrium after one step from the last, without accepting it.

        Newton's method starts at the last F, where the tangent is elastic. The tangent of the last
        step would far overshoot when the load turns. Raises ArithmeticError if the step fails.
        """
        F = IDENTITY + load * (self._target.F - IDENTITY)
        controls = self._target._replace(F=F, P=load * self._target.P, dt=np.array(dt))
        # Without history the response at the last F is known, which saves one evaluation in four.
        known = None if self._model.state_size else (self.last.P, self.last.A, self.last.state)
        found = self._driver.solve(controls, self.last.F, self.last.state, known)
        if found.error.any():
            raise ArithmeticError
        return found

    def move_to(self, load: float, time: float) -> States:
        """Take a step, in parts if it fails as a whole. Raises ConvergenceError with the cause."""
        change, duration = load - self._load, time - self._time

        def advance(last: States, begin: float, end: float) -> States:
            next_load, next_time = load - (1 - end) * change, time - (1 - end) * duration
            found = self.trial(next_load, next_time - self._time)
            # A long step can jump to an unstable branch, which short steps would turn away from.
            if end - begin > SMALLEST_PART and not self._is_stable(found) and self._is_stable(last):
                raise ArithmeticError
            self.last, self._load, self._time = found, next_load, next_time
            return found

        try:
            return mixed_control.in_parts(advance, self.last)
        except ArithmeticError as error:
            raise ConvergenceError(self._explanation(error)) from None

    def _stiffness(self, found: States) -> np.ndarray:
        """Return the part of the tangent that belongs to the free components."""
        return found.A[0, self._free[:, None], self._free]

    def _is_stable(self, found: States) -> bool:
        """Return whether every change of the free components of F takes work."""
        A = self._stiffness(found)
        return bool((np.linalg.eigvalsh(A + A.T) > 0).all())

    def _softened_component(self) -> int | None:
        """Return the free component of F that leads a mode without stiffness, if there is one."""
        if not len(self._free):
            return None
        relative = np.linalg.solve(self._stiffness(self._rest), self._stiffness(self.last))
        ratios, modes = np.linalg.eig(relative)
        softest = ratios.real.argmin()
        if ratios[softest].real > _SOFT:
            return None
        # Where a stress is prescribed, name that rather than a lateral stretch that follows it.
        weights = np.abs(modes[:, softest]) * np.where(self._target.P[0, self._free], 3.0, 1.0)
        return int(self._free[weights.argmax()])

    def _explanation(self, error: Exception) -> str:
        """Say where the test ends, why, and what the user can do."""
        place = self._softened_component()
        reach = self._model.reach(self._target.in_cell_axes(self.last.F)).item()
        if place is not None and self._target.P[0, place]:
            name = COMPONENTS[place]
            cause = (
                f"The specimen has no stiffness left at P{name} = {self.last.P[0, place]:.4g}. "
                f"Lower the stress, or prescribe F{name} in its place."
            )
        elif isinstance(error, StepError):
            cause = (
                "The cell has no stable equilibrium beyond that point: it buckles, or a phase "
                "reaches the limit of its law. End the test sooner."
            )
        elif place is not None:
            cause = (
                f"The specimen becomes unstable in F{COMPONENTS[place]}, which the test leaves "
                "free. Prescribe that component too, or end the test sooner."
            )
        else:
            cause = "Newton's method does not converge for the free components of F."
        message = (
            f"the test finds no equilibrium after the time {self._time:.4g}, at {self._load:.1%} "
            f"of its load and a reach of {reach:.3g}, even in much smaller steps. {cause}"
        )
        if reach > 1:
            message += " The model extrapolates there, so training on wider loads may also help."
        return message
