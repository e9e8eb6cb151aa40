"""Homogeneous tests in time, under mixed control: cycles, relaxation and creep."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from homogenize.analysis.curves import Curve, check_steps, controls, driven_component, end_state
from homogenize.analysis.mixed_control import Controls
from homogenize.analysis.specimen import Specimen
from homogenize.frames import axes_of_test
from rve_contracts.errors import InputError
from rve_contracts.limits import require
from rve_contracts.protocols import MinimalModel, completed
from rve_mechanics.tensors import COMPONENTS, Floats

_HOLD_DECADES = 3  # the steps of a hold grow geometrically over these
_ROW_BYTES = 1500  # F and P as small arrays, and then as a row of a table


@dataclass(frozen=True)
class Programme:
    """How a test runs in time. Its load goes from 0 to 1, in proportion to the given values.

    Attributes:
        ramp: the time in which the load goes from 0 to 1.
        hold: the time for which each peak is held.
        cycles: how often the load then goes to `back`, and in between to 1 again.
        back: the load at the end of each cycle; −1 is the full reverse.
        steps: the number of states of each ramp and hold.
        substeps: the number of steps of the law between two states.
    """

    ramp: float = 1.0
    hold: float = 0.0
    cycles: int = 0
    back: float = 0.0
    steps: int = 20
    substeps: int = 5

    def __post_init__(self) -> None:
        numbers = np.array([self.ramp, self.hold, self.cycles, self.steps - 1, self.substeps - 1])
        if not (np.isfinite(numbers) & (numbers >= 0)).all() or not -np.inf < self.back < 1:
            raise InputError(
                "a test needs finite times that are not negative, at least one step, and cycles "
                "that turn back before their peak."
            )
        check_steps(self.rows * self.substeps, "Lower --cycles or --steps.")

    @property
    def rows(self) -> int:
        """The number of states of the test, after the first."""
        ramps, holds = 2 * self.cycles or 1, (self.cycles or 1) if self.hold else 0
        return (ramps + holds) * self.steps

    def schedule(self) -> tuple[Floats, Floats]:
        """Return the load and the time at the start, and after each step of the law."""
        t = np.linspace(0, 1, self.steps * self.substeps + 1)
        corners = [0.0, *[1.0, self.back] * self.cycles] if self.cycles else [0.0, 1.0]
        loads, durations = [np.zeros(1)], [np.zeros(1)]
        for start, end in pairwise(corners):
            loads.append(start + t[1:] * (end - start))
            durations.append(np.diff(t) * self.ramp * abs(end - start))
            if end == 1 and self.hold:
                growth = np.diff(10 ** (_HOLD_DECADES * t))
                loads.append(np.ones(len(growth)))
                durations.append(self.hold * growth / growth.sum())
        return np.concatenate(loads), np.cumsum(np.concatenate(durations))


def stress_controls(test: str, stress: float) -> dict[str, float]:
    """Return the given components of a standard test that is driven to a nominal `stress`."""
    given = controls(test, 2.0)
    driven = {f"P{name[1:]}": stress for name, value in given.items() if value == 2}
    return driven | {name: value for name, value in given.items() if value != 2}


def programme_for(
    given: Mapping[str, float],
    steps: int,
    *,
    cycles: int | None = None,
    back: float | None = None,
    rate: float | None = None,
    hold: float | None = None,
) -> Programme:
    """Return the programme that the flags of `homogenize curve` describe. Raises InputError.

    Args:
        given: the components of F or P at the peak. `back` and `rate` refer to the first of them.
        steps: the number of states of each ramp and hold.
        cycles: the number of cycles. With `back` there is at least one.
        back: the value at which each cycle ends.
        rate: the change per unit of time. Without it the ramp takes one unit of time, or a
            thousandth of the hold.
        hold: the time for which each peak is held.
    """
    name, peak = next(iter(given.items()))
    rest = float(name in ("F11", "F22", "F33"))
    if peak == rest:
        raise InputError(f"the first given quantity, {name}, must load the specimen.")
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"--rate is {rate:g}; it must be positive and finite.")
    ramp = abs(peak - rest) / rate if rate else hold / 1000 if hold else 1.0
    if back is None:
        return Programme(ramp, hold or 0.0, cycles or 0, steps=steps)
    return Programme(ramp, hold or 0.0, cycles or 1, (back - rest) / (peak - rest), steps)


def _target(given: Mapping[str, float], axes: Floats) -> Controls:
    """Return the controls at the load 1, from the `given` components of F and P."""
    stresses = {name: value for name, value in given.items() if name.startswith("P")}
    if not all(np.isfinite(value) for value in stresses.values()):
        raise InputError("a stress must be finite.")
    if both := [name for name in stresses if f"F{name[1:]}" in given]:
        raise InputError(f"{both[0]} and F{both[0][1:]} are both given. Keep one.")
    # A stress frees its own component, and fixes the rest as its component of F would.
    stand_ins = {f"F{name[1:]}": 1.01 if name[1:2] == name[2:] else 0.01 for name in stresses}
    end, free = end_state({n: v for n, v in given.items() if n not in stresses} | stand_ins)
    target = Controls.of(end[None], free, axes)
    for name, value in stresses.items():
        place = COMPONENTS.index(name[1:])
        target.P[0, place], target.free[0, place] = value, True
    return target


def experiment(
    model: MinimalModel,
    given: Mapping[str, float],
    programme: Programme | None = None,
    direction: ArrayLike = (1, 0, 0),
    across: ArrayLike | None = None,
) -> Curve:
    """Simulate a test in which some components of F or of P follow a programme in time.

    The other stresses are zero, as in `curve`. To hold a stretch is relaxation, and to hold a
    stress is creep. A step that fails is cut into smaller ones.

    Args:
        model: any model, with history or without.
        given: the components of F or P at the peak of the load, such as `{"P11": 40.0}`.
        programme: the course of the load in time. The default is one ramp in one unit of time.
        direction: (3,), the first axis of the test, in the axes of the cell.
        across: (3,), the second axis of the test.

    Raises:
        InputError: if the arguments do not describe a test.
        ConvergenceError: if the test cannot go on. The message says why.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> test = experiment(law, {"P11": 0.02}, Programme(cycles=1, steps=2))
    >>> test.time, test.P[:, 0, 0].round(6) + 0
    (array([0. , 0.5, 1. , 1.5, 2. ]), array([0.  , 0.01, 0.02, 0.01, 0.  ]))
    """
    law, programme = completed(model), programme or Programme()
    axes = axes_of_test(direction, across)
    needed = programme.rows * (_ROW_BYTES + 3 * 8 * law.state_size)
    require(needed, f"a test of {programme.rows:,} states", "Lower --cycles or --steps.")
    loads, time = programme.schedule()
    specimen, rows = Specimen(model, _target(given, axes)), []
    for k, (load, when) in enumerate(zip(loads, time, strict=True)):
        found = specimen.move_to(load, when)
        if k % programme.substeps == 0:
            rows.append((found.F.reshape(3, 3), found.P.reshape(3, 3), found.state[0]))
    F, P, states = map(np.array, zip(*rows, strict=True))
    in_cell, estimate = axes @ F @ axes.T, None
    if law.state_size:
        estimate = law.error_estimate(in_cell, states)
    else:
        law.stress(in_cell)  # this warns of states beyond the trained range
    return Curve(F, P, axes, driven_component(given), time[:: programme.substeps], estimate)
