"""Ridge regression with polynomials of the six strains, whose linear terms are prescribed."""

from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import factorial

from rve_mechanics.tensors import Floats, Integers
from rve_reduced.polynomial import Polynomial, monomials

_RIDGES = (1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_FOLDS, _FOLDS_TRIED = 6, 2  # cross-validation leaves out a sixth of the paths, twice


def weighted_features(
    strain: Floats, degree: int, factors: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """Return the weighted monomials (n, terms) of the strains (n, 6), and the weights (n, 1).

    With s = ‖strain‖, the weight is `factors` / (s max(s / s_max, 0.2)). The first divisor makes
    errors relative. The second lowers the weight of large strains, where the paths crowd.
    """
    size = np.linalg.norm(strain, axis=1, keepdims=True)
    weights = factors / np.maximum(size, 1e-3 * size.max()) / np.maximum(size / size.max(), 0.2)
    return monomials(degree)(strain) * weights, weights


def bombieri_scales(powers: Integers, extent: float) -> Floats:
    """Return the factors that make monomials orthonormal in Bombieri's norm.

    For the exponents α (terms, 6) in `powers`, the factor is √(|α|!/α!) / `extent`^|α|, where
    `extent` is the radius of the range. This norm does not change when the strain axes are rotated.
    """
    degrees = powers.sum(axis=1)
    return np.sqrt(factorial(degrees) / factorial(powers).prod(axis=1)) / extent**degrees


class BranchFit:
    """A weighted least-squares fit of polynomials that vanish at zero strain.

    A ridge on Bombieri's norm holds down the terms that the states determine badly. Without it,
    those terms swing widely in the corners of the range.

    Args:
        strain: the inputs, (n, 6).
        values: the outputs to fit, (n, outputs).
        sensitivity: the prescribed derivative at zero strain, (6, outputs).
        degree: the highest degree that will be asked for.
        factors: a factor on the weight of each state, (n,).
    """

    def __init__(
        self, strain: Floats, values: Floats, sensitivity: Floats, degree: int, factors: Floats
    ) -> None:
        powers, self._sensitivity = monomials(degree).powers[7:], sensitivity
        degrees = powers.sum(axis=1)
        self._scale = bombieri_scales(powers, np.linalg.norm(strain, axis=1).max())
        features, weights = weighted_features(strain, degree)
        self._X = features[:, 7:] * factors[:, None] * self._scale
        self._Y = (values - strain @ sensitivity) * weights * factors[:, None]
        self._normal, self._right = self._X.T @ self._X, self._X.T @ self._Y
        self._unit = self._normal.diagonal()[degrees == 2].mean()

    def _solve(self, normal: Floats, right: Floats, ridge: float) -> Floats:
        """Solve the normal equations, with this weight of the ridge."""
        shifted = normal.copy().T  # the matrix is symmetric, and its transpose is in LAPACK's order
        shifted[np.diag_indices(len(shifted))] += ridge * self._unit
        factor = cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)
        return cho_solve(factor, right, check_finite=False)

    def best_ridge(self, groups: Integers, outputs: slice) -> float:
        """Return the ridge that best predicts these `outputs` in cross-validation.

        `groups` (n,) numbers the path of each state, and whole paths are left out. The search
        starts in the middle of a list of ridges, and goes on while the error falls.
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
        for step in (-1, 1):
            while 0 <= best + step < len(_RIDGES) and error(best + step) < error(best):
                best += step
        return _RIDGES[best]

    def polynomial(self, degree: int, ridge: float) -> Polynomial:
        """Return the fitted polynomial of this degree, with this weight of the ridge."""
        terms = slice(len(monomials(degree).powers) - 7)
        higher = self._solve(self._normal[terms, terms], self._right[terms], ridge)
        rows = [0 * self._sensitivity[:1], self._sensitivity, self._scale[terms, None] * higher]
        return Polynomial(degree, np.vstack(rows))
