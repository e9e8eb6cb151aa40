"""Tensor conventions: batch axes first, float64, and one basis for symmetric tensors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rve_contracts.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

VOIGT = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
COMPONENTS = tuple(f"{i}{j}" for i in "123" for j in "123")


def _mandel_basis() -> Floats:
    basis = np.zeros((6, 3, 3))
    for k, (i, j) in enumerate(VOIGT):
        basis[k, i, j] = basis[k, j, i] = 1.0 if i == j else np.sqrt(0.5)
    return basis


MANDEL = _mandel_basis()
"""(6, 3, 3): orthonormal symmetric tensors in the order 11, 22, 33, 12, 13, 23."""


def to_mandel(S: Floats) -> Floats:
    """(..., 3, 3) -> (..., 6), the components of the symmetric part."""
    return np.einsum("...ij,kij->...k", S, MANDEL)


def determinant(entries: Any) -> Any:
    """Of a matrix given as its nine entries, which may be arrays. Numba can compile it."""
    a, b, c, d, e, f, g, h, i = entries
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def polar(F: Floats) -> tuple[Floats, Floats]:
    """R and U of F = RU, each (..., 3, 3)."""
    left, stretches, right = np.linalg.svd(F)
    return left @ right, (right.mT * stretches[..., None, :]) @ right


def log_strain(F: Floats) -> Floats:
    """log U in Mandel components: (..., 3, 3) -> (..., 6)."""
    squares, axes = np.linalg.eigh(F.mT @ F)
    return to_mandel((axes * (0.5 * np.log(squares))[..., None, :]) @ axes.mT)


def stretch_of(strain: Floats) -> Floats:
    """U from log U: (..., 6) -> (..., 3, 3)."""
    values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
    U = (axes * np.exp(values)[..., None, :]) @ axes.mT
    return (U + U.mT) / 2


def green_strain(F: Floats) -> Floats:
    """(FᵀF − I)/2 in Mandel components: (..., 3, 3) -> (..., 6)."""
    return to_mandel(0.5 * (F.mT @ F - np.eye(3)))


def as_states(F: ArrayLike) -> Floats:
    """F as a float64 array of shape (..., 3, 3), or an InputError."""
    try:
        given = np.asarray(F)
        if given.dtype.kind == "c":
            raise TypeError
        states = given.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError("F must be an array of real numbers, of shape (..., 3, 3).") from None
    if states.shape[-2:] != (3, 3):
        raise InputError(f"F has the shape {states.shape}; it must be (..., 3, 3).")
    return states


def first_fault(F: Floats) -> tuple[int, str] | None:
    """The index of the first of the states (n, 3, 3) that is no deformation, and why."""
    finite = np.isfinite(F).all(axis=(1, 2))
    with np.errstate(all="ignore"):
        J = np.linalg.det(np.where(finite[:, None, None], F, 0.0))
    faulty = np.flatnonzero(~((J > 0) & np.isfinite(J)))
    if not len(faulty):
        return None
    index = int(faulty[0])
    if not finite[index]:
        return index, "F holds NaN or an infinity; give nine finite numbers."
    return index, (
        f"det F is {J[index]:.4g}; it must be positive. "
        "F is the deformation gradient: the undeformed state is the identity, not zero."
    )


def check_states(F: Floats) -> None:
    """Raise InputError unless every state of (n, 3, 3) is finite with det F > 0."""
    if fault := first_fault(F):
        raise InputError(f"state {fault[0]}: {fault[1]}")
