"""Sparse factorizations of the tangent, and when they pay."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rve_contracts.composite import Composite
from rve_contracts.limits import factorizes_well
from rve_fem.linear import pardiso
from rve_fem.linear.protocols import Inverse
from rve_mechanics.tensors import Floats

_SYMMETRIC = {"SymmetricMode": True}


class SuperLU:
    """An `Inverse` by SciPy's factorization, for small matrices and for machines without MKL."""

    def update(self, K: sparse.bsr_array) -> bool:
        """Factorize K without pivoting. Return False if it is not positive definite."""
        try:
            self._lu = splu(K.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=_SYMMETRIC)
        except RuntimeError:
            return False
        return bool((self._lu.U.diagonal().real > 0).all())

    def solve(self, B: Floats) -> Floats:
        """Return K⁻¹ times each row of B (k, size)."""
        return self._lu.solve(B.T).T


class Cholesky:
    """An `Inverse` by PARDISO.

    Unless `precise` is set, it first tries single precision, which halves the time and the memory.
    """

    def __init__(self, precise: bool) -> None:
        self._precisions = (np.float64,) if precise else (np.float32, np.float64)
        self._factors: dict[type, pardiso.Pardiso] = {}

    def update(self, K: sparse.bsr_array) -> bool:
        """Factorize a real or complex K. Return False if it is not positive definite."""
        for precision in self._precisions:
            if precision not in self._factors:
                dtype = np.result_type(precision, 1j if K.dtype.kind == "c" else 1.0)
                self._factors[precision] = pardiso.Pardiso(K, dtype.type)
            self._current = self._factors[precision]
            if self._current.update(K):
                return True
        return False

    def solve(self, B: Floats) -> Floats:
        """Return K⁻¹ times each row of B (k, size)."""
        return self._current.solve(B)


def factorization(size: int, precise: bool) -> Inverse:
    """Return the best factorization that this machine has for a matrix with `size` rows."""
    return SuperLU() if size < 100 or not pardiso.library() else Cholesky(precise)


def factorizes(composite: Composite) -> bool:
    """Return whether a factorization serves this cell better than multigrid, on this machine."""
    cell = composite.cell
    return factorizes_well(cell.unknowns, cell.edges, fast=bool(pardiso.library()))
