"""Tensors of traced numbers, as NumPy arrays (3, 3) of objects."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from rve_mechanics import tensors
from rve_mechanics.tensors import VOIGT, VOIGT_PLACES
from rve_mechanics.tracing.principal import eigensystem
from rve_mechanics.tracing.values import Number, Value, derivatives, frozen, sqrt, variation, where

Tensor = Any
IDENTITY = np.eye(3).astype(object)


def matrix(entries: Sequence[Number]) -> Tensor:
    """Return the tensor that has these nine entries, row by row."""
    return np.array(entries, dtype=object).reshape(3, 3)


def symmetric(entries: Sequence[Number]) -> Tensor:
    """Return the symmetric tensor that has these entries 11, 22, 33, 12, 13, 23."""
    return matrix([entries[k] for k in VOIGT_PLACES.flat])


def upper(S: Tensor) -> list[Number]:
    """Return the entries 11, 22, 33, 12, 13, 23 of a tensor."""
    return [S[place] for place in VOIGT]


def determinant(S: Tensor) -> Number:
    """Return det S. It shares its products with `cofactor`."""
    return S[0] @ cofactor(S)[0]


def cofactor(S: Tensor) -> Tensor:
    """Return cof S = det S S⁻ᵀ."""
    return matrix(tensors.cofactor(S.ravel()))


def upper_tangent(P: Tensor, F: Tensor) -> Tensor:
    """Return the upper triangle (45,) of ∂P/∂F, which must be symmetric as a 9 × 9 matrix."""
    rows = (derivatives(P.ravel()[c:], entry) for c, entry in enumerate(F.ravel()))
    return np.array([entry for row in rows for entry in row], dtype=object)


def volume_curvature(F: Tensor) -> Tensor:
    """Return the upper triangle (45,) of ∂(cof F)/∂F, which a pressure adds to the tangent."""
    return upper_tangent(cofactor(F), F)


def inverse(S: Tensor) -> Tensor:
    """Return the inverse of a symmetric tensor."""
    return symmetric(upper(cofactor(S))) / determinant(S)


def congruent(M: Tensor, S: Tensor) -> Tensor:
    """Return M S Mᵀ, for a symmetric S."""
    return symmetric(upper(M @ S @ M.T))


def cholesky(S: Tensor) -> Tensor:
    """Return the lower triangular L with L Lᵀ = S."""
    first = S[0] / sqrt(S[0, 0])
    middle = sqrt(S[1, 1] - first[1] ** 2)
    below = (S[1, 2] - first[1] * first[2]) / middle
    last = sqrt(S[2, 2] - first[2] ** 2 - below**2)
    return matrix([first[0], 0.0, 0.0, first[1], middle, 0.0, first[2], below, last])


class Principal:
    """The spectral decomposition of a symmetric positive definite tensor.

    The axes have no derivative, because it is infinite where eigenvalues repeat. `coaxial` accounts
    for their rotation instead. That is exact for first derivatives only.

    Attributes:
        axes: (3, 3), the eigenvectors as columns.
        values: the three eigenvalues, in no order.
        repeated: eigenvalues count as equal within this ratio. On both sides of it, a derivative
            has a relative error of about 1e-10.
    """

    repeated = 1e-6

    def __init__(self, S: Tensor) -> None:
        self._eigenvalues, axes = eigensystem(S)
        self.axes = matrix([frozen(entry) for entry in axes.flat])
        self._rotated = congruent(self.axes.T, S)
        # Unlike `_eigenvalues`, the diagonal has the right derivatives where they repeat.
        self.values: list[Value] = list(self._rotated.diagonal())

    def coaxial(self, s: Sequence[Number]) -> Tensor:
        """Return an isotropic function of the tensor, in the principal axes.

        The result is diagonal, with the entries s, which are functions of the `values` c. Off the
        diagonal its derivative is (sₐ − sᵦ)/(cₐ − cᵦ) times the derivative of the tensor. Where two
        eigenvalues repeat, the limit of that quotient takes its place.
        """
        c, slopes, shears = self.values, [derivatives(s, value) for value in self.values], []
        for a, b in combinations(range(3), 2):
            apart = abs(c[a] - c[b]) - self.repeated * c[a]
            limit = (slopes[a][a] + slopes[b][b] - slopes[a][b] - slopes[b][a]) / 2
            quotient = where(apart, (s[a] - s[b]) / where(apart, c[a] - c[b], 1.0), limit)
            shears.append(frozen(quotient) * variation(self._rotated[a, b]))
        return symmetric([*s, *shears])

    def function(self, f: Callable[[Number], Number]) -> Tensor:
        """Return the tensor with the same axes and the eigenvalues f(c)."""
        return congruent(self.axes, self.coaxial([f(c) for c in self.values]))


def pushed_forward(
    F: Tensor, stress_of: Callable[[Tensor], Tensor]
) -> tuple[list[Number], list[Number]]:
    """Return P = F S (9) and the upper triangle (45) of A = ∂P/∂F.

    A_iJkL = δ_ik S_JL + 2 F_iI F_kK ∂S_IJ/∂C_KL.

    Args:
        F: the deformation gradient.
        stress_of: gives the second Piola–Kirchhoff stress S of C = FᵀF. ∂S/∂C must be symmetric.
    """
    C = upper(F.T @ F)
    S = stress_of(symmetric(C))
    moduli = np.empty((6, 6), dtype=object)
    for b, entry in enumerate(C):
        # A shear component occurs twice in C, so its derivative already has the factor 2.
        rates = [(2 if b < 3 else 1) * rate for rate in derivatives(upper(S), entry)]
        moduli[: b + 1, b] = moduli[b, : b + 1] = rates[: b + 1]
    half = [F @ symmetric(list(row)) for row in moduli]
    A = [
        (S[J, L] if i == k else 0.0) + F[i] @ [half[VOIGT_PLACES[I, J]][k, L] for I in range(3)]
        for c, (i, J) in enumerate(np.ndindex(3, 3))
        for k, L in list(np.ndindex(3, 3))[c:]
    ]
    return list((F @ S).ravel()), A
