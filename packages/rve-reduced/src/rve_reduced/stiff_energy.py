"""The stiff part of a rubber's energy, which is kept apart from the polynomial of log U.

Its stages run on floats and on traced numbers. Their first argument is `StiffEnergy.table`.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, cofactor, determinant, volume_curvature
from rve_mechanics.tracing.arrays import Array, maximum, sqrt, tanh_of_positive, where
from rve_mechanics.tracing.layout import Layout
from rve_reduced.jets import dot, outer, triangle

DEGREE = 4
UNBOUNDED = 1e30
_POWERS = np.arange(DEGREE + 1)
_QUADRATIC = np.add.outer(_POWERS, _POWERS) <= 2
_DIFFERENTIATION = np.diag(_POWERS[1:], k=1)  # of the powers of a variable
_AXIAL = np.diag([0.0, 0, 1] * 3)  # picks F e₃ from the entries of F
_ROW = Layout(coefficients=_QUADRATIC.shape, bounds=(2, 2), buckling=())
NO_TABLE = np.zeros((0, _ROW.size))
"""The table of a law without a stiff part."""


@dataclass(frozen=True, eq=False)
class StiffEnergy:
    """S = Σ cᵢₖ xⁱ sᵏ, with x = J − 1 and s = λ₃ − 1 = ‖F e₃‖ − 1.

    Attributes:
        coefficients: c, (5, 5).
        bulk: the cell's bulk modulus κ, which is a pressure over the change of volume it causes.
        buckles: whether the force of shortened fibres levels off below the lower bound of s. Along
            a ray of log U fibres can shorten and lengthen again, and S would otherwise fall.
    """

    coefficients: Floats
    bulk: float
    buckles: bool = True

    def table(self, bounds: Floats) -> Floats:
        """Return the table of the stages, which has one row in the layout `_ROW`.

        Beyond the `bounds` (2, 2) of x and of s, the terms above the second degree level off,
        because they could make the energy fall.
        """
        buckling = bounds[1, 0] if self.buckles else -UNBOUNDED
        return np.concatenate([self.coefficients, bounds, buckling], axis=None)[None]


def _powers(u: Array, first: Array, second: Array) -> Array:
    """Return the powers of u with two derivatives (n, 3, 5), from u, u′ and u″, each (n, 1)."""
    powers = np.hstack([u**k for k in _POWERS.tolist()])
    slopes = powers @ _DIFFERENTIATION
    bends = slopes @ _DIFFERENTIATION * first**2 + slopes * second
    return np.stack([powers, slopes * first, bends], axis=1)


def _levelled(u: Array, bounds: Array) -> Array:
    """Return the `_powers` of u, which beyond the bound b is replaced by b (1 + tanh(u/b − 1))."""
    bound = where(u, bounds[:, 1:], bounds[:, :1])
    t = tanh_of_positive(u / bound - 1)
    return _powers(where(t, bound * (1 + t), u), 1 - t * t, -2 * t * (1 - t * t) / bound)


def _buckled(s: Array, low: Array) -> Array:
    """Return the `_powers` of s, which below the bound b < 0 is replaced by b √y.

    With r = s/b, y = 5r/2 − 5/3 + 1/(6r³). It joins r² with two derivatives and ends in a line, so
    that a force in s levels off.
    """
    r = maximum(s / low, 1.0)
    inverse = 1 / r
    root = sqrt(2.5 * r - 5 / 3 + inverse**3 / 6)
    slope = (1.25 - 0.25 * inverse**4) / root
    return _powers(where(r - 1, low * root, s), slope, (inverse**5 - slope**2) / (low * root))


def _gradients(F: Array) -> tuple[Array, Array, Array]:
    """Return the derivatives (n, 9) of J and of λ₃ by F (n, 9), and λ₃ (n, 1)."""
    length = sqrt(dot(F[:, 2::3], F[:, 2::3]))
    return np.stack(cofactor(F.T), axis=1), F @ _AXIAL / length, length


def stiff_derivatives(table: Array, _: Array, F: Array) -> Array:
    """Return S and its derivatives (n, 9). The entry 3 i + k is ∂ⁱ⁺ᵏS/∂xⁱ∂sᵏ."""
    row = _ROW.split(table)
    c, bounds = row["coefficients"], row["bounds"]
    x, s = determinant(F.T)[:, None] - 1, _gradients(F)[2] - 1
    quadratic = _powers(x, 1.0, 0.0) @ (c * _QUADRATIC) @ _buckled(s, row["buckling"]).mT
    higher = _levelled(x, bounds[:, 0]) @ (c * ~_QUADRATIC) @ _levelled(s, bounds[:, 1]).mT
    return (quadratic + higher).reshape(-1, 9)


def add_stiff_stress(_: Array, P: Array, derivatives: Array, F: Array) -> Array:
    """Return P (n, 9) plus ∂S/∂F, from the `stiff_derivatives`."""
    S = derivatives.reshape(-1, 3, 3, 1)
    of_volume, of_length, _ = _gradients(F)
    return P + S[:, 1, 0] * of_volume + S[:, 0, 1] * of_length


def add_stiff_tangent(_: Array, A: Array, derivatives: Array, F: Array) -> Array:
    """Return the upper triangle A (n, 45) plus that of ∂²S/∂F², from the `stiff_derivatives`."""
    S = derivatives.reshape(-1, 3, 3, 1)
    of_volume, of_length, length = _gradients(F)
    across = S[:, 0, 1] / length
    by_volume = S[:, 2, 0] * of_volume + S[:, 1, 1] * of_length
    by_length = S[:, 1, 1] * of_volume + (S[:, 0, 2] - across) * of_length
    curvature = volume_curvature(S[:, 1, 0] * F) + across[..., None] * _AXIAL
    return A + triangle(curvature + outer(by_volume, of_volume) + outer(by_length, of_length))
