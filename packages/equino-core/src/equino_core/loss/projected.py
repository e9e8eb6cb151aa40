"""The loss as a function of a alone, by variable projection.

The coefficients b enter the residual linearly. With an orthonormal basis Q of the weighted stress
modes w Φ_P, the best b for a given a leaves the residual

    r(a) = (I − Q Qᵀ) w ∂Ψ/∂F(U + ∇Φᵤ a).
"""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import SINGLE_PRECISION_CONTRAST
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Reals, thin_svd

_FEW_MODES = 64  # up to this number, double precision costs hardly more than single
_SINGLE_NOISE = 3e-6
"""In single precision, a change of the residual by less than this fraction of the stress is noise.

The value is thirty times the rounding error of one product with the modes.
"""


class Evaluation(NamedTuple):
    """The projected loss at n states.

    Attributes:
        loss: ‖r‖², (n,). It is infinite where a law fails.
        gradient: Jᵀr, which is half the gradient of the loss by the unknowns, (n, unknowns).
        b: the best coefficients of the stress modes, (n, p).
        noise: the least decrease of the loss that round-off does not hide, (n,).
    """

    loss: Floats
    gradient: Floats
    b: Floats
    noise: Floats


def squares(X: Reals) -> Floats:
    """Return the squared norm of each column."""
    return np.einsum("in,in->n", X, X, dtype=float)


