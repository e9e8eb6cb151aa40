"""Linear solves with the tangent: a factorization as the preconditioner of conjugate gradients."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rve_contracts.tensors import Floats
from rve_fem import pardiso
from rve_fem.system import System


class Inverse(Protocol):
    """An approximate inverse of a symmetric positive definite matrix."""

    def update(self, K: sparse.bsr_array) -> bool:
        """Take a new matrix of the same pattern. False if it is not positive definite."""

    def solve(self, B: Floats) -> Floats:
        """Apply the inverse to each row of B (k, size)."""


class SuperLU:
    """SciPy's factorization, for machines without MKL."""

    _factors: Any

    def update(self, K: sparse.bsr_array) -> bool:
        try:
            self._factors = splu(
                K.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return False
        return bool((self._factors.U.diagonal() > 0).all())

    def solve(self, B: Floats) -> Floats:
        return self._factors.solve(B.T).T


class Cholesky:
    """PARDISO in single precision, which halves time and memory, and in double when it must."""

    def __init__(self, precise: bool) -> None:
        self._precisions = (np.float64,) if precise else (np.float32, np.float64)
        self._factors: dict[type, pardiso.Pardiso] = {}

    def update(self, K: sparse.bsr_array) -> bool:
        for dtype in self._precisions:
            if dtype not in self._factors:
                self._factors[dtype] = pardiso.Pardiso(K, dtype)
            self._current = self._factors[dtype]
            if self._current.update(K):
                return True
        return False

    def solve(self, B: Floats) -> Floats:
        return self._current.solve(B)


class Constrained:
    """An inverse on the vectors normal to the orthonormal rows C (k, size).

    The few dense constraints stay out of the sparse matrix, by way of their Schur complement.
    """

    def __init__(self, inverse: Inverse, C: Floats) -> None:
        self._inverse, self._C = inverse, C

    def update(self, K: sparse.bsr_array) -> bool:
        if not self._inverse.update(K):
            return False
        images = self._inverse.solve(self._C)
        self._reactions = np.linalg.solve(images @ self._C.T, images)
        return True

    def solve(self, B: Floats) -> Floats:
        X = self._inverse.solve(B - B @ self._C.T @ self._C)
        return X - X @ self._C.T @ self._reactions


def inverse_for(system: System) -> Inverse:
    """The best inverse that this machine has for the system."""
    small = system.size < 100
    inverse = SuperLU() if small or not pardiso.library() else Cholesky(system.contrast > 2000)
    return Constrained(inverse, system.constraints) if len(system.constraints) else inverse


def conjugate_gradients(
    K: sparse.bsr_array, inverse: Inverse, B: Floats, tolerance: float
) -> tuple[Floats, Floats] | None:
    """X and the residuals B − KX, for all rows of B (k, size) at once.

    Stops when each error has an energy norm below `tolerance`. None if it does not get there,
    or meets a direction in which K is not positive.
    """

    def dots(a: Floats, b: Floats) -> Floats:
        return np.einsum("ij,ij->i", a, b)

    X, R = np.zeros_like(B), B.copy()
    direction = inverse.solve(R)
    rho = dots(R, direction)
    for _ in range(500):
        active = np.abs(rho) > tolerance**2
        if not active.any():
            return X, R
        image = np.array([K @ row for row in direction])
        curvature = np.where(active, dots(direction, image), 1.0)
        if not (curvature > 0).all():
            break
        step = np.where(active, rho / curvature, 0.0)[:, None]
        X += step * direction
        R -= step * image
        Z = inverse.solve(R)
        rho, before = dots(R, Z), rho
        direction = Z + (rho / np.where(active, before, np.inf))[:, None] * direction
    return None
