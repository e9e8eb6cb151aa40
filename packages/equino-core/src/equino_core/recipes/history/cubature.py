"""Empirical cubature for integrands that are products of modes, without forming the products.

With a hundred modes on each side there are 10⁴ integrands at each point, which is too many for
`romkit.cubature`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from rve_mechanics.tensors import Floats, Integers, Reals

_EXACT = 3e-7  # the least relative error that modes in single precision allow


@dataclass(frozen=True, eq=False)
class Products:
    """The a × b integrands f_ij(x) = Σ_c left[x, c, i] right[x, c, j] at the candidate points x.

    Attributes:
        left: the first factors, (points, c, a).
        right: the second factors, (points, c, b).
        integrals: the exact integrals, (a, b).
    """

    left: Reals
    right: Reals
    integrals: Floats

    def dotted(self, matrix: Floats) -> Reals:
        """Return Σ f_ij `matrix`_ij at each point."""
        image = self.left.reshape(-1, len(matrix)) @ matrix.astype(self.left.dtype)
        return np.vecdot(image.reshape(len(self.left), -1), self.right.reshape(len(self.left), -1))

    def at(self, points: Sequence[int]) -> tuple[Floats, Floats]:
        """Return both factors at some points, in double precision."""
        return self.left[points].astype(float), self.right[points].astype(float)

    def residual(self, points: Sequence[int], weights: Floats) -> Floats:
        """Return the error (a, b) of the rule with these points and weights, as exact − rule."""
        left, right = self.at(points)
        return self.integrals - np.tensordot(left * weights[:, None, None], right, ([0, 1], [0, 1]))

    def overlaps(self, points: Sequence[int]) -> tuple[Floats, float]:
        """Return the new row of the normal equations, for the last of these points.

        Its integrands are dotted with those of each point, and with the integrals.
        """
        left, right = self.at(points)
        of_points = ((left @ left[-1].T) * (right @ right[-1].T)).sum(axis=(1, 2))
        return of_points, float(np.vdot(left[-1] @ self.integrals, right[-1]))


def _positive_weights(gram: Floats, right: Floats) -> Floats:
    """Return the least-squares weights from the normal equations, with none negative."""
    factor = cholesky(gram + 1e-13 * np.diag(gram.diagonal()), lower=True, check_finite=False)
    image = solve_triangular(factor, right, lower=True, check_finite=False)
    weights = solve_triangular(factor.T, image, check_finite=False)
    return weights if weights.min() > 0 else nnls(factor.T, image, maxiter=30 * len(image))[0]


def product_cubature(groups: Sequence[Products], count: int) -> tuple[Integers, Floats]:
    """Return up to `count` points and their positive weights.

    The method is non-negative orthogonal matching pursuit. The next point is always the one whose
    integrands best match the residual of the rule so far. The weights minimize the sum of the
    squared errors of all the integrals.
    """
    lengths = sum(((g.left @ g.left.mT) * (g.right @ g.right.mT)).sum(axis=(1, 2)) for g in groups)
    size = sum(np.sum(group.integrals**2) for group in groups)
    points, weights, gram, right = list[int](), np.zeros(0), np.zeros((0, 0)), np.zeros(0)
    for _ in range(3 * count):
        residuals = [group.residual(points, weights) for group in groups]
        if len(points) == count or sum(np.sum(m**2) for m in residuals) < _EXACT**2 * size:
            break
        match = sum(g.dotted(m) for g, m in zip(groups, residuals, strict=True)) / np.sqrt(lengths)
        match[points] = 0
        if not match.max() > 0:
            break
        points.append(int(match.argmax()))
        rows, rights = zip(*(group.overlaps(points) for group in groups), strict=True)
        gram, right = np.pad(gram, (0, 1)), np.append(right, sum(rights))
        gram[-1] = gram[:, -1] = sum(rows)
        weights = _positive_weights(gram, right)
        kept = np.flatnonzero(weights > 0)
        points, weights = [points[k] for k in kept], weights[kept]
        gram, right = gram[np.ix_(kept, kept)], right[kept]
    return np.array(points), weights
