"""Proper orthogonal decomposition of a tall matrix X, by matrix products alone.

The eigenvectors V of the Gram matrix XᵀX lose the singular values below 1e-8 of the largest.
However, the columns of Y = X V are nearly orthogonal, and fall in size. So a second Gram matrix, of
Y with its columns scaled to unit length, gives all the singular values to round-off of the largest.
Both passes read X in blocks of rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit._arrays import Floats, InnerProduct, as_matrix, times
from romkit._truncation import Criterion, Truncation

_EPS = np.finfo(float).eps
_ORTHONORMAL = 8e-13  # a little below the 1e-12 that the manual promises


@dataclass(frozen=True, eq=False)
class Basis:
    """A truncated singular value decomposition, X ≈ modes · diag(singular_values) · right_vectorsᵀ.

    Attributes:
        modes: the POD modes, (dofs, rank). They are orthonormal in the weights.
        singular_values: the singular values in descending order, (rank,).
        right_vectors: the right singular vectors, (snapshots, rank).
    """

    modes: Floats
    singular_values: Floats
    right_vectors: Floats

    @property
    def rank(self) -> int:
        """The number of modes."""
        return len(self.singular_values)

    def leading(self, count: int) -> "Basis":
        """Return the basis of the first `count` modes."""
        modes = np.ascontiguousarray(self.modes[:, :count])
        return Basis(modes, self.singular_values[:count], self.right_vectors[:, :count])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A `Basis` without its modes, which are X · right_vectors / singular_values."""

    singular_values: Floats
    right_vectors: Floats


def _columns_needed(squares: Floats, truncation: Truncation) -> int:
    """Return how many leading columns of V suffice to give the kept values to round-off."""
    rank = truncation.rank
    if rank is None or truncation.tolerance is not None or not 0 < rank < len(squares):
        return len(squares)
    relative = squares / squares[0]
    last = max(relative[rank - 1], 0.0)
    # A coupling δ across a gap g moves σ² by δ²/g, and so σ by δ²/(2gσ).
    gaps = last - relative[rank:]
    clear = np.flatnonzero((gaps * np.sqrt(last) > 1e3 * _EPS) & (last > 1e3 * _EPS))
    return rank + int(clear[0]) if len(clear) else len(squares)


def _graded_svd(G: Floats) -> tuple[Floats, Floats, float]:
    """Return the singular values and right vectors of Y, from G = YᵀY.

    The third result is the condition number of G after it is scaled to a unit diagonal.
    """
    norms = np.sqrt(np.maximum(G.diagonal(), 0.0))
    safe = np.where(norms > 0, norms, 1.0)
    squares, vectors = np.linalg.eigh(G / safe / safe[:, None])
    _, values, right = np.linalg.svd(np.sqrt(np.maximum(squares, 0))[:, None] * vectors.T * norms)
    return values, right.T, squares[-1] / max(squares[0], _EPS)


def orthonormalize(U: Floats, product: InnerProduct) -> Floats:
    """Make nearly orthonormal columns orthonormal in place, by Cholesky QR."""
    for _ in range(3):
        G = product.gram(U)
        defect = np.abs(G - np.eye(len(G))).max(initial=0.0)
        if defect > 2e-14:
            times(U, np.linalg.inv(np.linalg.cholesky(G, upper=True)), out=U)
        if defect < 0.1 / max(len(G), 1):
            break
    return U


def _eigenvectors(X: Any, product: InnerProduct) -> tuple[Floats, Floats, float]:
    """Return the descending eigenvalues and the eigenvectors of the Gram matrix of s X, and s.

    The scale s is 1, unless the squares of X would overflow or underflow.
    """
    scale = 1.0
    with np.errstate(all="ignore"):
        G = product.gram(X)
        if not 1e-200 < G.diagonal().max(initial=0.0) < 1e200:
            scale = 1e-150 if not G.diagonal().max(initial=0.0) < 1 else 1e150
            G = product.gram(X, scale * np.eye(X.shape[1]))
    if not np.isfinite(G).all():
        raise ValueError("the snapshots hold NaN or an infinity")
    if not G.any():
        return np.zeros(0), np.zeros((X.shape[1], 0)), scale
    squares, V = (np.flip(part, axis=-1) for part in np.linalg.eigh(G))
    if squares[-1] < -1e-8 * squares[0]:
        raise ValueError("a matrix of weights must be positive semi-definite")
    return squares, V, scale


def untruncated(X: Any, product: InnerProduct, truncation: Truncation) -> Spectrum:
    """Return all the singular values that the `truncation` must see, even round-off."""
    squares, V, scale = _eigenvectors(X, product)
    if not len(squares):
        return Spectrum(squares, V)
    V = V[:, : _columns_needed(squares, truncation)]
    values, right, _ = _graded_svd(product.gram(X, scale * V))
    return Spectrum(values / scale, V @ right)


