"""POD by a random sketch and subspace iteration."""

from typing import Any

import numpy as np

from romkit._arrays import Floats, InnerProduct, as_matrix, check_count, row_blocks, times
from romkit._decomposition import Basis, decompose
from romkit._truncation import KEEP_ALL, Truncation

_FIRST_RANK = 16


def _sketched(X: Any, product: InnerProduct, V: Floats, iterations: int) -> Basis:
    """Return the POD of X after projecting it on the span of X (Xᵀ W X)ⁱ V, for i `iterations`."""
    for _ in range(iterations + 1):
        Q = decompose(times(X, V), product, KEEP_ALL).modes
        dual = product.apply(Q)
        B: Any = sum(block.T @ dual[rows] for rows, block in row_blocks(X))
        V, values, left = np.linalg.svd(B, full_matrices=False)
    return Basis(times(Q, left.T, out=Q), values, V)


def _projection_error(X: Any, product: InnerProduct, basis: Basis) -> float:
    """Return the Frobenius norm of the part of X that the basis does not represent."""
    if not basis.rank:
        return 0.0
    scale, total = basis.singular_values[0], 0.0
    coefficients = (basis.right_vectors * basis.singular_values).T
    for columns in (slice(k, k + 2 * basis.rank) for k in range(0, X.shape[1], 2 * basis.rank)):
        rest = (X[:, columns] - basis.modes @ coefficients[:, columns]) / scale
        total += float(np.vdot(rest, product.apply(rest)))
    return scale * max(total, 0.0) ** 0.5


def randomized_pod(
    X: Any,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    weights: Any = None,
    oversampling: int = 10,
    iterations: int = 2,
    seed: int = 0,
) -> Basis:
    """Return an approximate `pod` at the cost O(dofs · snapshots · rank).

    This pays where the rank is far below the number of snapshots. The sketch has `rank +
    oversampling` columns. Each singular value σᵢ comes out too low, by a fraction of the order
    (σ_{rank + oversampling + 1} / σᵢ)^(4 iterations + 2).

    A `tolerance` applies to the energy. The sketch is then doubled until the true error of the
    projection meets the tolerance, or `rank` is reached. Raises ValueError for bad arguments.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> randomized_pod(X, rank=2).singular_values.round(2)
    array([8.69, 2.97])
    """
    X, truncation = as_matrix(X, "X"), Truncation(rank, tolerance, "energy")
    check_count(oversampling, "oversampling")
    check_count(iterations, "iterations")
    if rank is None and tolerance is None:
        raise ValueError("give a rank or a tolerance")
    product, rng = InnerProduct(weights, X.shape[0]), np.random.default_rng(seed)
    most = min(*X.shape, X.shape[1] if rank is None else rank)
    size = most if tolerance is None else min(most, _FIRST_RANK)
    while True:
        V = np.linalg.qr(rng.normal(size=(X.shape[1], min(size + oversampling, X.shape[1]))))[0]
        found = _sketched(X, product, V, iterations)
        error = 0.0 if tolerance is None else _projection_error(X, product, found)
        count = truncation.count(found.singular_values, error)
        if size == most or count < size:
            return found.leading(count)
        size = min(2 * size, most)