class ProjectedLoss:
    """The minimum of ‖r‖² over b, with its gradient and its Gauss–Newton matrix.

    The unknowns of this class are the coefficients a themselves. A subclass may constrain a, and
    then has fewer unknowns.

    Nearly all the work lies in products with the modes. These are done in single precision if there
    are many modes and the contrast allows it. The laws are always evaluated in double precision.

    Attributes:
        terms: the modes and the laws at the points.
        is_exact: whether this loss came from `exact`.
        least_decrease: the smallest relative decrease of the loss that a search along paths should
            wait for.
        magnifies_errors: whether a high contrast of the phases magnifies the rounding errors of the
            strain.
    """

    least_decrease = 0.0
    magnifies_errors = True

    def __init__(self, terms: PointLoss) -> None:
        self.terms, self.is_exact = terms, False
        left, values, right = thin_svd(np.tile(terms.weights, 9)[:, None] * terms.stress, 1e-10)
        self._exact_span, self._to_b = left, right / values[:, None]
        needs_double = self.magnifies_errors and terms.contrast >= SINGLE_PRECISION_CONTRAST
        self._set_precision(single=terms.gradient.shape[1] > _FEW_MODES and not needs_double)

    def _set_precision(self, single: bool) -> None:
        """Keep the modes in single or double precision, for the products with them."""
        q, r = self.terms.points, self.terms.gradient.shape[1]
        self._dtype: Any = np.float32 if single else np.float64
        self._span: Reals = self._exact_span.astype(self._dtype)
        self._gradient: Reals = self.terms.gradient.astype(self._dtype)
        # In a plane cell nothing varies along X₃, so a third of the modes' rows are zero.
        columns = 3 if self._gradient.reshape(3, 3, q, r)[:, 2].any() else 2
        self._by_row = self._gradient.reshape(3, 3 * q, r)[:, : columns * q]
        self._noise = _SINGLE_NOISE * single

    def exact(self) -> Self:
        """Return this loss in double precision, so that it can be minimized to its last digits."""
        other = copy(self)
        other._set_precision(single=False)
        other.is_exact = True
        return other

    def coefficients(self, U: Floats, unknowns: Floats) -> Floats:
        """Return the coefficients a (n, r) for the `unknowns` at the stretches U (n, 3, 3)."""
        return unknowns

    def coefficient_rates(self, rates: Floats) -> Floats:
        """Return ∂a/∂U (6, r) at the identity, from the derivatives of the unknowns there."""
        return rates

    def _fluctuation(self, a: Floats) -> Reals:
        """Return H = ∇Φᵤ a, of the shape (9 q, n)."""
        H = np.zeros((3, 3 * self.terms.points, len(a)), self._dtype)
        np.matmul(self._by_row, a.T.astype(self._dtype), out=H[:, : self._by_row.shape[1]])
        return H.reshape(-1, len(a))

    def _along_modes(self, by_H: Reals) -> Reals:
        """Apply the transpose of `_fluctuation`, from the shape (9 q, n) to (n, r)."""
        by_H = by_H.reshape(3, -1, by_H.shape[1])
        return (by_H[:, : self._by_row.shape[1]].mT @ self._by_row).sum(axis=0)

    def _weighted_stress(self, U: Floats, unknowns: Floats) -> Reals:
        """Return w P at the points, (9 q, n)."""
        return self.terms.law("stress", U, self._fluctuation(unknowns), self.terms.weights)

    def is_valid(self, U: Floats, unknowns: Floats) -> Booleans:
        """Return for each of n states whether all points lie within the domains of their laws."""
        return np.isfinite(self._weighted_stress(U, unknowns).sum(axis=0))

    def evaluate(self, U: Floats, unknowns: Floats) -> Evaluation:
        """Evaluate the loss at the stretches U (n, 3, 3), with one row of `unknowns` for each."""
        H = self._fluctuation(unknowns)
        residual = self.terms.law("stress", U, H, self.terms.weights)
        projection = self._span.T @ residual
        residual -= self._span @ projection
        gradient = self._along_modes(self.terms.weighted_increment(U, H, residual))
        return self._evaluation(squares(residual), gradient, projection)

    def _evaluation(self, loss: Floats, gradient: Reals, projection: Reals) -> Evaluation:
        """Complete the result with b and with the noise, from the `projection` Qᵀ w P."""
        rounding = self._noise * np.sqrt(squares(projection))
        noise = rounding * (rounding + 0.03 * np.sqrt(loss))
        of_strain = self.terms.contrast**2 * (1e-29 if self.is_exact else 1e-22)
        noise += (of_strain + self.is_exact * 1e-31 * self.terms.bulk_ratio**2) * self.terms.points
        loss = np.where(np.isnan(loss), np.inf, loss)
        return Evaluation(loss, gradient.astype(float), projection.T @ self._to_b, noise)

    def _matrix(self, U: Floats, unknowns: Floats) -> Reals:
        """Return the Gauss–Newton matrix JᵀJ at one state, where J = ∂r/∂(unknowns)."""
        q, units = self.terms.points, np.eye(9, dtype=self._dtype)
        H = self._fluctuation(unknowns[None]).repeat(9, axis=1)
        A = self.terms.weighted_increment(np.tile(U, (9, 1, 1)), H, units.repeat(q, axis=0))
        J = np.empty_like(self._gradient)
        by_point = [X.reshape(9, q, X.shape[1]).swapaxes(0, 1) for X in (A, self._gradient, J)]
        np.matmul(by_point[0], by_point[1], out=by_point[2])
        projection = self._span.T @ J
        return J.T @ J - projection.T @ projection

    def inverse_matrix(self, U: Floats, unknowns: Floats) -> Reals:
        """Return the inverse of the Gauss–Newton matrix at one stretch U (3, 3).

        If the matrix is not positive definite, only its diagonal is inverted.
        """
        M = np.nan_to_num(self._matrix(U, unknowns).astype(float), posinf=0, neginf=0)
        np.fill_diagonal(M, M.diagonal() * (1 + 30 * np.finfo(self._dtype).eps) + 1e-30)
        try:
            np.linalg.cholesky(M)
        except np.linalg.LinAlgError:
            return np.diag(1 / np.abs(M.diagonal())).astype(self._dtype)
        return np.linalg.inv(M).astype(self._dtype)

    def _linearization(self) -> tuple[Reals, Reals]:
        """Return the derivatives of w P, and of any further residuals, at the identity.

        Each has a column for every unknown, followed by one for each of the six strains.
        """
        strains = MANDEL.reshape(6, 9).T.repeat(self.terms.points, axis=0)
        directions = np.hstack([self.terms.gradient, strains])
        identity = np.tile(np.eye(3), (directions.shape[1], 1, 1))
        stress = self.terms.weighted_increment(identity, np.zeros_like(directions), directions)
        return stress, stress[:0]

    def rates_at_rest(self) -> tuple[Floats, Floats]:
        """Return the derivatives by U of the unknowns (6, ·) and of b (6, p) at the identity.

        They minimize the linearized loss, which is a linear least-squares problem.
        """
        stress, others = self._linearization()
        projection, r = self._exact_span.T @ stress, stress.shape[1] - 6
        remainder = np.vstack([stress - self._exact_span @ projection, others])
        left, values, right = thin_svd(remainder[:, :r], 1e-12)
        rates = -(remainder[:, r:].T @ left / values) @ right
        b = projection.T @ self._to_b
        return rates, b[r:] + rates @ b[:r]