def decompose(X: Any, product: InnerProduct, truncation: Truncation, omitted: float = 0.0) -> Basis:
    """Return the POD of X, whose arguments are already checked.

    `omitted` is the Frobenius norm of any part of the snapshots that X does not hold.
    """
    dofs, columns = X.shape
    if columns > dofs:
        Q, R = np.linalg.qr(np.asarray(X[:], dtype=np.float64).T)
        square = decompose(R.T, product, truncation, omitted)
        return Basis(square.modes, square.singular_values, Q @ square.right_vectors)

    squares, V, scale = _eigenvectors(X, product)
    if not len(squares):
        truncation.count(squares)
        return Basis(np.zeros((dofs, 0)), squares, V)
    kept = squares[: truncation.rank]
    if product.matrix is None and truncation.tolerance is None and (kept > squares[0] / 100).all():
        # Values within a factor of ten lose nothing in the first Gram matrix.
        values = np.sqrt(squares[: truncation.count(np.sqrt(kept))])
        V = V[:, : len(values)]
        return Basis(times(X, scale * V / values), values / scale, V)
    V = V[:, : _columns_needed(squares, truncation)]

    # Y is worth keeping when it is hardly larger than the modes, which then take its place.
    Y, sizes = None, np.ones(V.shape[1])
    if V.shape[1] <= 1.1 * (truncation.rank or 0):
        sizes = np.sqrt(np.maximum(squares[: V.shape[1]], _EPS * squares[0]))
        Y = times(X, scale * V / sizes)
    unit = product.gram(X, scale * V) if Y is None else product.gram(Y)
    G = unit * sizes * sizes[:, None]
    if Y is not None and np.abs(unit - np.eye(len(unit))).max() < _ORTHONORMAL:
        values = np.sqrt(G.diagonal())  # the first pass has already found the modes
        if (np.diff(values) <= 0).all():
            return Basis(Y, values / scale, V).leading(truncation.count(values / scale, omitted))
    values, right, condition = _graded_svd(G)
    count = truncation.count(values / scale, omitted)
    values, right = values[:count], right[:, :count]
    M = right / values
    if Y is None:
        modes = orthonormalize(times(X, scale * V @ M), product)
    elif condition > 10:
        modes = orthonormalize(times(Y, sizes[:, None] * M, out=Y[:, :count]), product)
    else:  # G gives the Gram matrix of the modes to round-off, without another pass over X
        M = M @ np.linalg.inv(np.linalg.cholesky(M.T @ G @ M, upper=True))
        modes = times(Y, sizes[:, None] * M, out=Y[:, :count])
    return Basis(np.ascontiguousarray(modes), values / scale, V @ right)


def pod(
    X: Any,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    criterion: Criterion = "energy",
    weights: Any = None,
) -> Basis:
    """Return the leading left singular vectors of the snapshots X.

    The cost is O(dofs · snapshots²). Singular values of at most 1e-13 σ₁ are never kept. Raises
    ValueError for bad arguments.

    Args:
        X: the snapshots, (dofs, snapshots). An HDF5 dataset, or anything else with `shape`, `dtype`
            and slices of rows, is read in blocks.
        rank: the most modes to keep. Without a tolerance, a rank above the numerical rank of X
            gives a RankWarning.
        tolerance: if given as t, the fewest modes r are kept that meet the criterion.
        criterion: "energy" for Σ_{i>r} σᵢ² < t Σ σᵢ², or "sum" for Σ_{i>r} σᵢ < t Σ σᵢ.
        weights: W of the inner product, in which modesᵀ W modes = I. It is a diagonal (dofs,), or a
            symmetric matrix, dense or sparse. A matrix needs X in memory.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> basis = pod(X, rank=2)
    >>> basis.modes.shape, basis.singular_values.round(2)
    ((50, 2), array([8.69, 2.97]))
    """
    X = as_matrix(X, "X")
    return decompose(X, InnerProduct(weights, X.shape[0]), Truncation(rank, tolerance, criterion))


def spectrum(
    X: Any,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    criterion: Criterion = "energy",
    weights: Any = None,
) -> Spectrum:
    """Return the result of `pod` without the modes, for when those are too large to hold.

    The arguments are those of `pod`. X is read twice.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> spectrum(X, rank=2).singular_values.round(2)
    array([8.69, 2.97])
    """
    X, truncation = as_matrix(X, "X"), Truncation(rank, tolerance, criterion)
    whole = untruncated(X, InnerProduct(weights, X.shape[0]), truncation)
    count = truncation.count(whole.singular_values)
    return Spectrum(whole.singular_values[:count], whole.right_vectors[:, :count])
