"""The law in uniaxial, biaxial and shear tests, out to the end of its range."""

from collections.abc import Sequence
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
_ONWARD = 1.8


@dataclass
class StandardTest:
    """A test in one sense: tension, compression or shear.

    Attributes:
        kind: "uniaxial", "biaxial" or "shear".
        title: that of both senses, such as "uniaxial along X₁".
        name: that of this one, such as "uniaxial compression along X₁".
        drawn: whether it gets finite-element points, and a picture.
        limit: the stretch, or amount of shear, at which the material buckles; None if it does not.
        points: the same, and the stress, of the finite elements: (k, 2).
        errors: ‖P − P̃‖ / ‖P‖ of the law at those, (k,).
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
        return self.kind == "shear"

    @property
    def is_compression(self) -> bool:
        return bool(self.values[-1] < self.values[0])

    @property
    def values(self) -> Floats:
        """The stretch, or the amount of shear, of each state."""
        return self.curve.F[:, *self.curve.driven]

    @property
    def states(self) -> Floats:
        """F in the axes of the cell."""
        return self.curve.in_cell_axes(self.curve.F)

    def value_at(self, stretch: Floats) -> float:
        """That of the state on the test that has this U."""
        C = self.curve.axes.T @ stretch @ stretch @ self.curve.axes
        return float(C[0, 1] if self.is_shear else np.sqrt(C[0, 0]))

    def place_of(self, value: float) -> int:
        """The last state short of a value."""
        way = np.abs(self.values - self.values[0])
        return max(0, int(np.searchsorted(way, abs(value - self.values[0]), side="right")) - 1)

    def ending_within(self, law: Hyperelastic) -> "StandardTest":
        """The test itself if the law's range holds it, or else a new one that ends sooner."""
        if law.reach(self.states).max() <= 1:
            return self
        curve = curve_in_range(
            law, self.kind, -1 if self.is_compression else 1, *self.curve.axes.T[:2]
        )
        return StandardTest(self.kind, self.title, self.name, curve, self.drawn, self.limit)

    def loads(self, onward: bool) -> Floats:
        """The states that finite elements are to solve. In compression, `onward` adds one outside.

        A range that was cut ends short of the onset, which that state then finds.
        """
        start, end = self.values[0], self.values[-1]
        if self.limit is not None and abs(self.limit - start) < abs(end - start):
            end = self.limit
        states = self.states[[self.place_of(start + share * (end - start)) for share in _POINTS]]
        if onward and self.is_compression:
            return np.vstack([states, scaled(states[-1:], _ONWARD, axial=True)])
        return states


def _axes(moduli: CellModuli) -> tuple[int, int, int]:
    """The softest axis, the stiffest, and the third. Of axes that are alike, X₁ and X₃."""
    soft = int(np.argmax(moduli.young < 1.2 * moduli.young.min()))
    stiff = max({0, 1, 2} - {soft}, key=lambda axis: moduli.young[axis] * (1 + 0.1 * axis))
    return soft, stiff, 3 - soft - stiff


def _loses_ellipticity_at(law: Hyperelastic, tests: list[StandardTest]) -> None:
    ends = np.cumsum([len(test.values) for test in tests])
    found = np.split(law.ellipticity(np.vstack([test.states for test in tests])), ends[:-1])
    for test, least in zip(tests, found, strict=True):
        if k := int((least <= 0).argmax()):
            test.limit = float(np.interp(0, least[[k, k - 1]], test.values[[k, k - 1]]))


def standard_tests(law: Hyperelastic, moduli: CellModuli) -> list[StandardTest]:
    """Each with its `limit` where the law loses ellipticity. All stresses not named are zero."""
    soft, stiff, third = _axes(moduli)
    plane, tests = sorted((soft, third)), []

    def add(test: str, title: str, name: str, sign: int, axes: list[int], drawn: bool) -> None:
        curve = curve_in_range(law, test, sign, *np.eye(3)[axes])
        tests.append(StandardTest(test, title, name, curve, drawn))

    for sign, sense in ((-1, "compression"), (1, "tension")):
        for axis in range(3):
            where, axes = f"along {_AXES[axis]}", [axis, (axis + 1) % 3]
            add(
                "uniaxial",
                f"uniaxial {where}",
                f"uniaxial {sense} {where}",
                sign,
                axes,
                axis != third,
            )
        where = f"along {_AXES[plane[0]]} and {_AXES[plane[1]]}"
        add("biaxial", f"equibiaxial {where}", f"equibiaxial {sense} {where}", sign, plane, True)
    for slip, across in (plane, (stiff, soft)):
        name = f"simple shear along {_AXES[slip]} across {_AXES[across]}"
        add("shear", name, name, 1, [slip, across], True)
    _loses_ellipticity_at(law, tests)
    return tests


def curve_errors(tests: Sequence[StandardTest]) -> dict[str, Floats]:
    """The law's relative errors at the finite-element points of all the tests, by measure."""
    return {"law_stress": np.concatenate([[], *(test.errors for test in tests)])}


def add_points(law: Hyperelastic, drawn: list[StandardTest], solved: Solved) -> None:
    """Give the tests the results of their `loads`, which are the paths of a solved file."""
    for number, test in enumerate(drawn):
        rows = np.flatnonzero((solved.path == number) & solved.converged)[: len(_POINTS)]
        F, P, axes = solved.load[rows], solved.mean_stress[rows], test.curve.axes
        test.points = np.column_stack([(axes.T @ X @ axes)[:, *test.curve.driven] for X in (F, P)])
        loaded = np.abs(F - np.eye(3)).max(axis=(1, 2)) > 1e-9
        misfit, size = (np.linalg.norm(X[loaded], axis=(1, 2)) for X in (law.stress(F) - P, P))
        test.errors = misfit / size
