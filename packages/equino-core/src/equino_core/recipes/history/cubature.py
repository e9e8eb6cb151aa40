"""Empirical cubature for products of modes, which never forms the products."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from rve_mechanics.tensors import Floats, Integers, Reals

_EXACT = 3e-7  # relative: what modes in single precision allow


@dataclass(frozen=True, eq=False)
class Products:
    """The a × b integrands Σ_c left[x, c, i] right[x, c, j] at points x, and their integrals."""

    left: Reals
    right: Reals
    integrals: Floats

    def dotted(self, matrix: Floats) -> Reals:
        """Each point's integrands, contracted with a matrix (a, b)."""
        image = self.left.reshape(-1, len(matrix)) @ matrix.astype(self.left.dtype)
        return np.vecdot(image.reshape(len(self.left), -1), self.right.reshape(len(self.left), -1))

    def at(self, points: Sequence[int]) -> tuple[Floats, Floats]:
        return self.left[points].astype(float), self.right[points].astype(float)

    def missed(self, points: Sequence[int], weights: Floats) -> Floats:
        """What a rule leaves of the integrals."""
        left, right = self.at(points)
        return self.integrals - np.tensordot(left * weights[:, None, None], right, ([0, 1], [0, 1]))

    def overlaps(self, points: Sequence[int]) -> tuple[Floats, float]:
        """The last point's integrands, dotted with those of each point and with the integrals."""
        left, right = self.at(points)
        of_points = ((left @ left[-1].T) * (right @ right[-1].T)).sum(axis=(1, 2))
        return of_points, float(np.vdot(left[-1] @ self.integrals, right[-1]))


def _positive_weights(gram: Floats, right: Floats) -> Floats:
    factor = cholesky(gram + 1e-13 * np.diag(gram.diagonal()), lower=True, check_finite=False)
    image = solve_triangular(factor, right, lower=True, check_finite=False)
    weights = solve_triangular(factor.T, image, check_finite=False)
    return weights if weights.min() > 0 else nnls(factor.T, image, maxiter=30 * len(image))[0]


def product_cubature(families: Sequence[Products], count: int) -> tuple[Integers, Floats]:
    """Up to `count` points with positive weights, by non-negative orthogonal matching pursuit.

    Each next point is that whose integrands best match what the rule so far misses. The weights
    make the sum of the squared errors of all the integrals least.
    """
    lengths = sum(
        ((f.left @ f.left.mT) * (f.right @ f.right.mT)).sum(axis=(1, 2)) for f in families
    )
    size = sum(np.sum(family.integrals**2) for family in families)
    points, weights, gram, right = list[int](), np.zeros(0), np.zeros((0, 0)), np.zeros(0)
    for _ in range(3 * count):
        missed = [family.missed(points, weights) for family in families]
        if len(points) == count or sum(np.sum(m**2) for m in missed) < _EXACT**2 * size:
            break
        match = sum(f.dotted(m) for f, m in zip(families, missed, strict=True)) / np.sqrt(lengths)
        match[points] = 0
        if not match.max() > 0:
            break
        points.append(int(match.argmax()))
        rows, rights = zip(*(family.overlaps(points) for family in families), strict=True)
        gram, right = np.pad(gram, (0, 1)), np.append(right, sum(rights))
        gram[-1] = gram[:, -1] = sum(rows)
        weights = _positive_weights(gram, right)
        kept = np.flatnonzero(weights > 0)
        points, weights = [points[k] for k in kept], weights[kept]
        gram, right = gram[np.ix_(kept, kept)], right[kept]
    return np.array(points), weights
