"""The projected loss of a cell with mixed elements, with the mean strains pinned.

The points alone cannot tell the mean pressure, nor the mean tension of stiff fibres. But a
combination of snapshots must have the J̄ and Ē of the load, and those fix both. That is seven linear
conditions on a, so that a = a₀(U) + N c, and the loss is minimized over c.
"""

import numpy as np

from equino_core.loss.mixed_points import MixedPointLoss
from equino_core.loss.projected import ProjectedLoss, squares
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Reals
from rve_reduced.carried import mean_strain_rates, mean_strains
from rve_reduced.pressures import MEAN_STRAINS

_INDEPENDENT = 1e-7  # the least singular value of the conditions, over the largest


class PinnedLoss(ProjectedLoss):
    """A `ProjectedLoss` whose unknowns are c."""

    loss: MixedPointLoss

    def __init__(self, loss: MixedPointLoss) -> None:
        super().__init__(loss)
        norms = np.linalg.norm(loss.mean_strains, axis=1, keepdims=True)
        left, values, right = np.linalg.svd(loss.mean_strains / norms)
        rank = int(np.sum(values > _INDEPENDENT * values[0]))
        self._pinned = (left[:, :rank] / values[:rank] / norms @ right[:rank])[:MEAN_STRAINS]
        self._free = right[rank:]
        if rank == len(norms) > MEAN_STRAINS:  # this N changes smoothly from member to member
            self._free = np.linalg.qr((loss.mean_strains / norms).T, "complete")[0].T[rank:]

    def _set_precision(self, single: bool) -> None:
        super()._set_precision(single)
        self._carried: Reals = self.loss.carried.astype(self._dtype)

    @property
    def _contrast(self) -> float:
        return 1.0  # carried strains magnify nothing

    def coefficients(self, U: Floats, a: Floats) -> Floats:
        return mean_strains(U) @ self._pinned + a @ self._free

    def unknowns(self, a: Floats) -> Floats:
        return a @ self._free.T

    def _fields(self, U: Floats, c: Floats) -> tuple[Reals, Reals]:
        a = self.coefficients(U, c)
        return self._fluctuation(a), self._carried @ a.T.astype(self._dtype)

    def is_valid(self, U: Floats, a: Floats) -> Booleans:
        stress, _ = self.loss.residual(U, *self._fields(U, a), self.loss.weights)
        return np.isfinite(stress.sum(axis=0))

    def evaluate(self, U: Floats, a: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        H, Y = self._fields(U, a)
        residual, misses = self.loss.residual(U, H, Y, self.loss.weights)
        along = self._span.T @ residual
        residual -= self._span @ along
        by_H, by_Y = self.loss.transpose(U, H, Y, residual, misses)
        linear = self.loss.linear @ self.coefficients(U, a).T
        gradient = self._along_modes(by_H) + by_Y.T @ self._carried + linear.T @ self.loss.linear
        loss = squares(residual) + squares(misses) + squares(linear)
        return self._outcome(loss, gradient @ self._free.T, along)

    def inverse_matrix(self, U: Floats, a: Floats) -> Reals:
        H, Y = self._fields(U[None], a[None])
        J, misses = self.loss.jacobian(U, H, Y, self._gradient, self._carried)
        along = self._span.T @ J
        matrix = (
            J.T @ J + misses.T @ misses - along.T @ along + self.loss.linear.T @ self.loss.linear
        )
        return self._inverse(self._free @ matrix @ self._free.T)

    def at_rest(self) -> tuple[Floats, Floats]:
        loss = self.loss
        directions = np.vstack([self._free, self._pinned_rates()]).T
        dH, dY = loss.gradient @ directions, loss.carried @ directions
        dH[:, -6:] += MANDEL.reshape(6, 9).T.repeat(loss.points, axis=0)
        stress, misses = loss.jacobian(np.eye(3), 0 * dH[:, :1], 0 * dY[:, :1], dH, dY)
        return self._linear_minimum(
            stress.astype(float), np.vstack([misses, loss.linear @ directions])
        )

    def _pinned_rates(self) -> Floats:
        """∂a₀/∂U at the identity, (6, r)."""
        return mean_strain_rates(np.tile(np.eye(3), (6, 1, 1)), MANDEL) @ self._pinned

    def sensitivity(self, of_unknowns: Floats) -> Floats:
        return self._pinned_rates() + of_unknowns @ self._free
