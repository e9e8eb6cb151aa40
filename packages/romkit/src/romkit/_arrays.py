"""Checks and products for tall matrices, of which only slices of rows are ever read."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
_BLOCK_BYTES = 2**23


def as_matrix(X: Any, name: str, axes: tuple[int, ...] = (2,)) -> Any:
    """Return X as an array, or unchanged if it can be sliced like one, as an HDF5 dataset can.

    Raises ValueError, with the argument's `name`, unless X is real, dense, not empty, and has one
    of these numbers of `axes`.
    """
    matrix = X if hasattr(X, "shape") and not isinstance(X, np.matrix) else np.asarray(X)
    if len(matrix.shape) not in axes or np.dtype(matrix.dtype).kind not in "fiub":
        raise ValueError(
            f"{name} holds {matrix.dtype} of shape {matrix.shape}; "
            f"it must hold real numbers and have {' or '.join(map(str, axes))} axes"
        )
    if sparse.issparse(matrix) or not matrix.shape[0]:
        raise ValueError(f"{name} must be dense and have at least one row")
    return matrix


def check_count(value: Any, name: str, most: float = np.inf) -> int:
    """Return the value as an int. Raises ValueError unless it is whole, from 0 to `most`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not 0 <= int(value) <= most:
        limit = "" if most == np.inf else f", {most} at most"
        raise ValueError(f"{name} is {value!r}; it must be a whole number, not negative{limit}")
    return int(value)


def row_blocks(X: Any) -> Iterator[tuple[slice, Floats]]:
    """Yield slices of the rows of X, each with its values in double precision."""
    step = max(256, _BLOCK_BYTES // (8 * max(1, int(np.prod(X.shape[1:])))))
    for start in range(0, X.shape[0], step):
        rows = slice(start, min(start + step, X.shape[0]))
        yield rows, np.asarray(X[rows], dtype=np.float64)


def times(X: Any, M: Floats, out: Floats | None = None) -> Floats:
    """Return X @ M, computed in blocks of rows. `out` may be X itself."""
    result = np.empty((X.shape[0], M.shape[1])) if out is None else out
    for rows, block in row_blocks(X):
        np.matmul(block, M, out=result[rows])
    return result


class InnerProduct:
    """The inner product (x, y) = xᵀ W y of vectors with `dofs` entries.

    `weights` is None for the identity, a diagonal (dofs,), or a symmetric matrix (dofs, dofs).
    """

    def __init__(self, weights: Any, dofs: int) -> None:
        self.matrix: Any = None
        self.roots: Floats | None = None
        if weights is None:
            return
        convert: Any = sparse.csr_array if sparse.issparse(weights) else np.asarray
        W = convert(weights, dtype=np.float64)
        if W.shape not in ((dofs,), (dofs, dofs)):
            raise ValueError(f"weights has the shape {W.shape}, for snapshots of {dofs} rows")
        diagonal = W if W.ndim == 1 else W.diagonal()
        if not (np.isfinite(diagonal).all() and (diagonal >= 0).all()):
            raise ValueError("weights must be finite and not negative")
        if W.ndim == 1:
            self.roots = np.sqrt(W)[:, None]
        elif not abs(W - W.T).max() <= 1e-10 * diagonal.max():
            raise ValueError("a matrix of weights must be finite and symmetric")
        else:
            self.matrix = W

    def apply(self, X: Floats) -> Floats:
        """Return W X."""
        if self.matrix is not None:
            return self.matrix @ X
        return X if self.roots is None else self.roots**2 * X

    def gram(self, X: Any, M: Floats | None = None) -> Floats:
        """Return the Gram matrix Yᵀ W Y of Y = X M, or of Y = X if M is not given."""
        if self.matrix is not None:
            Y = np.ascontiguousarray(X[:], dtype=np.float64) if M is None else times(X, M)
            G = sum(block.T @ (self.matrix[rows] @ Y) for rows, block in row_blocks(Y))
            return np.asarray(G + np.transpose(G)) / 2
        size = X.shape[1] if M is None else M.shape[1]
        total = np.zeros((size, size))
        for rows, block in row_blocks(X):
            Y = block if M is None else block @ M
            if self.roots is not None:
                Y = Y * self.roots[rows]
            total += Y.T @ Y
        return total
