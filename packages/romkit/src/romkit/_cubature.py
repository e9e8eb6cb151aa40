"""Empirical cubature: a greedy, sparse rule with positive weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit._arrays import Floats, Indices, check_count
from romkit._decomposition import pod
from romkit._selection import as_points


@dataclass(frozen=True, eq=False)
class Cubature:
    """A quadrature rule on a few `points`, with positive `weights`.

    For any f in the span of the integrands and the constant, the integral is off by at most
    `error` · √(∫1 · ∫f²).
    """

    points: Indices
    weights: Floats
    error: float


def cubature(
    integrands: Any, weights: Any = None, count: int | None = None, *, tolerance: float = 1e-12
) -> Cubature:
    """Return a few points of a quadrature rule, with new weights that integrate some functions.

    The new rule also integrates the constant. Points are added greedily, and at most one is needed
    for each function. Raises ValueError for bad arguments.

    Args:
        integrands: k functions at the points, (points, k) or (points, components, k). They are
            usually the modes of an integrand's snapshots.
        weights: the weights of the full rule, (points,). By default they are ones.
        count: the most points to take.
        tolerance: no more points are added once the `error` of the rule is at most this.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> rule = cubature(X)
    >>> len(rule.points), np.allclose(rule.weights @ X[rule.points], X.sum(axis=0))
    (4, True)
    """
    from scipy.optimize import nnls  # loads slowly, and no other function needs it

    blocks = as_points(integrands)
    w = np.ones(len(blocks)) if weights is None else np.asarray(weights, dtype=np.float64)
    if w.shape != blocks.shape[:1] or not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
        raise ValueError(f"weights must be {len(blocks)} numbers, not negative and not all zero")
    if not tolerance >= 0:
        raise ValueError(f"tolerance is {tolerance}; it must not be negative")
    most = len(w) if count is None else check_count(count, "count", len(w))
    functions = np.column_stack([np.ones(len(w)), blocks.reshape(len(w), -1)])
    if not np.isfinite(functions).all():
        raise ValueError("the integrands hold NaN or an infinity")
    functions /= np.maximum(np.abs(functions).max(axis=0), np.finfo(float).tiny)
    fractions = w / w.sum()
    basis = pod(functions, weights=fractions).modes
    means, lengths = fractions @ basis, np.linalg.norm(basis, axis=1)
    points, found, residual = np.zeros(0, np.intp), np.zeros(0), means
    while len(points) < most and np.linalg.norm(residual) > tolerance:
        alignment = np.where(w > 0, basis @ residual / lengths, -np.inf)
        alignment[points] = -np.inf
        trial = np.append(points, alignment.argmax())
        fit = nnls(basis[trial].T, means, maxiter=30 * len(trial))[0]
        left = means - fit @ basis[trial]
        if not np.isfinite(alignment.max()) or left @ left >= residual @ residual:
            break
        points, found, residual = trial[fit > 0], fit[fit > 0], left
    return Cubature(points, found * w.sum(), float(np.linalg.norm(residual)))
