"""The fit of whole fields to the values at a reduced cell's points, and the error estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats
from rve_reduced.cell.solver import ReducedCell, Steps

_CHUNK = 64
# These four were chosen on validation paths of plastic, viscous and softening fibre cells.
_RIDGE = 0.1  # the misfit that a coefficient of the usual size may cost, over that of the last mode
_OF_MEAN, _OF_PRESSURE = 100.0, 0.01  # weights, beside that of the deviatoric stresses
_ERROR_PER_MISFIT = 1.25


def _ridge(scales: Floats) -> Floats:
    return np.diag((_RIDGE * scales[-1:] / scales) ** 2)


@dataclass(frozen=True, eq=False)
class FieldFit:
    """A least-squares fit at q points, of p equilibrated stress modes and of internal variables.

    The stresses of a reduced cell obey the laws, but balance only against its few modes. The fit
    is in equilibrium everywhere. The distance between the two estimates the error of both.

    Attributes:
        weights: the weights (q,) of the points. Stiff phases count less, because they
            magnify an error of the strain.
        stress: the modes at the points, (q, 9, p).
        means: the means of the modes over the box, (9, p).
        scales: the usual size of each mode's coefficient, (p,).
        internal: for each named internal variable, its modes at the points (q, r), and scales.
    """

    weights: Floats
    stress: Floats
    means: Floats
    scales: Floats
    internal: Mapping[str, tuple[Floats, Floats]]

    @cached_property
    def _weighted(self) -> Floats:
        return (self.stress * self.weights[:, None, None]).reshape(-1, len(self.scales))

    @cached_property
    def _normal_matrix(self) -> Floats:
        of_points = self._weighted.T @ self.stress.reshape(-1, len(self.scales))
        return of_points + _OF_MEAN * self.means.T @ self.means + _ridge(self.scales)

    def _fitted(self, local: Floats, mean: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients (m, p) and the misfit (m,). A pressure acts along `normals`."""
        shares = (1 - _OF_PRESSURE) * self.weights
        of_modes = (normals.swapaxes(0, 1) @ self.stress).swapaxes(0, 1)
        matrix = self._normal_matrix - (of_modes.mT * shares) @ of_modes
        right = local.reshape(len(local), -1) @ self._weighted + _OF_MEAN * mean @ self.means
        right -= ((shares * np.vecdot(normals, local))[:, None] @ of_modes)[:, 0]
        b = np.linalg.solve(matrix, right[..., None])[..., 0]
        misfit = local - np.tensordot(b, self.stress, (1, 2))
        misfit -= normals * np.vecdot(normals, misfit)[..., None]
        return b, np.sqrt(np.vecdot(misfit, misfit) @ self.weights)

    def coefficients(self, cell: ReducedCell, steps: Steps) -> tuple[Floats, Floats]:
        """Return the stress modes' coefficients (m, p) and the error estimate (m,) of steps to U.

        A reduced cell knows the pressure of mixed elements only in a few modes. So it hardly enters
        the fit, and follows from the deviatoric stresses by equilibrium.
        """
        m, q = steps.local.shape[:2]
        b, misfit = np.empty((m, len(self.scales))), np.empty(m)
        mixed = cell.tables.dilatation[:q].any(axis=1)[:, None]
        for rows in (slice(start, start + _CHUNK) for start in range(0, m, _CHUNK)):
            normals = cofactors(cell.local_deformation(steps.state[rows])).reshape(-1, q, 9)
            normals *= mixed / np.linalg.norm(normals, axis=2, keepdims=True)
            mean = steps.P[rows].reshape(-1, 9)
            b[rows], misfit[rows] = self._fitted(steps.local[rows], mean, normals)
        peak = steps.state[:, cell.layout.peak]
        loaded = peak > 100 * cell.floor * cell.tables.modulus  # beyond round-off
        return b, np.divide(_ERROR_PER_MISFIT * misfit, peak, out=np.zeros(m), where=loaded)

    def internal_coefficients(self, name: str, values: Floats) -> Floats:
        """Return the coefficients (m, r) of an internal variable's modes, for `values` (m, q)."""
        modes, scales = self.internal[name]
        weighted = modes.T * self.weights
        return np.linalg.solve(weighted @ modes + _ridge(scales), weighted @ values.T).T
