"""The stiff part of a rubber's energy, which is kept apart from the polynomial of log U."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from rve_mechanics.tensors import Booleans, Floats, cofactor, determinant, volume_curvature

DEGREE = 4
UNBOUNDED = 1e30
_QUADRATIC = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)) <= 2

Mapped = tuple[Floats, Floats, Floats]
"""A function's values, and its first and second derivatives."""


def _levelled(u: Floats, low: float, high: float) -> Mapped:
    """u within its bounds; beyond the bound b it is b (1 + tanh(u/b − 1))."""
    bound = np.where(u < 0, low, high)
    t = np.tanh(np.maximum(u / bound - 1, 0))
    return np.where(t > 0, bound * (1 + t), u), 1 - t * t, -2 * t * (1 - t * t) / bound


def _buckled(s: Floats, low: float) -> Mapped:
    """s above the bound b < 0; below it b √y, with y = 5r/2 − 5/3 + 1/(6r³) and r = s/b.

    y joins r² with two derivatives and ends in a line, so that a force in s levels off.
    """
    r = np.maximum(s / low, 1)
    root = np.sqrt(2.5 * r - 5 / 3 + 1 / (6 * r**3))
    slope = (1.25 - 0.25 / r**4) / root
    return np.where(r > 1, low * root, s), slope, (1 / r**5 - slope**2) / (low * root)


def _of_mapped(table: Floats, x: Mapped, s: Mapped) -> Floats:
    """S, Sₓ, Sₛ, Sₓₓ, Sₓₛ and Sₛₛ (6, n) of a polynomial whose two arguments are mapped first."""
    S, Sx, Ss, Sxx, Sxs, Sss = (
        polyval2d(x[0], s[0], polyder(polyder(table, i, axis=0), k, axis=1))
        for i, k in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    )
    Sxx, Sss = Sxx * x[1] ** 2 + Sx * x[2], Sss * s[1] ** 2 + Ss * s[2]
    return np.array([S, Sx * x[1], Ss * s[1], Sxx, Sxs * x[1] * s[1], Sss])


@dataclass(frozen=True, eq=False)
class StiffEnergy:
    """S = Σ cᵢₖ xⁱ sᵏ, with the `coefficients` c (5, 5), x = J − 1 and s = λ₃ − 1 = ‖F e₃‖ − 1.

    `bulk` is the cell's bulk modulus κ: a pressure over the change of volume that it causes.

    Beyond the `bounds` (2, 2) of x and of s, the terms above the second degree level off, for they
    could turn the energy over. So does the force of shortened fibres, if it `buckles`:
    along a ray of log U they can shorten and lengthen again, and S would fall with their modulus.
    """

    coefficients: Floats
    bulk: float
    bounds: Floats = field(default_factory=lambda: np.array([[-UNBOUNDED, UNBOUNDED]] * 2))
    buckles: bool = True

    def is_beyond(self, F: Floats) -> Booleans:
        """Whether each state (n, 3, 3) lies outside the `bounds`."""
        both = np.array([np.linalg.det(F), np.linalg.norm(F[:, :, 2], axis=1)]).T - 1
        return ((both < self.bounds[:, 0]) | (both > self.bounds[:, 1])).any(axis=1)

    def _derivatives(self, x: Floats, s: Floats) -> Floats:
        of_x, of_s = self.bounds
        plain = x, np.ones_like(x), np.zeros_like(x)
        fibres = _buckled(s, of_s[0] if self.buckles else -UNBOUNDED)
        quadratic = _of_mapped(self.coefficients * _QUADRATIC, plain, fibres)
        higher = self.coefficients * ~_QUADRATIC
        return quadratic + _of_mapped(higher, _levelled(x, *of_x), _levelled(s, *of_s))

    def add(self, F: Floats, W: Floats, P: Floats, A: Floats) -> None:
        """Add S to W (n,), and its derivatives by F to P (n, 9) and to A (n, 9, 9) unless empty."""
        entries, length = F.reshape(-1, 9).T.copy(), np.linalg.norm(F[:, :, 2], axis=1)
        change, fibre = determinant(entries) - 1, F[:, :, 2] / length[:, None]
        S, pressure, tension, Sxx, Sxs, Sss = self._derivatives(change, length - 1)[..., None]
        rates = np.zeros((len(F), 2, 9))  # of J and of λ₃
        rates[:, 0], rates[:, 1, 2::3] = np.stack(cofactor(entries), axis=1), fibre
        W += S[:, 0]
        P += pressure * rates[:, 0] + tension * rates[:, 1]
        if len(A):
            A += rates.mT @ np.hstack([Sxx, Sxs, Sxs, Sss]).reshape(-1, 2, 2) @ rates
            A += volume_curvature(pressure * entries.T)
            across = np.eye(3) - fibre[:, :, None] * fibre[:, None]
            A[:, 2::3, 2::3] += (tension / length[:, None])[..., None] * across
