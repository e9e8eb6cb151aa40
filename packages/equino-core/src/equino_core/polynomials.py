"""Least-squares fits of polynomials in log U, with their terms at the identity pinned."""

from typing import Any

import numpy as np
from scipy.linalg import solve

from rve_contracts.branches import Polynomial, monomials, raised
from rve_contracts.tensors import MANDEL, Floats, to_mandel

_RIDGE = 1e-11


def _features(strain: Floats, degree: int) -> tuple[Floats, Floats]:
    """The monomials of each state and its weight.

    The weight makes errors relative, and falls once more far out, where the paths crowd.
    """
    size = np.linalg.norm(strain, axis=1, keepdims=True)
    weights = 1 / np.maximum(size, 1e-3 * size.max()) / np.maximum(size / size.max(), 0.2)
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


def fit_branch(strain: Floats, values: Floats, slopes: Floats, degree: int) -> Polynomial:
    """The polynomial through zero with these `slopes` (6, outputs), nearest to `values`."""
    features, weights = _features(strain, degree)
    free, degrees = features[:, 7:], monomials(degree).powers[7:].sum(axis=1)
    right = free.T @ ((values - strain @ slopes) * weights)
    higher = _regularized(free.T @ free, right, degrees, np.abs(strain).max())
    return Polynomial(degree, np.vstack([np.zeros((1, values.shape[1])), slopes, higher]))


def conjugate_stress(strain: Floats, P: Floats) -> Floats:
    """P : ∂U/∂e at U = exp e, the stress whose potential is the energy: (n, 6), (n, 3, 3)."""
    values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
    half_gap = (values[:, :, None] - values[:, None, :]) / 2
    middle = np.exp(values[:, None, :] + half_gap)
    quotient = middle * np.sinc(1j * half_gap / np.pi).real  # (λₐ − λᵦ) / (eₐ − eᵦ)
    return to_mandel(axes @ (axes.mT @ P @ axes * quotient) @ axes.mT)


def fit_energy(strain: Floats, P: Floats, stiffness: Floats, degree: int) -> Polynomial:
    """The energy with the Hessian `stiffness` (6, 6) at zero, whose stress is nearest to P."""
    stiffness = (stiffness + stiffness.T) / 2
    features, weights = _features(strain, degree - 1)
    gram = features.T @ features
    moments = features.T @ ((conjugate_stress(strain, P) - strain @ stiffness) * weights)
    terms = monomials(degree)
    normal, right = np.zeros((len(terms.powers),) * 2), np.zeros((len(terms.powers), 1))
    coefficients = np.zeros_like(right)
    for k, places in enumerate(raised(degree)):
        exponents = terms.powers[places, k]
        normal[np.ix_(places, places)] += gram * exponents * exponents[:, None]
        right[places, 0] += exponents * moments[:, k]
        coefficients[places[1:7], 0] += stiffness[k] / 2
    free = slice(terms.starts[3], None)
    coefficients[free] = _regularized(
        normal[free, free], right[free], terms.powers[free].sum(axis=1), np.abs(strain).max()
    )
    return Polynomial(degree, coefficients)
