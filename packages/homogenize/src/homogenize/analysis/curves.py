"""Homogeneous tests under mixed control: some components of F given, the other stresses zero."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from homogenize.analysis.specimen import Specimen
from homogenize.frames import orientation
from homogenize.hosts.part import PartLaw
from rve_contracts.errors import ConvergenceError, InputError, suggestion
from rve_contracts.protocols import MaterialModel
from rve_mechanics.tensors import COMPONENTS, Booleans, Floats

TESTS = ("uniaxial", "biaxial", "planar", "shear")
_LONGEST_STEP = 0.02
MOST_STEPS = 5_000_000
"""The most steps of the law in one test. They take hours, at a few milliseconds each."""


def check_steps(steps: float, fix: str) -> None:
    """Raise InputError if a test has more than `MOST_STEPS`."""
    if steps > MOST_STEPS:
        raise InputError(
            f"this test would take {float(steps):.3g} steps of the law, and the limit is "
            f"{MOST_STEPS:,}. {fix}"
        )


def controls(test: str, to: float) -> dict[str, float]:
    """The given components of a standard test at its end, in the axes of the test.

    >>> controls("biaxial", 1.2)
    {'F11': 1.2, 'F22': 1.2}
    """
    if test not in TESTS:
        raise InputError(f"there is no test '{test}'. {suggestion(test, TESTS)}")
    return {
        "uniaxial": {"F11": to},
        "biaxial": {"F11": to, "F22": to},
        "planar": {"F11": to, "F22": 1.0, "F12": 0.0},
        "shear": {"F12": to, "F11": 1.0, "F22": 1.0, "F33": 1.0, "F13": 0.0, "F23": 0.0},
    }[test]


@dataclass(frozen=True)
class Curve:
    """The states (n, 3, 3) of a test from the identity on, in the axes of the test.

    The columns of `axes` are those axes in the cell. `driven` is the first component given.
    A test in time has its `time` (n,), and with history the `error_estimate` (n,).
    """

    F: Floats
    P: Floats
    axes: Floats
    driven: tuple[int, int]
    time: Floats | None = None
    error_estimate: Floats | None = None

    @property
    def cauchy(self) -> Floats:
        return self.P @ self.F.mT / np.linalg.det(self.F)[:, None, None]

    def in_cell_axes(self, tensors: Floats) -> Floats:
        return self.axes @ tensors @ self.axes.T


def end_state(given: Mapping[str, float]) -> tuple[Floats, Booleans]:
    """F (9,) at the end, and which of its components are free.

    Of two mirrored shears the one not given is zero, and the lower one if neither is: else the
    specimen would be free to rotate.
    """
    end, fixed = np.eye(3), np.zeros((3, 3), dtype=bool)
    names = [f"F{ij}" for ij in COMPONENTS]
    for name, value in given.items():
        if name not in names:
            raise InputError(f"'{name}' is no component of F. {suggestion(name, names)}")
        place = divmod(names.index(name), 3)
        if not np.isfinite(value) or (place[0] == place[1] and value <= 0):
            raise InputError(f"{name} is {value}; it must be finite, and a stretch positive.")
        end[place], fixed[place] = value, True
    if (end == np.eye(3)).all() or np.linalg.det(end) <= 0:
        raise InputError("the given components must deform the specimen, and keep det F positive.")
    return end.ravel(), ~(fixed | fixed.T | np.tri(3, k=-1, dtype=bool)).ravel()


def _relax(part: PartLaw, F: Floats, free: Booleans) -> Floats:
    """Newton's method on the free components of F (9,)."""
    for _ in range(30):
        if np.linalg.det(F.reshape(3, 3)) <= 0:
            break
        P, A = part.stress_and_tangent(F.reshape(1, 1, 3, 3))
        step = np.linalg.solve(A.reshape(9, 9)[np.ix_(free, free)], P.ravel()[free])
        F[free] -= step * min(1.0, 0.1 / np.abs(step).max(initial=0.1))
        if np.abs(step).max(initial=0) < 1e-12:
            return F
    raise ConvergenceError


def in_test_axes(
    law: MaterialModel, direction: ArrayLike, across: ArrayLike | None
) -> tuple[PartLaw, Floats]:
    """The law, silent about its range since iterates may stray, and the axes of the test."""
    axes, quiet = np.roll(orientation(direction, across), 1, axis=1), copy(law)
    quiet.outside = "ignore"
    return PartLaw(quiet, axes.T, modal=True), axes


def curve_in_range(
    law: MaterialModel, test: str, sign: int, direction: ArrayLike, across: ArrayLike
) -> Curve:
    """One of the `TESTS`, forwards or backwards by its `sign`, to the end of the trained range.

    It ends sooner if there is no equilibrium. Each step takes about a twentieth of the range.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> test = curve_in_range(law, "uniaxial", -1, [1, 0, 0], [0, 1, 0])
    >>> law.reach(test.F[-1]).round(2).item()
    1.0
    """
    part, axes = in_test_axes(law, direction, across)
    states, t, step, reach = [np.eye(3)], 0.0, 1e-7, 0.0
    while step > 1e-3 * t + 1e-10 and len(states) < 200:
        try:
            end, free = end_state(controls(test, (test != "shear") + sign * (t + step)))
            F = _relax(part, np.where(free, states[-1].ravel(), end), free).reshape(3, 3)
            further = float(law.reach(axes @ F @ axes.T))
        except (ConvergenceError, InputError, np.linalg.LinAlgError):
            further = np.inf
        if further > 1:
            step /= 3
            continue
        states.append(F)
        gain = 0.05 / max(further - reach, 1e-3) if further < 0.95 else 1.0
        t, step, reach = t + step, min(gain * step, 2 * _LONGEST_STEP), further
    F = np.array(states)
    return Curve(F, part.stress(F[:, None])[:, 0], axes, (0, int(test == "shear")))


def curve(
    law: MaterialModel,
    given: Mapping[str, float],
    direction: ArrayLike = (1, 0, 0),
    across: ArrayLike | None = None,
    steps: int = 20,
) -> Curve:
    """Take the `given` components of F from the identity to their values, in equal `steps`.

    The other components follow from P_iJ = 0. The test's first axis is `direction`, in the cell's
    axes, and its second is `across`. A step that fails is cut. Raises InputError or
    ConvergenceError. A model with history needs `experiment`, which knows the time.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> test = curve(law, {"F11": 1.02}, direction=[0, 0, 1], steps=2)
    >>> test.F[:, 0, 0], test.P[-1, 0, 0].round(3).item()
    (array([1.  , 1.01, 1.02]), 0.03)
    """
    end, free = end_state(given)
    (part, axes), start = in_test_axes(law, direction, across), np.eye(3).ravel()
    part.stress(np.eye(3)[None, None])  # a model with history refuses, and names what to call
    if steps < 1:
        raise InputError(f"steps is {steps}; a test needs at least one.")
    fewest = float(np.abs(end - start).max()) / _LONGEST_STEP
    check_steps(max(steps, fewest), "Lower --steps, or end the test at a smaller strain.")
    within = int(np.ceil(np.abs(end - start).max() / steps / _LONGEST_STEP))
    specimen = Specimen(part, end - start, np.zeros(9), free)
    states = [specimen.move_to(t, t).F for t in np.linspace(0, 1, steps * within + 1)]
    F = np.reshape(states[::within], (-1, 3, 3))
    P = axes.T @ law.stress(axes @ F @ axes.T) @ axes
    return Curve(F, P, axes, divmod(COMPONENTS.index(next(iter(given))[1:]), 3))
