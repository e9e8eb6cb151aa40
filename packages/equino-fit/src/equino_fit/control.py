"""Mixed control in a simulated test: Newton's method on the components of F that are free."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equino_fit.measurement import Measurement
from homogenize.analysis.cutting import stretch_between
from rve_mechanics.tensors import Booleans, Floats

_DIAGONAL = np.eye(3, dtype=bool).ravel()
_LONGEST = 0.2  # correction of a logarithmic stretch, or of a shear


def logarithmic(F: Floats) -> Floats:
    """F (n, 9), with the logarithms of its diagonal where those are positive.

    In a standard test F is triangular, so a line in these keeps ln J linear, as rubber needs.
    """
    return np.where(_DIAGONAL, np.log(np.maximum(F, 1e-300)), F)


def moved(F: Floats, change: Floats) -> Floats:
    """F after this change of its `logarithmic` form."""
    return np.where(_DIAGONAL, F * np.exp(change * _DIAGONAL), F + change)


@dataclass(frozen=True, eq=False)
class Controls:
    """The states of several tests, end to end, each in the axes of its test.

    Attributes:
        F: (n, 9), as prescribed.
        free: (n, 9).
        turn: (n, 9, 9), from a tensor in the axes of the test to those of the cell.
        true: (n,), whether Cauchy's stress is measured.
        test: (n,), the number of each state's test.
    """

    F: Floats
    free: Booleans
    turn: Floats
    true: Booleans
    test: np.ndarray

    @classmethod
    def of(cls, tests: Sequence[Measurement]) -> "Controls":
        test = np.repeat(np.arange(len(tests)), [len(each.F) for each in tests])
        return cls(
            np.concatenate([each.F for each in tests]),
            np.array([each.free for each in tests])[test],
            np.array([np.kron(each.axes, each.axes) for each in tests])[test],
            np.array([each.true for each in tests])[test],
            test,
        )

    def rows(self, rows: np.ndarray) -> "Controls":
        return Controls(*(values[rows] for values in vars(self).values()))

    def in_cell_axes(self, F: Floats) -> Floats:
        """Turn F (n, 9) from the axes of the tests to those of the cell, as (n, 3, 3)."""
        return (self.turn @ F[..., None]).reshape(-1, 3, 3)

    def in_test_axes(self, P: Floats, A: Floats) -> tuple[Floats, Floats]:
        """P (n, 9) and A (n, 9, 9), from those in the axes of the cell."""
        back = self.turn.mT
        return (back @ P.reshape(-1, 9, 1))[..., 0], back @ A.reshape(-1, 9, 9) @ self.turn

    def relaxing(self, P: Floats, A: Floats) -> Floats:
        """The changes (n, 9, k) of the free components that undo the stresses P (n, 9, k) there."""
        free = self.free[:, :, None]
        return -np.linalg.solve(np.where(free & free.mT, A, np.eye(9)), np.where(free, P, 0.0))

    def linear_guess(self, A: Floats) -> Floats:
        """F (n, 9), if its `logarithmic` form followed the cell's tangent at rest, A (9, 9)."""
        A = self.turn.mT @ A @ self.turn
        given = np.where(self.free.any(axis=1, keepdims=True), logarithmic(self.F), 0.0)
        return moved(self.F, self.relaxing(A @ given[..., None], A)[..., 0])

    def partway(self, before: Floats, last: Floats, fraction: float) -> Floats:
        """F (n, 9) at a `fraction` of the way to these states from those `before` them.

        The free components are those of `last`. The way is a straight line in the `logarithmic`
        form for a standard test, whose F is triangular, and otherwise in log U.
        """
        if fraction == 1:
            return np.where(self.free, last, self.F)
        ends = np.array([before, self.F]).reshape(2, -1, 3, 3)
        if np.tril(ends, -1).any() or (ends.diagonal(axis1=2, axis2=3) <= 0).any():
            return stretch_between(ends[0], ends[1], fraction).reshape(-1, 9)
        way = logarithmic(self.F) - logarithmic(before)
        return np.where(self.free, last, moved(before, fraction * way))

    def corrected(self, F: Floats, P: Floats, A: Floats) -> tuple[Floats, Floats, Floats]:
        """F after a step of Newton's method, the P that it expects there, and the step's size."""
        change = self.relaxing(P[..., None], A)
        step = np.divide(change[..., 0], F, out=change[..., 0].copy(), where=_DIAGONAL & self.free)
        size = np.abs(step).max(axis=1)
        step *= (_LONGEST / np.maximum(size, _LONGEST))[:, None]
        return moved(F, step), P + (A @ change)[..., 0], size

    def measured(self, F: Floats, P: Floats) -> Floats:
        """The stress (n, 9) in the measure of each test: P, or σ = P Fᵀ/J."""
        F, nominal = F.reshape(-1, 3, 3), P.reshape(-1, 3, 3)
        cauchy = (nominal @ F.mT / np.linalg.det(F)[:, None, None]).reshape(-1, 9)
        return np.where(self.true[:, None], cauchy, P)
