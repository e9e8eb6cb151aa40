"""The time that passes in a step of a viscous material in FElupe.

When a substep has converged, a body replaces its state variables by the new ones. It then calls the
material with these for every plot and for `evaluate.cauchy_stress`. No time may pass in such calls.
"""

import threading
from dataclasses import dataclass

import numpy as np

from homogenize.hosts.felupe_caller import Caller
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats


@dataclass
class _Progress:
    """How far one body has come in time.

    Attributes:
        state: the array of the body's accepted state variables.
        displacement: the body's nodal values at the last call.
        accepted: the time to which `state` belongs.
        tried: the time of the last step that was tried from `state`.
        stepping: whether a step from `state` has begun.
    """

    state: Floats
    displacement: Floats
    accepted: float
    tried: float
    stepping: bool = False


class Clock:
    """The time step for each call of a material, from either `dt` or the absolute `time`."""

    def __init__(self, dt: float | None, time: float | None) -> None:
        if dt is not None and time is not None:
            raise InputError(
                "the material takes either dt, the duration of each substep, or time, the time at "
                "the start. Give only one of them."
            )
        self.time = None if time is None else _finite(time)
        self.dt = dt if time is None else 0.0
        self._first = self._previous = self.time or 0.0
        self._uses_newton = False
        self._of_last_body: float | None = None

    def update(self, value: float, caller: Caller) -> None:
        """Take the value of a ramp, which is a time or a duration."""
        if self.time is not None:
            if _finite(value) != self.time:
                self._previous = self.time if value > self.time else self._first
            self.dt, self.time = value - self.time, float(value)
        elif caller.cutback is None:  # a cutback would interpolate between two durations
            self.dt = float(value)

    def duration(self, caller: Caller) -> float | None:
        """Return the time that passes in this call, or None if the material was given no time."""
        if caller.body is not None:
            self._of_last_body = self._duration_for_body(caller)
        elif self._of_last_body is None or threading.current_thread() is threading.main_thread():
            return self.dt
        # A mixed body evaluates a first chunk of its elements, and may leave the rest to threads.
        return self._of_last_body

    def _duration_for_body(self, caller: Caller) -> float | None:
        """Return the time that passes in a call by a solid body. Raises InputError."""
        if self.dt is None:
            return None
        progress = self._progress(caller)
        if not progress.stepping:
            return 0.0
        if self.time is not None:
            if self.time < progress.accepted:
                raise InputError(
                    f"the time goes back from {progress.accepted:g} to {self.time:g}. The ramp of "
                    "a Material(model, time=…) gives absolute times, which continue from one step "
                    "to the next."
                )
            return self.time - progress.accepted
        if caller.share is None:
            raise InputError(
                "a substep of a viscous model was cut, and its dt cannot be divided. Use "
                "Material(model, time=0.0), and give the ramp the time at the end of each substep."
            )
        return self.dt * caller.share

    def _progress(self, caller: Caller) -> _Progress:
        """Update and return the record of the calling body. The body and its copies keep it."""
        # A program with a Newton loop of its own assembles in order to solve.
        self._uses_newton |= caller.newton
        solving = caller.newton if self._uses_newton else caller.assembling
        body, now = caller.body, self.time or 0.0
        state, displacement = body.results.statevars, body.field[0].values.copy()
        start = self._previous if solving else now  # for a body that calls for the first time
        records = vars(body).setdefault("_equino_progress", {})
        progress: _Progress = records.setdefault(self, _Progress(state, displacement, start, start))
        if caller.restoring and np.array_equal(state, progress.state):
            progress.tried = progress.accepted  # the step that was tried is given up
        if caller.restoring or state is not progress.state:
            progress.state, progress.accepted, progress.stepping = state, progress.tried, False
        moved = not np.array_equal(displacement, progress.displacement)
        if (solving or moved) and not caller.restoring:
            progress.stepping, progress.tried = True, now
        progress.displacement = displacement
        return progress


def _finite(time: float) -> float:
    if not np.isfinite(time):
        raise InputError(f"the time is {time}; it must be finite.")
    return float(time)
