"""The loss as a function of a alone: b enters the residual linearly, and is projected out."""

from copy import copy
from typing import Any, Self

import numpy as np

from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import SINGLE_PRECISION_CONTRAST
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Reals, thin_svd

_FEW_MODES = 64  # for these, double precision costs next to nothing
_SINGLE_NOISE = 3e-6
"""In single precision, a change of the residual by less than this fraction of the stress is noise.
It is thirty times the rounding of one product of the modes."""


def squares(X: Reals) -> Floats:
    """The squared norm of each column."""
    return np.einsum("in,in->n", X, X, dtype=float)


class ProjectedLoss:
    """min over b of ‖r‖², with its gradient and its Gauss–Newton matrix.

    Nearly all the work is in products with the modes, which are in single precision if there are
    many and the contrast allows it. The laws are always evaluated in double precision.
    """

    ROUND_OFF = 1e-7
    """An `exact` loss may seem to rise by this fraction on a step that its gradient shows good."""

    def __init__(self, loss: PointLoss) -> None:
        self.loss, self.is_exact = loss, False
        left, values, right = thin_svd(np.tile(loss.weights, 9)[:, None] * loss.stress, 1e-10)
        self._exact_span, self._to_b = left, right / values[:, None]
        r = loss.gradient.shape[1]
        single = r > _FEW_MODES and self._contrast < SINGLE_PRECISION_CONTRAST
        self._set_precision(single)

    def _set_precision(self, single: bool) -> None:
        loss, r = self.loss, self.loss.gradient.shape[1]
        self._dtype: Any = np.float32 if single else np.float64
        self._span: Reals = self._exact_span.astype(self._dtype)
        self._gradient: Reals = loss.gradient.astype(self._dtype)
        # In a plane cell nothing varies along X₃, and a third of the modes' rows are zero.
        columns = 3 if self._gradient.reshape(3, 3, loss.points, r)[:, 2].any() else 2
        self._by_row = self._gradient.reshape(3, 3 * loss.points, r)[:, : columns * loss.points]
        self._noise = _SINGLE_NOISE * single

    def exact(self) -> Self:
        """The same loss in double precision, to be minimized to its last digits."""
        other = copy(self)
        other._set_precision(single=False)
        other.is_exact = True
        return other

    @property
    def _contrast(self) -> float:
        """The factor by which the stress magnifies an error of the strain."""
        return self.loss.contrast

    def coefficients(self, U: Floats, a: Floats) -> Floats:
        """Those of the modes of ũ, from the unknowns of this loss. Here they are the same."""
        return a

    def unknowns(self, a: Floats) -> Floats:
        """The inverse of `coefficients`."""
        return a

    def sensitivity(self, of_unknowns: Floats) -> Floats:
        """The same for their derivatives by U at the identity."""
        return of_unknowns

    def _fluctuation(self, a: Floats) -> Reals:
        """∇Φᵤ a, (9 q, n)."""
        H = np.zeros((3, 3 * self.loss.points, len(a)), self._dtype)
        np.matmul(self._by_row, a.T.astype(self._dtype), out=H[:, : self._by_row.shape[1]])
        return H.reshape(-1, len(a))

    def is_valid(self, U: Floats, a: Floats) -> Booleans:
        """Whether every point of each state is within the domain of its law, (n,)."""
        return np.isfinite(self.loss.weighted_stress(U, self._fluctuation(a)).sum(axis=0))

    def evaluate(self, U: Floats, a: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For U (n, 3, 3) and a (n, r): the loss (n,), half its gradient (n, r), b (n, p), and the
        least decrease (n,) that stands out from round-off. The loss is infinite where a law fails.
        """
        H = self._fluctuation(a)
        residual = self.loss.weighted_stress(U, H)
        along = self._span.T @ residual
        residual -= self._span @ along
        gradient = self._along_modes(self.loss.weighted_increment(U, H, residual))
        return self._outcome(squares(residual), gradient, along)

    def _along_modes(self, by_H: Reals) -> Reals:
        """The transpose of `_fluctuation`, (9 q, n) -> (n, r)."""
        by_H = by_H.reshape(3, -1, by_H.shape[1])
        return (by_H[:, : self._by_row.shape[1]].mT @ self._by_row).sum(axis=0)

    def _outcome(
        self, loss: Floats, gradient: Reals, along: Reals
    ) -> tuple[Floats, Floats, Floats, Floats]:
        noise = self._noise * np.sqrt(squares(along))
        floor = noise * (noise + 0.03 * np.sqrt(loss))
        magnified = self.loss.contrast**2 * (1e-29 if self.is_exact else 1e-22)
        floor += (magnified + self.is_exact * 1e-31 * self.loss.bulk_ratio**2) * self.loss.points
        return (
            np.where(np.isnan(loss), np.inf, loss),
            gradient.astype(float),
            along.T @ self._to_b,
            floor,
        )

    def inverse_matrix(self, U: Floats, a: Floats) -> Reals:
        """The inverse (r, r) of the Gauss–Newton matrix JᵀJ at one state."""
        q, dtype = self.loss.points, self._dtype
        H, units = self._fluctuation(a[None]).repeat(9, axis=1), np.eye(9, dtype=dtype)
        A = self.loss.weighted_increment(np.tile(U, (9, 1, 1)), H, units.repeat(q, axis=0))
        J = np.empty_like(self._gradient)
        by_point = [X.reshape(9, q, X.shape[1]).swapaxes(0, 1) for X in (A, self._gradient, J)]
        np.matmul(by_point[0], by_point[1], out=by_point[2])
        along = self._span.T @ J
        return self._inverse(J.T @ J - along.T @ along)

    def _inverse(self, matrix: Reals) -> Reals:
        r, dtype = len(matrix), self._dtype
        M = np.nan_to_num(matrix.astype(float), posinf=0, neginf=0)
        M[np.diag_indices(r)] = M.diagonal() * (1 + 30 * np.finfo(dtype).eps) + 1e-30
        try:
            np.linalg.cholesky(M)
        except np.linalg.LinAlgError:
            return np.diag(1 / np.abs(M.diagonal())).astype(dtype)
        return np.linalg.inv(M).astype(dtype)

    def at_rest(self) -> tuple[Floats, Floats]:
        """∂a/∂U (6, r) and ∂b/∂U (6, p) at the identity, from the linearized loss."""
        loss, r = self.loss, self.loss.gradient.shape[1]
        directions = np.hstack([loss.gradient, MANDEL.reshape(6, 9).T.repeat(loss.points, axis=0)])
        rest = np.tile(np.eye(3), (r + 6, 1, 1))
        weighted = loss.weighted_increment(rest, np.zeros_like(directions), directions)
        return self._linear_minimum(weighted, weighted[:0])

    def _linear_minimum(self, stress: Reals, misses: Reals) -> tuple[Floats, Floats]:
        """From the residual's derivatives by the r unknowns, and then by the six strains."""
        along, r = self._exact_span.T @ stress, stress.shape[1] - 6
        remainder, b = np.vstack([stress - self._exact_span @ along, misses]), along.T @ self._to_b
        left, values, right = thin_svd(remainder[:, :r], 1e-12)
        sensitivity = -(remainder[:, r:].T @ left / values) @ right
        return sensitivity, b[r:] + sensitivity @ b[:r]
