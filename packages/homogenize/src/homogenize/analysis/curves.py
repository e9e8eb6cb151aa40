"""Homogeneous tests under mixed control: some components of F given, the other stresses zero."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from homogenize.analysis.mixed_control import IDENTITY, Controls
from homogenize.analysis.specimen import Specimen
from homogenize.frames import axes_of_test
from rve_contracts.errors import InputError, suggestion
from rve_contracts.protocols import MinimalModel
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
    """Return the components of F that a standard test prescribes, in the axes of the test.

    Args:
        test: "uniaxial", "biaxial", "planar" or "shear".
        to: the stretch, or the amount of shear, at the end of the test.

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
    """The n states of a simulated test from the identity on, in the axes of the test.

    Attributes:
        F: (n, 3, 3), the deformation gradient.
        P: (n, 3, 3), the nominal stress.
        axes: (3, 3), whose columns are the axes of the test in the cell.
        driven: the indices of the first component that was given.
        time: (n,), for a test in time.
        error_estimate: (n,), for a model with history.
    """

    F: Floats
    P: Floats
    axes: Floats
    driven: tuple[int, int]
    time: Floats | None = None
    error_estimate: Floats | None = None

    @property
    def cauchy(self) -> Floats:
        """Cauchy's stress σ = P Fᵀ/J, of shape (n, 3, 3)."""
        return self.P @ self.F.mT / np.linalg.det(self.F)[:, None, None]

    def in_cell_axes(self, tensors: Floats) -> Floats:
        """Turn tensors (..., 3, 3) from the axes of the test to those of the cell."""
        return self.axes @ tensors @ self.axes.T


def end_state(given: Mapping[str, float]) -> tuple[Floats, Booleans]:
    """Return F (9,) with the `given` components, and which components (9,) are free.

    Of two mirrored shears, the one that is not given is zero. If neither is given, the one below
    the diagonal is zero, because the specimen would otherwise be free to rotate. Raises InputError.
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


def prescribed(test: str, amounts: Floats) -> tuple[Floats, Booleans]:
    """Return F (n, 9) of a standard test at n stretches or shears, and its free components (9,)."""
    rest = float(test != "shear")
    end, free = end_state(controls(test, rest + 1))
    return IDENTITY + np.outer(amounts - rest, end - IDENTITY), free


def driven_component(given: Mapping[str, float]) -> tuple[int, int]:
    """Return the indices of the first component of F or P that is given."""
    return divmod(COMPONENTS.index(next(iter(given))[1:]), 3)


def curve_in_range(
    law: MinimalModel, test: str, sign: int, direction: ArrayLike, across: ArrayLike
) -> Curve:
    """Simulate a standard test up to the end of the trained range.

    The test ends sooner if it finds no equilibrium. Each step takes about a twentieth of the range.

    Args:
        law: a model without history.
        test: "uniaxial", "biaxial", "planar" or "shear".
        sign: 1 for tension or positive shear, and −1 for the opposite.
        direction: (3,), the first axis of the test, in the axes of the cell.
        across: (3,), the second axis of the test.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> test = curve_in_range(law, "uniaxial", -1, [1, 0, 0], [0, 1, 0])
    >>> law.reach(test.F[-1]).round(2).item()
    1.0
    """
    axes, shear = axes_of_test(direction, across), test == "shear"
    target = Controls.of(*prescribed(test, np.array([1.0 if shear else 2.0])), axes)
    law.stress(np.eye(3))  # a model with history refuses, and names what to call
    specimen = Specimen(law, target)
    states, strain, step, reach = [specimen.last], 0.0, 1e-7, 0.0
    while step > 1e-3 * strain + 1e-10 and len(states) < 200:
        try:
            found = specimen.trial(sign * (strain + step))
            next_reach = law.reach(target.in_cell_axes(found.F)).item()
        except ArithmeticError:
            next_reach = np.inf
        if next_reach > 1:
            step /= 3
            continue
        specimen.last = found
        states.append(found)
        growth = 0.05 / max(next_reach - reach, 1e-3) if next_reach < 0.95 else 1.0
        strain, step, reach = strain + step, min(growth * step, 2 * _LONGEST_STEP), next_reach
    F = np.reshape([each.F for each in states], (-1, 3, 3))
    return Curve(F, np.reshape([each.P for each in states], F.shape), axes, (0, int(shear)))


def curve(
    law: MinimalModel,
    given: Mapping[str, float],
    direction: ArrayLike = (1, 0, 0),
    across: ArrayLike | None = None,
    steps: int = 20,
) -> Curve:
    """Simulate a test that takes some components of F from the identity to given values.

    The other components follow from P_iJ = 0. A step that fails is cut into smaller ones.

    Args:
        law: a model without history. One with history needs `experiment`, which knows the time.
        given: the final values of components of F by their names, such as `{"F11": 1.2}`.
        direction: (3,), the first axis of the test, in the axes of the cell.
        across: (3,), the second axis of the test.
        steps: the number of equal steps, and so of states after the first.

    Raises:
        InputError: if the arguments do not describe a test.
        ConvergenceError: if the test cannot go on. The message says why.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> test = curve(law, {"F11": 1.02}, direction=[0, 0, 1], steps=2)
    >>> test.F[:, 0, 0], test.P[-1, 0, 0].round(3).item()
    (array([1.  , 1.01, 1.02]), 0.03)
    """
    end, free = end_state(given)
    axes = axes_of_test(direction, across)
    law.stress(np.eye(3))  # a model with history refuses, and names what to call
    if steps < 1:
        raise InputError(f"steps is {steps}; a test needs at least one.")
    fewest = float(np.abs(end - IDENTITY).max()) / _LONGEST_STEP
    check_steps(max(steps, fewest), "Lower --steps, or end the test at a smaller strain.")
    substeps = int(np.ceil(fewest / steps))
    specimen = Specimen(law, Controls.of(end[None], free, axes))
    states = [specimen.move_to(t, t).F for t in np.linspace(0, 1, steps * substeps + 1)]
    F = np.reshape(states[::substeps], (-1, 3, 3))
    P = axes.T @ law.stress(axes @ F @ axes.T) @ axes
    return Curve(F, P, axes, driven_component(given))
