"""Sparse Cholesky factorization by Intel MKL's PARDISO."""

import ctypes
import os
import sys
import weakref
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rve_contracts.errors import ConvergenceError
from rve_mechanics.tensors import Floats

_SYMMETRIC, _HERMITIAN = 2, 4  # and positive definite
_ANALYSE, _FACTORIZE, _SOLVE, _RELEASE = 11, 22, 33, -1
_PHASES = {_ANALYSE: "analysis", _FACTORIZE: "factorization", _SOLVE: "solution"}
_BAD_PIVOT, _INDEX_OVERFLOW, _OUT_OF_MEMORY = -4, -8, (-2, -9)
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
    """MKL from its wheel or from conda, or None."""
    places = [*Path(sys.prefix, "lib").glob("libmkl_rt.*")]
    with suppress(metadata.PackageNotFoundError):
        places += [Path(f.locate()) for f in metadata.files("mkl") or [] if "mkl_rt." in f.name]
        # Paths run side by side in processes, and the wheel's own OpenMP would only fight torch's.
        # Conda's MKL is left as it is, for it serves NumPy and torch too.
        os.environ.setdefault("MKL_THREADING_LAYER", "SEQUENTIAL")
    for place in places:
        with suppress(OSError):
            return ctypes.CDLL(str(place))
    return None


class PardisoError(ConvergenceError):
    """PARDISO failed for a reason that is not the matrix's definiteness."""


def _check(code: int, phase: int) -> None:
    if code in _OUT_OF_MEMORY:
        raise MemoryError("PARDISO")
    if code:
        cause, fix = _ERRORS.get(code, "an error that it does not name"), "Update MKL."
        if code == _INDEX_OVERFLOW:
            fix = "Set solver.linear = 'multigrid', or use a coarser mesh."
        raise PardisoError(
            f"MKL's PARDISO failed in its {_PHASES[phase]} with the code {code}: {cause}. "
            f"That says nothing of the cell's stability. {fix}"
        )


def _call(
    handle: NDArray[Any],
    options: NDArray[Any],
    phase: int,
    *arrays: NDArray[Any],
    size: int,
    columns: int = 1,
) -> int:
    """One call of `pardiso`. Returns its error code."""
    values, starts, indices, b, x = (a.ctypes.data_as(ctypes.c_void_p) for a in arrays)
    symmetry = _HERMITIAN if arrays[0].dtype.kind == "c" else _SYMMETRIC
    one, kind, step, n, nrhs, quiet = (
        ctypes.byref(ctypes.c_int(v)) for v in (1, symmetry, phase, size, columns, 0)
    )
    error = ctypes.c_int(0)
    library().pardiso(
        handle.ctypes.data_as(ctypes.c_void_p), one, one, kind, step, n, values, starts, indices,
        None, nrhs, options.ctypes.data_as(ctypes.c_void_p), quiet, b, x, ctypes.byref(error),
    )  # fmt: skip
    return error.value


class Pardiso:
    """The factors of matrices that share the pattern of K, real or complex, in either precision."""

    def __init__(self, K: sparse.bsr_array, dtype: type) -> None:
        self._dtype, self._size = dtype, K.shape[0]
        numbers = np.arange(1, K.data.size + 1).reshape(K.data.shape)
        upper = sparse.triu(sparse.bsr_array((numbers, K.indices, K.indptr)), format="csr")
        upper.sort_indices()
        self._source = upper.data - 1
        self._layout = upper.indptr.astype(np.int32), upper.indices.astype(np.int32)
        self._values: Any = K.data.take(self._source).astype(dtype)
        self._handle, self._options = np.zeros(64, np.int64), np.zeros(64, np.int32)
        solid = K.data.size > 50 * self._size  # a plane cell's short rows do better with one level
        # Own options; METIS; the two-level algorithm; single precision or not; indices from zero.
        self._options[[0, 1, 23, 27, 34]] = 1, 2, solid, dtype in (np.float32, np.complex64), 1
        nothing: list[Any] = [np.zeros(1, dtype)] * 5
        weakref.finalize(self, _call, self._handle, self._options, _RELEASE, *nothing, size=1)
        _check(self._run(_ANALYSE), _ANALYSE)

    def _run(self, phase: int, b: Any = None, x: Any = None) -> int:
        if b is None:
            b = x = np.zeros((1, 1))
        arrays = (self._values, *self._layout, b, x)
        return _call(self._handle, self._options, phase, *arrays, size=self._size, columns=len(b))

    def update(self, K: sparse.bsr_array) -> bool:
        """Factorize. False if K is not positive definite; raises PardisoError for other faults."""
        # In place: many versions of MKL go on reading the array that the analysis was given.
        self._values[:] = K.data.take(self._source)
        code = self._run(_FACTORIZE)
        if code == _BAD_PIVOT:
            return False
        _check(code, _FACTORIZE)
        return True

    def solve(self, B: Floats) -> Floats:
        scale = np.abs(B).max(axis=1, keepdims=True) + 1e-300
        b: Any = np.ascontiguousarray(B / scale, dtype=self._dtype)
        x = np.empty_like(b)
        _check(self._run(_SOLVE, b, x), _SOLVE)
        return x * scale
