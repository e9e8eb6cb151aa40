"""Starting values and matrices for the minimization, learned from the paths that are finished."""

import numpy as np

from rve_mechanics.tensors import Floats, Reals
from rve_reduced.polynomial import monomials

_DEGREE = 5  # a higher one saves no more iterations
_RIDGE = 1e-7
_MATRIX_BYTES = 1e8  # the memory for stored matrices


class WarmStart:
    """A polynomial through the minima found so far, and the Gauss–Newton matrices formed so far.

    The polynomial's seven constant and linear terms are fixed, and only the higher ones are fitted.

    Args:
        sensitivity: the derivative of the r unknowns by the strain at the identity, (6, r).
        inverse: the inverse of the Gauss–Newton matrix at the identity, (r, r).
    """

    def __init__(self, sensitivity: Floats, inverse: Reals) -> None:
        self._sensitivity, self._terms = sensitivity, monomials(_DEGREE)
        count = len(self._terms.powers) - 7
        self._normal, self._right = np.zeros((count, count)), np.zeros((count, len(inverse)))
        self._coefficients, self._paths = self._right[:0], 0
        self._strains, self._inverses = np.zeros((1, 6)), [inverse]

    def unknowns(self, strain: Floats) -> Floats:
        """Return the predicted unknowns (n, r) at the strains (n, 6)."""
        higher = self._terms(strain)[:, 7 : 7 + len(self._coefficients)] @ self._coefficients
        return strain @ self._sensitivity + higher

    def inverses(self, strain: Floats) -> list[Reals]:
        """Return for each strain (n, 6) the inverse matrix of the nearest state that has one."""
        distances = ((strain[:, None] - self._strains) ** 2).sum(axis=2)
        return [self._inverses[k] for k in distances.argmin(axis=1)]

    def add_inverses(self, strain: Floats, inverses: list[Reals]) -> None:
        """Store the inverse matrices of the strains (n, 6), as long as there is memory for them."""
        room = max(0, int(_MATRIX_BYTES // (self._inverses[0].nbytes + 1)) - len(self._inverses))
        self._strains = np.vstack([self._strains, strain[:room]])
        self._inverses += inverses[:room]

    def add_minima(self, strain: Floats, x: Floats) -> None:
        """Fit the polynomial again, adding the minima x (paths, steps, r) at these strains.

        A path is nearly a ray from the identity, so it determines only one term of each degree. The
        degree therefore grows with the number of paths.
        """
        self._paths += len(strain)
        strain = strain.reshape(-1, 6)
        nonlinear = x.reshape(len(strain), x.shape[2]) - strain @ self._sensitivity
        weights = 1 / np.maximum(np.linalg.norm(strain, axis=1, keepdims=True), 1e-9)
        features = self._terms(strain)[:, 7:] * weights
        self._normal += features.T @ features
        self._right += features.T @ (nonlinear * weights)
        degree = int(np.sum(1.5 * np.diff(self._terms.starts)[1:] <= self._paths))
        count = max(0, self._terms.starts[degree + 1] - 7)
        scale = 1 / np.sqrt(self._normal.diagonal()[:count, None] + 1e-200)
        scaled = scale * self._normal[:count, :count] * scale.T + _RIDGE * np.eye(count)
        self._coefficients = scale * np.linalg.solve(scaled, scale * self._right[:count])
