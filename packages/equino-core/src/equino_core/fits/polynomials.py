"""Least-squares fits of polynomials in log U, with their terms at the identity pinned."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve
from scipy.special import factorial

from rve_mechanics.tensors import MANDEL, Floats, Integers, to_mandel
from rve_reduced.polynomial import Polynomial, monomials, raised

_RIDGE = 1e-11
_RIDGES = (1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_FOLDS, _FOLDS_TRIED = 6, 2


def weighted_features(
    strain: Floats, degree: int, factors: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The monomials of each state and its weight.

    The weight makes errors relative, and falls once more far out, where the paths crowd. It is
    multiplied by the `factors` (n, 1).
    """
    size = np.linalg.norm(strain, axis=1, keepdims=True)
    weights = factors / np.maximum(size, 1e-3 * size.max()) / np.maximum(size / size.max(), 0.2)
    return monomials(degree)(strain) * weights, weights


def _regularized(normal: Floats, right: Floats, degrees: Any, extent: float) -> Floats:
    """Solve normal equations. Terms that the states do not determine come out near zero."""
    scale = extent**-degrees
    scaled = normal * scale * scale[:, None]
    ridge = _RIDGE * (scaled.diagonal() + 1e-6 * scaled.diagonal().max())
    unit = 1 / np.sqrt(scaled.diagonal() + ridge)
    system = (scaled + np.diag(ridge)) * unit * unit[:, None]
    scale = (scale * unit)[:, None]
    return scale * solve(system, scale * right, assume_a="pos", check_finite=False)


def bombieri_scales(powers: Integers, extent: float) -> Floats:
    """Factors that make monomials orthonormal in Bombieri's norm, on a ball of this radius."""
    degrees = powers.sum(axis=1)
    return np.sqrt(factorial(degrees) / factorial(powers).prod(axis=1)) / extent**degrees


class BranchFit:
    """Polynomials near `values` (n, outputs) at the `strain` (n, 6), by weighted least squares.

    They vanish at zero, with the derivative `sensitivity` (6, outputs). A ridge holds down the
    terms that the states determine badly, which else swing widely in the corners of the range. It
    is on Bombieri's norm, which no rotation changes.
    """

    def __init__(
        self,
        strain: Floats,
        values: Floats,
        sensitivity: Floats,
        degree: int,
        state_weights: Floats,
    ) -> None:
        powers, self._sensitivity = monomials(degree).powers[7:], sensitivity
        degrees = powers.sum(axis=1)
        self._scale = bombieri_scales(powers, np.linalg.norm(strain, axis=1).max())
        features, weights = weighted_features(strain, degree)
        self._X = features[:, 7:] * state_weights[:, None] * self._scale
        self._Y = (values - strain @ sensitivity) * weights * state_weights[:, None]
        self._normal, self._right = self._X.T @ self._X, self._X.T @ self._Y
        self._unit = self._normal.diagonal()[degrees == 2].mean()

    def _solve(self, normal: Floats, right: Floats, ridge: float) -> Floats:
        shifted = normal.copy().T  # it is symmetric, and so now in LAPACK's order
        shifted[np.diag_indices(len(shifted))] += ridge * self._unit
        factor = cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
        return cho_solve(factor, right, check_finite=False)

    def best_ridge(self, groups: Integers, outputs: slice) -> float:
        """The one with which these outputs are best predicted for `groups` of states left out.

        The search goes downhill from the middle of the list.
        """
        folds = []
        for left_out in (groups % _FOLDS == fold for fold in range(_FOLDS_TRIED)):
            X, Y = self._X[left_out], self._Y[left_out, outputs]
            folds.append((X, Y, self._normal - X.T @ X, self._right[:, outputs] - X.T @ Y))

        @cache
        def error(k: int) -> float:
            fits = [self._solve(normal, right, _RIDGES[k]) for _, _, normal, right in folds]
            return sum(np.sum((X @ C - Y) ** 2) for (X, Y, *_), C in zip(folds, fits, strict=True))

        best = len(_RIDGES) // 2
        for way in (-1, 1):
            while 0 <= best + way < len(_RIDGES) and error(best + way) < error(best):
                best += way
        return _RIDGES[best]

    def polynomial(self, degree: int, ridge: float) -> Polynomial:
        """The fit of this degree, which is at most that of the whole."""
        terms = slice(len(monomials(degree).powers) - 7)
        higher = self._solve(self._normal[terms, terms], self._right[terms], ridge)
        rows = [0 * self._sensitivity[:1], self._sensitivity, self._scale[terms, None] * higher]
        return Polynomial(degree, np.vstack(rows))


def conjugate_stress(strain: Floats, P: Floats) -> Floats:
    """P : ∂U/∂e at U = exp e, the stress whose potential is the energy: (n, 6), (n, 3, 3)."""
    values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
    half_gap = (values[:, :, None] - values[:, None, :]) / 2
    middle = np.exp(values[:, None, :] + half_gap)
    quotient = middle * np.sinc(1j * half_gap / np.pi).real  # (λₐ − λᵦ) / (eₐ − eᵦ)
    return to_mandel(axes @ (axes.mT @ P @ axes * quotient) @ axes.mT)


def energy_equations(features: Floats, stress: Floats, degree: int) -> tuple[Floats, Floats]:
    """The normal equations for energies of this degree whose gradients are `stress` (n, 6, k).

    `features` are the monomials of one degree less. They and the stress are weighted alike.
    """
    terms, gram = monomials(degree), features.T @ features
    normal = np.zeros((len(terms.powers),) * 2)
    right = np.zeros((len(terms.powers), stress.shape[2]))
    for k, places in enumerate(raised(degree)):
        exponents = terms.powers[places, k]
        normal[np.ix_(places, places)] += gram * exponents * exponents[:, None]
        right[places] += exponents[:, None] * (features.T @ stress[:, k])
    return normal, right


def quadratic_energy(stiffness: Floats, degree: int) -> Floats:
    """The coefficients (terms, 1) of ½ e · `stiffness` e."""
    coefficients = np.zeros((len(monomials(degree).powers), 1))
    for k, places in enumerate(raised(degree)):
        coefficients[places[1:7], 0] += stiffness[k] / 2
    return coefficients


def fit_energy(
    strain: Floats, P: Floats, stiffness: Floats, degree: int, factors: Floats | float = 1.0
) -> Polynomial:
    """The energy with the Hessian `stiffness` (6, 6) at zero, whose stress is nearest to P.

    The `factors` (n, 1) scale the weights of the states.
    """
    stiffness, terms = (stiffness + stiffness.T) / 2, monomials(degree)
    features, weights = weighted_features(strain, degree - 1, factors)
    rest = (conjugate_stress(strain, P) - strain @ stiffness) * weights
    normal, right = energy_equations(features, rest[..., None], degree)
    coefficients, free = quadratic_energy(stiffness, degree), slice(terms.starts[3], None)
    coefficients[free] = _regularized(
        normal[free, free], right[free], terms.powers[free].sum(axis=1), np.abs(strain).max()
    )
    return Polynomial(degree, coefficients)
