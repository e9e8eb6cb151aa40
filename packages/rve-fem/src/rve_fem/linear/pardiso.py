"""Sparse Cholesky factorization by Intel MKL's PARDISO."""

import ctypes
import os
import sys
import weakref
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from rve_contracts.errors import ConvergenceError
from rve_mechanics.tensors import Floats

_SYMMETRIC, _HERMITIAN = 2, 4  # PARDISO's two types of positive definite matrix
_ANALYSE, _FACTORIZE, _SOLVE, _RELEASE = 11, 22, 33, -1
_PHASES = {_ANALYSE: "analysis", _FACTORIZE: "factorization", _SOLVE: "solution"}
_BAD_PIVOT, _INDEX_OVERFLOW, _OUT_OF_MEMORY = -4, -8, (-2, -9)
# The entries of PARDISO's array `iparm` that are set.
_OWN_OPTIONS, _ORDERING, _TWO_LEVEL, _SINGLE_PRECISION, _ZERO_BASED = 0, 1, 23, 27, 34
_METIS = 2
_NONE = np.zeros((1, 1))  # stands for an array that a phase does not read
_ERRORS = {
    -1: "its input is inconsistent",
    -3: "the reordering failed",
    _BAD_PIVOT: "a pivot is zero",
    -5: "an internal error",
    -6: "the reordering failed",
    -7: "the diagonal is singular",
    _INDEX_OVERFLOW: "its 32-bit indices overflow",
}


@cache
def library() -> Any:
    """Return MKL as a ctypes library, from its wheel or from conda. Return None without MKL."""
    places = [*Path(sys.prefix, "lib").glob("libmkl_rt.*")]
    with suppress(metadata.PackageNotFoundError):
        places += [Path(f.locate()) for f in metadata.files("mkl") or [] if "mkl_rt." in f.name]
        # Paths run in separate processes, and the wheel's OpenMP would conflict with torch's.
        # Conda's MKL is left as it is, because it also serves NumPy and torch.
        os.environ.setdefault("MKL_THREADING_LAYER", "SEQUENTIAL")
    for place in places:
        with suppress(OSError):
            return ctypes.CDLL(str(place))
    return None


def _check(code: int, phase: int) -> None:
    """Raise MemoryError or ConvergenceError if PARDISO returned an error code."""
    if code in _OUT_OF_MEMORY:
        raise MemoryError("PARDISO")
    if code:
        cause, fix = _ERRORS.get(code, "an error that it does not name"), "Update MKL."
        if code == _INDEX_OVERFLOW:
            fix = "Set solver.linear = 'multigrid', or use a coarser mesh."
        raise ConvergenceError(
            f"MKL's PARDISO failed in its {_PHASES[phase]} with the code {code}: {cause}. "
            f"That says nothing of the cell's stability. {fix}"
        )


def _call(
    handle: Any, options: Any, phase: int, matrix: Any, b: Any = _NONE, x: Any = _NONE
) -> int:
    """Run one phase of the function `pardiso`, and return its error code.

    `matrix` holds the values, row starts and column indices of the upper triangle. The phase that
    solves reads the right-hand sides from the rows of b, and writes the solutions into x.
    """
    values, starts, indices = matrix
    symmetry = _HERMITIAN if values.dtype.kind == "c" else _SYMMETRIC
    numbers = 1, symmetry, phase, len(starts) - 1, len(b), 0
    one, kind, step, size, count, quiet = (ctypes.byref(ctypes.c_int(n)) for n in numbers)
    error = ctypes.c_int(0)
    library().pardiso(
        handle.ctypes, one, one, kind, step, size, values.ctypes, starts.ctypes, indices.ctypes,
        None, count, options.ctypes, quiet, b.ctypes, x.ctypes, ctypes.byref(error),
    )  # fmt: skip
    return error.value


class Pardiso:
    """The Cholesky factors of matrices that share the pattern of K.

    `dtype` is the type of the factors: real or complex, in single or double precision.
    """

    def __init__(self, K: sparse.bsr_array, dtype: type) -> None:
        numbers = np.arange(1, K.data.size + 1).reshape(K.data.shape)
        upper = sparse.triu(sparse.bsr_array((numbers, K.indices, K.indptr)), format="csr")
        upper.sort_indices()
        self._source = upper.data - 1
        self._values: Any = K.data.take(self._source).astype(dtype)
        self._matrix = self._values, upper.indptr.astype(np.int32), upper.indices.astype(np.int32)
        solid = K.data.size > 50 * K.shape[0]  # a plane cell's short rows do better with one level
        options = np.zeros(64, np.int32)
        options[[_OWN_OPTIONS, _ORDERING, _ZERO_BASED]] = 1, _METIS, 1
        options[[_TWO_LEVEL, _SINGLE_PRECISION]] = solid, dtype in (np.float32, np.complex64)
        self._run = partial(_call, np.zeros(64, np.int64), options)
        weakref.finalize(self, self._run, _RELEASE, self._matrix)
        _check(self._run(_ANALYSE, self._matrix), _ANALYSE)

    def update(self, K: sparse.bsr_array) -> bool:
        """Factorize K. Return False if it is not positive definite."""
        # The values change in place, because many versions of MKL read the array that was analysed.
        self._values[:] = K.data.take(self._source)
        code = self._run(_FACTORIZE, self._matrix)
        if code == _BAD_PIVOT:
            return False
        _check(code, _FACTORIZE)
        return True

    def solve(self, B: Floats) -> Floats:
        """Return K⁻¹ times each row of B (k, size). Rows are scaled to fit single precision."""
        scale = np.abs(B).max(axis=1, keepdims=True) + 1e-300
        b = np.ascontiguousarray(B / scale, dtype=self._values.dtype)
        x = np.empty_like(b)
        _check(self._run(_SOLVE, self._matrix, b, x), _SOLVE)
        return x * scale
