"""Compiled passes over a matrix of 3 × 3 blocks, for several vectors at once.

The speed of the memory limits a pass, so all k vectors use a row while it is in the cache. For that
reason, vectors have the shape (nodes, k, 3) in this module.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import sparse

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Reals

# With `reassoc` the compiler gathers across blocks, which takes twice the time.
_compile = compiler({"contract"}, "the multigrid")


class Blocks(NamedTuple):
    """A range of blocks from each row of a sparse matrix, such as its lower triangle.

    Attributes:
        values: the entries of all blocks, flat.
        columns: the column of each block.
        starts: for each row, the first block of the range.
        ends: for each row, the first block after the range.
    """

    values: Reals
    columns: NDArray[np.int32]
    starts: NDArray[np.int32]
    ends: NDArray[np.int32]

    @classmethod
    def of(cls, K: sparse.bsr_array, dtype: type = np.float64) -> "Blocks":
        """Return all the blocks of K, in the precision `dtype`."""
        return cls(np.asarray(K.data, dtype).ravel(), K.indices, K.indptr[:-1], K.indptr[1:])


@njit(inline="always")
def _row(A: Any, columns: Any, first: int, last: int, X: Any, c: int) -> Any:
    """Return the product of one row of blocks with vector c. Unsigned indices skip wrap-around."""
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
def multiply(blocks: Blocks, X: Reals) -> Reals:
    """Return the product of the `blocks` with the vectors X (nodes, k, 3)."""
    A, columns, starts, ends = blocks
    Y = np.empty((len(starts), X.shape[1], 3), X.dtype)
    for i in range(len(starts)):
        for c in range(X.shape[1]):
            Y[i, c, 0], Y[i, c, 1], Y[i, c, 2] = _row(A, columns, starts[i], ends[i], X, c)
    return Y


@_compile
def relax(blocks: Blocks, D: Reals, B: Reals, X: Reals, forward: bool) -> None:
    """Improve X in place by one sweep of block Gauss–Seidel for the right-hand sides B.

    D (nodes, 3, 3) holds the inverses of the diagonal blocks.
    """
    A, columns, starts, ends = blocks
    for step in range(len(starts)):
        i = step if forward else len(starts) - 1 - step
        for c in range(X.shape[1]):
            u, v, w = _row(A, columns, starts[i], ends[i], X, c)
            u, v, w = B[i, c, 0] - u, B[i, c, 1] - v, B[i, c, 2] - w
            for a in range(3):
                X[i, c, a] += D[i, a, 0] * u + D[i, a, 1] * v + D[i, a, 2] * w


def by_node(rows: Floats, dtype: type = np.float64) -> Reals:
    """Rearrange rows (k, 3 nodes) as (nodes, k, 3), in the precision `dtype`."""
    return np.ascontiguousarray(rows.reshape(len(rows), -1, 3).transpose(1, 0, 2), dtype)


def by_vector(X: Reals) -> Floats:
    """Rearrange vectors (nodes, k, 3) as rows (k, 3 nodes), in double precision."""
    return np.ascontiguousarray(X.transpose(1, 0, 2), np.float64).reshape(X.shape[1], -1)


def times(K: sparse.bsr_array, rows: Floats) -> Floats:
    """Return K times each of the `rows` (k, size)."""
    return by_vector(multiply(Blocks.of(K), by_node(rows)))
