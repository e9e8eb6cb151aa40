"""Coordinates of a stretch in which the thin range of a rubber is a box of ordinary proportions.

Rubber keeps its volume, and stiff fibres their length, to a few parts in ten thousand. The stress
follows J − 1 and λ₃ − 1 with huge moduli, so these must be coordinates themselves: no polynomial of
log U gives them closely enough.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.reduced.polynomial import Polynomial
from rve_mechanics.tensors import MANDEL, Floats, green_strain, stretch_of, to_mandel

_TRACE = np.array([1.0, 1, 1, 0, 0, 0])
_ACROSS = np.array([1.0, 1, 0, 0, 0, 0]) / 2
_AXIAL = np.array([0.0, 0, 1, 0, 0, 0]) - _ACROSS  # it keeps the volume
_THIN_EXTENT = 0.25
"""That of a thin coordinate, over that of the others. A fit then holds down its high powers."""


def _principal(E: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and axes of C − I, from Green's strain (..., 6)."""
    return np.linalg.eigh(2 * np.tensordot(E, MANDEL, axes=1))


def _straightened(E: Floats, axial: bool) -> Floats:
    excess, axes = _principal(E)
    logs = np.log1p(excess) / 2
    e, log_J = to_mandel(axes * logs[..., None, :] @ axes.mT), logs.sum(axis=-1, keepdims=True)
    e += (np.expm1(log_J) - log_J) * (_ACROSS if axial else _TRACE / 3)
    if axial:
        e += (np.expm1(np.log1p(2 * E[..., 2:3]) / 2) - e[..., 2:3]) * _AXIAL
    return e


def straight_strain(F: Floats, axial: bool) -> Floats:
    """log U, but with the trace J − 1 and, if `axial`, the component 33 λ₃ − 1 = ‖F e₃‖ − 1.

    (..., 3, 3) -> (..., 6). At small strain it is log U.

    >>> straight_strain(np.diag([2.0, 1, 1.5]), axial=True)[2].round(12).item()
    0.5
    """
    return _straightened(green_strain(F), axial)


def stretch_of_straight(strain: Floats, axial: bool) -> Floats:
    """The U (..., 3, 3) that has this `straight_strain` (..., 6)."""
    change = (strain @ _TRACE)[..., None]
    e = strain + (np.log1p(change) - change) * (_ACROSS if axial else _TRACE / 3)
    if not axial:
        return stretch_of(e)
    goal = np.log1p(strain[..., 2:3])
    for _ in range(20):  # Newton's method on ln λ₃
        logs, axes = np.linalg.eigh(np.tensordot(e, MANDEL, axes=1))
        stretches, along = np.exp(logs), axes[..., 2, :]
        square = ((stretches * along) ** 2).sum(axis=-1, keepdims=True)
        if np.abs(miss := goal - np.log(square) / 2).max(initial=0) < 1e-13:
            break
        gap = logs[..., :, None] - logs[..., None, :] + 1e-100
        dyad = (stretches * along)[..., :, None] * (stretches * along)[..., None, :]
        turned = axes.mT @ np.tensordot(_AXIAL, MANDEL, axes=1) @ axes
        slope = (dyad * turned * np.sinh(gap) / gap).sum(axis=(-2, -1))[..., None] / square
        e = e + miss / slope * _AXIAL
    return stretch_of(e)


@dataclass(frozen=True, eq=False)
class Chart:
    """z = `straight_strain` times a `matrix` (6, 6), which magnifies the thin directions."""

    matrix: Floats
    axial: bool

    @classmethod
    def around(cls, states: Floats, axial: bool | None = None) -> "Chart":
        """The chart for these states (n, 3, 3). Left out, `axial` is whether λ₃ varies little."""
        if axial is None:
            strain = straight_strain(states, True)
            axial = bool(np.abs(strain[:, 2]).max() < _THIN_EXTENT * np.abs(strain).max())
        strain, matrix = straight_strain(states, axial), np.eye(6)
        matrix[:3, :3] = np.array([[1, -1, 0], [1, 1, 1], [-1, -1, 2]]).T / np.sqrt([2, 3, 6])
        if axial:
            matrix[:, 2] = np.eye(6)[2]
        extents = np.abs(strain @ matrix).max(axis=0)
        for thin in (1, 2) if axial else (1,):
            matrix[:, thin] *= np.clip(
                _THIN_EXTENT * extents.max() / (extents[thin] + 1e-30), 1, 1e7
            )
        return cls(matrix, axial)

    @property
    def thin(self) -> int:
        """The number of coordinates that are magnified."""
        return int(np.sum(np.linalg.norm(self.matrix, axis=0) > 2))

    def __call__(self, F: Floats) -> Floats:
        """(..., 3, 3) -> (..., 6)"""
        return self.of_green(green_strain(F))

    def of_green(self, E: Floats) -> Floats:
        """z from Green's strain, (..., 6) -> (..., 6)."""
        return _straightened(E, self.axial) @ self.matrix

    def jacobian(self, E: Floats) -> Floats:
        """∂z/∂E, (n, 6) -> (n, 6, 6)."""
        excess, axes = _principal(E)
        ratio = (excess[:, :, None] - excess[:, None]) / (1 + excess[:, None]) + 1e-100
        gain = np.log1p(ratio) / ratio / (1 + excess[:, None])  # of log U, in the principal axes
        turned = (axes.mT[:, None] @ MANDEL @ axes[:, None]).reshape(-1, 6, 9)
        rates = turned * gain.reshape(-1, 1, 9) @ turned.mT
        change = np.expm1(np.log1p(excess).sum(axis=1, keepdims=True) / 2)
        rates += (change * (rates @ _TRACE))[..., None] * (_ACROSS if self.axial else _TRACE / 3)
        if self.axial:
            of_axial = np.eye(6)[2] / np.sqrt(1 + 2 * E[:, 2:3])
            rates += (of_axial - rates[..., 2])[..., None] * _AXIAL
        return (rates @ self.matrix).mT

    def sensitivity(self, by_strain: Floats) -> Floats:
        """A derivative (6, outputs) by the strain at the identity, as one by z."""
        return np.linalg.solve(self.matrix, by_strain)


@dataclass(frozen=True, eq=False)
class ChartPolynomial:
    """A branch net: a `polynomial` of the coordinates of a `chart`."""

    chart: Chart
    polynomial: Polynomial

    strain = staticmethod(green_strain)
    """Its input from F."""

    def __call__(self, E: Floats) -> Floats:
        """(n, 6) -> (n, outputs)."""
        return self.polynomial(self.chart.of_green(E))

    def with_jacobian(self, E: Floats) -> tuple[Floats, Floats]:
        """The outputs (n, outputs), and their derivatives (n, outputs, 6) by the inputs."""
        z = self.chart.of_green(E)
        by_z = self.polynomial.derivative()(z).reshape(len(E), -1, 6)
        return self.polynomial(z), by_z @ self.chart.jacobian(E)

    def followed_by(self, matrix: Floats) -> "ChartPolynomial":
        return ChartPolynomial(self.chart, self.polynomial.followed_by(matrix))
