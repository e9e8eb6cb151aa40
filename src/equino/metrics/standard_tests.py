"""The law in uniaxial, biaxial and shear tests, out to the end of its range."""

from dataclasses import dataclass, field

import numpy as np

from equino_core import scaled
from homogenize import Curve, Hyperelastic, curve_in_range
from rve_contracts.solved import Solved
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats

_AXES = ("X₁", "X₂", "X₃")
_POINTS = (0.5, 0.97)
"""The shares of a test's stable part at which finite elements solve it too."""
_ONWARD = 1.8  # the factor on the strain of a state that is solved beyond the range


@dataclass
class StandardTest:
    """A homogeneous test in one sense: tension, compression or shear.

    Attributes:
        kind: "uniaxial", "biaxial" or "shear".
        title: the name without the sense, such as "uniaxial along X₁".
        name: the name with the sense, such as "uniaxial compression along X₁".
        curve: the response of the law.
        drawn: whether the test gets finite-element points, and a picture.
        limit: the stretch, or amount of shear, at which the material buckles; None if it does not.
        points: the stretch or shear, and the stress, at k finite-element points: (k, 2).
        errors: the law's error ‖P − P̃‖ / ‖P‖ at those points, (k,).
    """

    kind: str
    title: str
    name: str
    curve: Curve
    drawn: bool
    limit: float | None = None
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    errors: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def is_shear(self) -> bool:
        """Whether the test is in simple shear."""
        return self.kind == "shear"

    @property
    def is_compression(self) -> bool:
        """Whether the test shortens the specimen."""
        return bool(self.values[-1] < self.values[0])

    @property
    def values(self) -> Floats:
        """The stretch, or the amount of shear, of each state."""
        return self.curve.F[:, *self.curve.driven]

    @property
    def states(self) -> Floats:
        """The states F (n, 3, 3) in the axes of the cell."""
        return self.curve.in_cell_axes(self.curve.F)

    def value_at(self, stretch: Floats) -> float:
        """Return the stretch, or amount of shear, at which the test has the stretch tensor U."""
        C = self.curve.axes.T @ stretch @ stretch @ self.curve.axes
        return float(C[0, 1] if self.is_shear else np.sqrt(C[0, 0]))

    def place_of(self, value: float) -> int:
        """Return the index of the last state before a stretch, or an amount of shear."""
        way = np.abs(self.values - self.values[0])
        return max(0, int(np.searchsorted(way, abs(value - self.values[0]), side="right")) - 1)

    def ending_within(self, law: Hyperelastic) -> "StandardTest":
        """Return the test itself if the law's range holds it, or else one that ends sooner."""
        if law.reach(self.states).max() <= 1:
            return self
        sign = -1 if self.is_compression else 1
        curve = curve_in_range(law, self.kind, sign, *self.curve.axes.T[:2])
        return StandardTest(self.kind, self.title, self.name, curve, self.drawn, self.limit)

    def loads(self, onward: bool) -> Floats:
        """Return the states that finite elements are to solve.

        In compression, `onward` adds a state outside the range. A range that was cut ends short of
        the onset, and that state then finds it.
        """
        start, end = self.values[0], self.values[-1]
        if self.limit is not None and abs(self.limit - start) < abs(end - start):
            end = self.limit
        states = self.states[[self.place_of(start + share * (end - start)) for share in _POINTS]]
        if onward and self.is_compression:
            return np.vstack([states, scaled(states[-1:], _ONWARD, axial=True)])
        return states


def _axes(moduli: CellModuli) -> tuple[int, int, int]:
    """Return the softest axis, the stiffest, and the third. Among equal axes X₁ and X₃ win."""
    soft = int(np.argmax(moduli.young < 1.2 * moduli.young.min()))
    stiff = max({0, 1, 2} - {soft}, key=lambda axis: moduli.young[axis] * (1 + 0.1 * axis))
    return soft, stiff, 3 - soft - stiff


def _set_limits(law: Hyperelastic, tests: list[StandardTest]) -> None:
    """Set the `limit` of each test on which the law loses ellipticity."""
    ends = np.cumsum([len(test.values) for test in tests])
    found = np.split(law.ellipticity(np.vstack([test.states for test in tests])), ends[:-1])
    for test, least in zip(tests, found, strict=True):
        if k := int((least <= 0).argmax()):
            test.limit = float(np.interp(0, least[[k, k - 1]], test.values[[k, k - 1]]))


def standard_tests(law: Hyperelastic, moduli: CellModuli) -> list[StandardTest]:
    """Return the tests of the datasheet, each with its `limit` where the law loses ellipticity."""
    soft, stiff, third = _axes(moduli)
    plane, tests = sorted((soft, third)), []

    def add(test: str, title: str, sign: int, axes: list[int], drawn: bool) -> None:
        sense = "tension" if sign > 0 else "compression"
        name = title if test == "shear" else title.replace(" along", f" {sense} along")
        curve = curve_in_range(law, test, sign, *np.eye(3)[axes])
        tests.append(StandardTest(test, title, name, curve, drawn))

    for sign in (-1, 1):
        for axis in range(3):
            title, axes = f"uniaxial along {_AXES[axis]}", [axis, (axis + 1) % 3]
            add("uniaxial", title, sign, axes, axis != third)
        title = f"equibiaxial along {_AXES[plane[0]]} and {_AXES[plane[1]]}"
        add("biaxial", title, sign, plane, True)
    for slip, across in (plane, (stiff, soft)):
        title = f"simple shear along {_AXES[slip]} across {_AXES[across]}"
        add("shear", title, 1, [slip, across], True)
    _set_limits(law, tests)
    return tests


def add_points(law: Hyperelastic, drawn: list[StandardTest], solved: Solved) -> None:
    """Give the tests their `points` and `errors`, from a file in which their `loads` are solved."""
    for test, reached in zip(drawn, solved.reached(), strict=True):
        rows = reached[: len(_POINTS)]
        F, P, axes = solved.load[rows], solved.mean_stress[rows], test.curve.axes
        test.points = np.column_stack([(axes.T @ X @ axes)[:, *test.curve.driven] for X in (F, P)])
        loaded = np.abs(F - np.eye(3)).max(axis=(1, 2)) > 1e-9
        misfit, size = (np.linalg.norm(X[loaded], axis=(1, 2)) for X in (law.stress(F) - P, P))
        test.errors = misfit / size
