"""Tensor conventions: batch axes first, float64, and one basis for symmetric tensors."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Reals = NDArray[np.floating]
"""An array in single or double precision."""

VOIGT = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
"""The row and the column of each of the six entries of a symmetric tensor."""
VOIGT_PLACES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
"""The place of each component of a symmetric tensor among its six entries."""
TRACE = np.array([1.0, 1, 1, 0, 0, 0])
"""The six entries of the identity. A dot product with them gives the trace."""
COMPONENTS = tuple(f"{i}{j}" for i in "123" for j in "123")


def _mandel_basis() -> Floats:
    basis = np.zeros((6, 3, 3))
    for k, (i, j) in enumerate(VOIGT):
        basis[k, i, j] = basis[k, j, i] = 1.0 if i == j else np.sqrt(0.5)
    return basis


MANDEL = _mandel_basis()
"""(6, 3, 3): orthonormal symmetric tensors in the order 11, 22, 33, 12, 13, 23."""
MANDEL_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])
"""The factors that turn the six entries of a symmetric tensor into its Mandel components."""


def to_mandel(S: Floats) -> Floats:
    """Return the Mandel components (S₁₁, S₂₂, S₃₃, √2 S₁₂, √2 S₁₃, √2 S₂₃) of sym S.

    (..., 3, 3) -> (..., 6). Their dot product is the double contraction of the tensors.

    >>> to_mandel(np.ones((3, 3))).round(3)
    array([1.   , 1.   , 1.   , 1.414, 1.414, 1.414])
    """
    return np.einsum("...ij,kij->...k", S, MANDEL)


@cache
def triangle_places(size: int) -> Integers:
    """Return the place (size, size) of each entry of a symmetric matrix in its upper triangle.

    >>> triangle_places(2).tolist()
    [[0, 1], [1, 2]]
    """
    places = np.zeros((size, size), dtype=np.int64)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


def determinant(entries: Any) -> Any:
    """Return the determinant from nine entries, which may be arrays. Numba can compile this."""
    a, b, c, d, e, f, g, h, i = entries
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def cofactor(entries: Any) -> Any:
    """Return the nine entries of cof F = J F⁻ᵀ = ∂J/∂F, from those of F. Numba can compile this."""
    a, b, c, d, e, f, g, h, i = entries
    return (
        e * i - f * h, f * g - d * i, d * h - e * g,
        c * h - b * i, a * i - c * g, b * g - a * h,
        b * f - c * e, c * d - a * f, a * e - b * d,
    )  # fmt: skip


def cofactor_increment(entries: Any, increments: Any) -> Any:
    """Return the derivative of `cofactor` in the direction of nine increments."""
    a, b, c, d, e, f, g, h, i = entries
    A, B, C, D, E, F, G, H, I = increments
    return (
        e * I + E * i - f * H - F * h, f * G + F * g - d * I - D * i, d * H + D * h - e * G - E * g,
        c * H + C * h - b * I - B * i, a * I + A * i - c * G - C * g, b * G + B * g - a * H - A * h,
        b * F + B * f - c * E - C * e, c * D + C * d - a * F - A * f, a * E + A * e - b * D - B * d,
    )  # fmt: skip


_CURVATURE = np.reshape(cofactor_increment(np.eye(9)[:, :, None], np.eye(9)[:, None]), (81, 9)).T


def volume_curvature(F: Floats) -> Floats:
    """Return ∂²J/∂F², which is linear in F: (n, 9) -> (n, 9, 9)."""
    return (F @ _CURVATURE).reshape(-1, 9, 9)


def polar(F: Floats) -> tuple[Floats, Floats]:
    """Return the rotation R and the right stretch U of F = RU, each (..., 3, 3).

    >>> R, U = polar(np.array([[0.0, -1, 0], [2, 0, 0], [0, 0, 1]]))
    >>> U.diagonal()
    array([2., 1., 1.])
    """
    left, stretches, right = np.linalg.svd(F)
    return left @ right, (right.mT * stretches[..., None, :]) @ right


def principal(strain: Floats) -> tuple[Floats, Floats]:
    """Return the rising eigenvalues (..., 3) and the axes, as columns, of Mandel components."""
    return np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))


def log_strain(F: Floats) -> Floats:
    """Return Hencky's strain log U = ½ log(FᵀF) in Mandel components: (..., 3, 3) -> (..., 6).

    >>> log_strain(np.diag([np.e, 1, 1]))
    array([1., 0., 0., 0., 0., 0.])
    """
    squares, axes = np.linalg.eigh(F.mT @ F)
    return to_mandel((axes * (0.5 * np.log(squares))[..., None, :]) @ axes.mT)


def stretch_of(strain: Floats) -> Floats:
    """Return U = exp(e) from the Mandel components of e = log U: (..., 6) -> (..., 3, 3).

    >>> stretch_of(np.log([2, 1, 1, 1, 1, 1])).diagonal()
    array([2., 1., 1.])
    """
    values, axes = principal(strain)
    U = (axes * np.exp(values)[..., None, :]) @ axes.mT
    return (U + U.mT) / 2


def green_strain(F: Floats) -> Floats:
    """Return Green's strain E = (FᵀF − I)/2 in Mandel components: (..., 3, 3) -> (..., 6).

    >>> green_strain(np.diag([2.0, 1, 1]))
    array([1.5, 0. , 0. , 0. , 0. , 0. ])
    """
    return to_mandel(0.5 * (F.mT @ F - np.eye(3)))


def thin_svd(X: Floats, cut: float) -> tuple[Floats, Floats, Floats]:
    """Return U, σ and Vᵀ of a tall matrix X = U σ Vᵀ.

    Singular values below `cut` times the largest are left out. If the values span less than three
    decades, they are found from XᵀX, which gives ten digits in a tenth of the time.
    """
    squares, V = np.linalg.eigh(X.T @ X)
    if len(squares) and squares[0] > max(1e-6, cut**2) * squares[-1]:
        values, V = np.sqrt(squares[::-1]), V[:, ::-1]
        return X @ (V / values), values, V.T
    left, values, right = np.linalg.svd(X, full_matrices=False)
    seen = values > cut * values.max(initial=0.0)
    return left[:, seen], values[seen], right[seen]
