"""The projected loss of a cell with mixed elements, with constraints on the mean strains.

A few points cannot determine the mean pressure, or the mean tension of stiff fibres. Both follow
from the mean strains, because a combination of snapshots must have the J̄ and the Ē of the load.
These are seven linear constraints on a. The null-space method eliminates them: a = a₀(U) + N c,
where a₀ satisfies the constraints and the columns of N do not affect them. The loss is minimized
over c.
"""

import numpy as np

from equino_core.loss.mixed_points import MixedPointLoss
from equino_core.loss.projected import Evaluation, ProjectedLoss, squares
from rve_mechanics.tensors import MANDEL, Floats, Reals
from rve_reduced.assumed_strains import mean_strain_rates, mean_strains
from rve_reduced.pressures import MEAN_STRAINS

_INDEPENDENT = 1e-7  # a constraint with a smaller relative singular value repeats the others


class ConstrainedLoss(ProjectedLoss):
    """The projected loss of mixed elements, whose unknowns are the null-space coordinates c."""

    terms: MixedPointLoss
    least_decrease = 0.1  # this loss converges slowly, and its last digits gain nothing
    magnifies_errors = False  # the large moduli act on the assumed strains, and not on F

    def __init__(self, terms: MixedPointLoss) -> None:
        super().__init__(terms)
        norms = np.linalg.norm(terms.mean_strains, axis=1, keepdims=True)
        left, values, right = np.linalg.svd(terms.mean_strains / norms)
        rank = int(np.sum(values > _INDEPENDENT * values[0]))
        self._particular = (left[:, :rank] / values[:rank] / norms @ right[:rank])[:MEAN_STRAINS]
        self._free = right[rank:]
        if rank == len(norms) > MEAN_STRAINS:  # in a family, QR varies smoothly with the member
            self._free = np.linalg.qr((terms.mean_strains / norms).T, "complete")[0].T[rank:]
        rates = mean_strain_rates(np.tile(np.eye(3), (6, 1, 1)), MANDEL)
        self._particular_rates = rates @ self._particular  # ∂a₀/∂U at the identity

    def _set_precision(self, single: bool) -> None:
        super()._set_precision(single)
        self._assumed: Reals = self.terms.assumed.astype(self._dtype)

    def coefficients(self, U: Floats, unknowns: Floats) -> Floats:
        """Return a = a₀(U) + N c, of the shape (n, r)."""
        return mean_strains(U) @ self._particular + unknowns @ self._free

    def coefficient_rates(self, rates: Floats) -> Floats:
        """Return ∂a/∂U = ∂a₀/∂U + N ∂c/∂U at the identity, (6, r)."""
        return self._particular_rates + rates @ self._free

    def _fields(self, U: Floats, c: Floats) -> tuple[Reals, Reals]:
        """Return H = ∇ũ and the assumed strains Y at the points."""
        a = self.coefficients(U, c)
        return self._fluctuation(a), self._assumed @ a.T.astype(self._dtype)

    def _weighted_stress(self, U: Floats, unknowns: Floats) -> Reals:
        return self.terms.residual(U, *self._fields(U, unknowns), self.terms.weights)[0]

    def evaluate(self, U: Floats, unknowns: Floats) -> Evaluation:
        """Evaluate the loss, which includes the strain residuals and the linear residual L a."""
        H, Y = self._fields(U, unknowns)
        stress, strain = self.terms.residual(U, H, Y, self.terms.weights)
        projection = self._span.T @ stress
        stress -= self._span @ projection
        by_H, by_Y = self.terms.transpose(U, H, Y, stress, strain)
        linear = self.terms.linear @ self.coefficients(U, unknowns).T
        gradient = self._along_modes(by_H) + by_Y.T @ self._assumed + linear.T @ self.terms.linear
        loss = squares(stress) + squares(strain) + squares(linear)
        return self._evaluation(loss, gradient @ self._free.T, projection)

    def _matrix(self, U: Floats, unknowns: Floats) -> Reals:
        H, Y = self._fields(U[None], unknowns[None])
        stress, strain = self.terms.jacobian(U, H, Y, self._gradient, self._assumed)
        projection, L = self._span.T @ stress, self.terms.linear
        matrix = stress.T @ stress + strain.T @ strain - projection.T @ projection + L.T @ L
        return self._free @ matrix @ self._free.T

    def _linearization(self) -> tuple[Reals, Reals]:
        directions = np.vstack([self._free, self._particular_rates]).T
        dH, dY = self.terms.gradient @ directions, self.terms.assumed @ directions
        dH[:, -6:] += MANDEL.reshape(6, 9).T.repeat(self.terms.points, axis=0)
        stress, strain = self.terms.jacobian(np.eye(3), 0 * dH[:, :1], 0 * dY[:, :1], dH, dY)
        return stress.astype(float), np.vstack([strain, self.terms.linear @ directions])
