"""Compiled passes over a matrix of 3×3 blocks, for several vectors at once.

A pass is bound by the memory's speed, so all the vectors use a row while it is in the cache.
Vectors are (nodes, k, 3) here.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import sparse

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Reals

Indices = NDArray[np.int32]

# With `reassoc` the compiler gathers across blocks, which takes twice the time.
_compile = compiler({"contract"}, "the multigrid")


@njit(inline="always")
def _row(A: Any, columns: Indices, first: int, last: int, X: Any, c: int) -> Any:
    u = v = w = X.dtype.type(0)
    for p in range(np.uint64(first), np.uint64(last)):
        j = np.uint32(columns[p])
        x, y, z = X[j, c, 0], X[j, c, 1], X[j, c, 2]
        q = np.uint64(9) * p
        u += A[q] * x + A[q + np.uint64(1)] * y + A[q + np.uint64(2)] * z
        v += A[q + np.uint64(3)] * x + A[q + np.uint64(4)] * y + A[q + np.uint64(5)] * z
        w += A[q + np.uint64(6)] * x + A[q + np.uint64(7)] * y + A[q + np.uint64(8)] * z
    return u, v, w


@_compile
def multiply(A: Reals, columns: Indices, firsts: Indices, lasts: Indices, X: Reals) -> Reals:
    """The product of X with the blocks from `firsts` to `lasts` of each row."""
    Y = np.empty((len(firsts), X.shape[1], 3), X.dtype)
    for i in range(len(firsts)):
        for c in range(X.shape[1]):
            Y[i, c, 0], Y[i, c, 1], Y[i, c, 2] = _row(A, columns, firsts[i], lasts[i], X, c)
    return Y


@_compile
def relax(
    A: Reals,
    columns: Indices,
    firsts: Indices,
    lasts: Indices,
    D: Reals,
    B: Reals,
    X: Reals,
    forward: bool,
) -> None:
    """A sweep of block Gauss–Seidel on those blocks, in place. D inverts the diagonal ones."""
    for step in range(len(firsts)):
        i = step if forward else len(firsts) - 1 - step
        for c in range(X.shape[1]):
            u, v, w = _row(A, columns, firsts[i], lasts[i], X, c)
            u, v, w = B[i, c, 0] - u, B[i, c, 1] - v, B[i, c, 2] - w
            for a in range(3):
                X[i, c, a] += D[i, a, 0] * u + D[i, a, 1] * v + D[i, a, 2] * w


def by_node(rows: Floats, dtype: type = np.float64) -> Reals:
    """(k, 3 nodes) -> (nodes, k, 3)"""
    return np.ascontiguousarray(rows.reshape(len(rows), -1, 3).transpose(1, 0, 2), dtype)


def by_vector(X: Reals) -> Floats:
    """(nodes, k, 3) -> (k, 3 nodes)"""
    return np.ascontiguousarray(X.transpose(1, 0, 2), np.float64).reshape(X.shape[1], -1)


def product(A: sparse.bsr_array, X: Reals) -> Reals:
    """A X, for vectors by node."""
    return multiply(A.data.ravel(), A.indices, A.indptr[:-1], A.indptr[1:], X)


def times(K: sparse.bsr_array, rows: Floats) -> Floats:
    """K times each of the rows (k, size)."""
    return by_vector(product(K, by_node(rows)))
