"""Tensors of traced numbers, as NumPy arrays (3, 3) of objects."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from rve_mechanics import tensors
from rve_mechanics.laws.principal import principal_frame
from rve_mechanics.tensors import VOIGT
from rve_mechanics.tracing.values import Number, Value, derivatives, frozen, sqrt, variation, where

Tensor = Any
IDENTITY = np.eye(3).astype(object)

_REPEATED = 1e-6
"""Eigenvalues count as equal within this ratio. On both sides of it the error is 1e-10."""


def matrix(entries: Sequence[Number]) -> Tensor:
    """From its nine entries, row by row."""
    return np.array(entries, dtype=object).reshape(3, 3)


def symmetric(entries: Sequence[Number]) -> Tensor:
    """From its entries 11, 22, 33, 12, 13, 23."""
    return matrix([entries[k] for k in (0, 3, 4, 3, 1, 5, 4, 5, 2)])


def upper(S: Tensor) -> list[Number]:
    """The entries 11, 22, 33, 12, 13, 23."""
    return [S[place] for place in VOIGT]


def determinant(S: Tensor) -> Number:
    return S[0] @ cofactor(S)[0]


def cofactor(S: Tensor) -> Tensor:
    return matrix(tensors.cofactor(S.ravel()))


def volume_curvature(F: Tensor) -> Tensor:
    """The upper triangle (45) of ∂(cof F)/∂F, which a pressure adds to the tangent."""
    cof = list(cofactor(F).ravel())
    rows = (derivatives(cof[c:], entry) for c, entry in enumerate(F.ravel()))
    return np.array([entry for row in rows for entry in row], dtype=object)


def inverse(S: Tensor) -> Tensor:
    """That of a symmetric tensor."""
    return symmetric(upper(cofactor(S))) / determinant(S)


def congruent(M: Tensor, S: Tensor) -> Tensor:
    """M S Mᵀ, for a symmetric S."""
    return symmetric(upper(M @ S @ M.T))


def cholesky(S: Tensor) -> Tensor:
    """The lower triangular L with L Lᵀ = S."""
    first = S[0] / sqrt(S[0, 0])
    middle = sqrt(S[1, 1] - first[1] ** 2)
    below = (S[1, 2] - first[1] * first[2]) / middle
    last = sqrt(S[2, 2] - first[2] ** 2 - below**2)
    return matrix([first[0], 0.0, 0.0, first[1], middle, 0.0, first[2], below, last])


class Principal:
    """A positive definite tensor in its principal `axes` (columns), with its eigenvalues `values`.

    The axes have no derivative, for it is infinite where eigenvalues repeat. Their turning is
    accounted for by `coaxial`.
    """

    def __init__(self, S: Tensor) -> None:
        self.axes = matrix(list(map(frozen, principal_frame(cholesky(S).T.ravel())[3:]))).T
        self._turned = congruent(self.axes.T, S)
        self.values: list[Value] = list(self._turned.diagonal())

    def coaxial(self, s: Sequence[Number]) -> Tensor:
        """The isotropic function with the eigenvalues s of `values` c, in the principal axes.

        It is diagonal. Off the diagonal its derivative is (sₐ − sᵦ)/(cₐ − cᵦ) times that of the
        tensor, or the limit of that where two eigenvalues repeat.
        """
        c, slopes, shears = self.values, [derivatives(s, value) for value in self.values], []
        for a, b in combinations(range(3), 2):
            apart = abs(c[a] - c[b]) - _REPEATED * c[a]
            limit = (slopes[a][a] + slopes[b][b] - slopes[a][b] - slopes[b][a]) / 2
            quotient = where(apart, (s[a] - s[b]) / where(apart, c[a] - c[b], 1.0), limit)
            shears.append(frozen(quotient) * variation(self._turned[a, b]))
        return symmetric([*s, *shears])

    def function(self, f: Callable[[Number], Number]) -> Tensor:
        """The tensor with the same axes and the eigenvalues f(c)."""
        return congruent(self.axes, self.coaxial([f(c) for c in self.values]))


def pushed_forward(
    F: Tensor, stress_of: Callable[[Tensor], Tensor]
) -> tuple[list[Number], list[Number]]:
    """P = F S (9) and the upper triangle (45) of A = ∂P/∂F, from S(C) with a symmetric ∂S/∂C.

    A_iJkL = δ_ik S_JL + 2 F_iI F_kK ∂S_IJ/∂C_KL.
    """
    C = upper(F.T @ F)
    S = stress_of(symmetric(C))
    moduli = np.empty((6, 6), dtype=object)
    for b, entry in enumerate(C):
        # A shear stands twice in C.
        rates = [(2 if b < 3 else 1) * rate for rate in derivatives(upper(S), entry)]
        moduli[: b + 1, b] = moduli[b, : b + 1] = rates[: b + 1]
    place = symmetric(range(6)).astype(int)
    half = [F @ symmetric(list(row)) for row in moduli]
    A = [
        (S[J, L] if i == k else 0.0) + F[i] @ [half[place[I, J]][k, L] for I in range(3)]
        for c, (i, J) in enumerate(np.ndindex(3, 3))
        for k, L in list(np.ndindex(3, 3))[c:]
    ]
    return list((F @ S).ravel()), A
