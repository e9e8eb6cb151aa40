"""What the paths that are done tell those to come: where to start, and with which matrix."""

import numpy as np

from rve_mechanics.tensors import Floats, Reals
from rve_reduced.polynomial import monomials

_DEGREE = 5  # a higher one saves no more iterations
_RIDGE = 1e-7
_MATRIX_BYTES = 1e8


class WarmStart:
    """A polynomial of log U through the minima so far, and the Gauss–Newton matrices so far.

    `sensitivity` (6, r) is ∂a/∂U at the identity, and `inverse` (r, r) that of the matrix there.
    """

    def __init__(self, sensitivity: Floats, inverse: Reals) -> None:
        self._sensitivity, self._terms = sensitivity, monomials(_DEGREE)
        count = len(self._terms.powers) - 7
        self._normal, self._right = np.zeros((count, count)), np.zeros((count, len(inverse)))
        self._coefficients, self._paths = self._right[:0], 0
        self._strains, self._inverses = np.zeros((1, 6)), [inverse]

    def coefficients(self, strain: Floats) -> Floats:
        """The expected a, (n, 6) -> (n, r)."""
        higher = self._terms(strain)[:, 7 : 7 + len(self._coefficients)] @ self._coefficients
        return strain @ self._sensitivity + higher

    def inverses(self, strain: Floats) -> list[Reals]:
        """For each strain (n, 6), the inverse matrix of the nearest state that has one."""
        distances = ((strain[:, None] - self._strains) ** 2).sum(axis=2)
        return [self._inverses[k] for k in distances.argmin(axis=1)]

    def add_inverses(self, strain: Floats, inverses: list[Reals]) -> None:
        """Keep these, of the strains (n, 6), as far as there is room."""
        room = max(0, int(_MATRIX_BYTES // (self._inverses[0].nbytes + 1)) - len(self._inverses))
        self._strains = np.vstack([self._strains, strain[:room]])
        self._inverses += inverses[:room]

    def add_minima(self, strain: Floats, a: Floats, paths: int) -> None:
        """Fit again, with the minima a (n, r) on so many more paths.

        A path is nearly a ray, and so determines one term of each degree.
        """
        weights = 1 / np.maximum(np.linalg.norm(strain, axis=1, keepdims=True), 1e-9)
        features = self._terms(strain)[:, 7:] * weights
        self._normal += features.T @ features
        self._right += features.T @ ((a - strain @ self._sensitivity) * weights)
        self._paths += paths
        degree = int(np.sum(1.5 * np.diff(self._terms.starts)[1:] <= self._paths))
        count = max(0, self._terms.starts[degree + 1] - 7)
        scale = 1 / np.sqrt(self._normal.diagonal()[:count, None] + 1e-200)
        scaled = scale * self._normal[:count, :count] * scale.T + _RIDGE * np.eye(count)
        self._coefficients = scale * np.linalg.solve(scaled, scale * self._right[:count])
