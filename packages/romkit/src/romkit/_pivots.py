"""The first pivots of a column-pivoted QR factorization, without the rest of the factorization.

A column's distance from the span of the pivots never grows. So the greedy choice can work on a
short list of the longest columns, as long as its winner beats the largest bound outside the list.
Only then are all the bounds updated, in one matrix product.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romkit._arrays import Floats, Indices, as_matrix, check_count, row_blocks

_SHORT_LIST = 1024
_EPS = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Pivots:
    """The result of `pivoted_qr`.

    Attributes:
        indices: the chosen columns, in the order of their choice.
        diagonal: the absolute values of the diagonal of R, which never increase.
    """

    indices: Indices
    diagonal: Floats


def _squared_norms(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def _rejection(rows: Floats, Q: Floats) -> Floats:
    """Return the part of each row that is orthogonal to the rows of Q, by Gram–Schmidt twice."""
    for _ in range(2 if len(Q) else 0):
        rows = rows - (rows @ Q.T) @ Q
    return rows


def _greedy(rows: Floats, Q: Floats, bound: float, most: int) -> tuple[list[int], Floats]:
    """Choose pivots among `rows` while the squared length of the best one reaches `bound`.

    The rows must be orthogonal to Q. Returns the pivots, and Q extended by their directions.
    """
    squares = _squared_norms(rows)
    floor = max(bound, 1e-4 * squares.max())  # below this, subtracting squares loses digits
    chosen: list[int] = []
    while len(chosen) < most and squares.max() >= floor and squares.max() > 0:
        best = int(squares.argmax())
        direction = _rejection(rows[best : best + 1], Q)
        direction = _rejection(direction / np.linalg.norm(direction), Q)
        Q = np.vstack([Q, direction / np.linalg.norm(direction)])
        squares -= (rows @ Q[-1]) ** 2
        squares[best] = -np.inf
        chosen.append(best)
    return chosen, Q


def pivot_rows(M: Any, count: int) -> Pivots:
    """Return `count` rows of M (n, d), each the farthest from the span of those before it."""
    n, d = M.shape
    squares = np.concatenate([_squared_norms(block) for _, block in row_blocks(M)])
    if not np.isfinite(squares).all():
        raise ValueError("the matrix holds NaN or an infinity")
    lengths, noise = np.sqrt(squares), (100 * _EPS) ** 2 * squares.max()
    round_off = np.zeros(n)
    Q, indices = np.zeros((0, d)), np.zeros(0, dtype=np.intp)
    while len(indices) < min(count, d):
        bounds = squares + round_off
        bounds[indices] = -np.inf
        if bounds.max() <= noise:
            break
        size = min(_SHORT_LIST, n - len(indices))
        order = np.argpartition(-bounds, min(size, n - 1))
        short = np.sort(order[:size])
        rows = _rejection(np.asarray(M[short], dtype=np.float64), Q)
        bound = bounds[order[size]] if size < n else 0.0
        if not round_off.any():
            bound = min(bound, _squared_norms(rows).max())
        known = len(Q)
        chosen, Q = _greedy(rows, Q, max(bound, noise), min(count, d) - known)
        indices = np.append(indices, short[chosen])
        if not chosen and not round_off.any():
            break
        if not chosen:
            squares = np.concatenate([_squared_norms(_rejection(b, Q)) for _, b in row_blocks(M)])
            round_off[:] = 0
        elif len(indices) < count:
            round_off += 50 * _EPS * lengths * np.sqrt(np.maximum(squares, 0))
            for where, block in row_blocks(M):
                squares[where] -= _squared_norms(block @ Q[known:].T)

    # Beyond the rank every row ties at zero; the longest ones go first.
    diagonal = np.zeros(count)
    if len(indices):
        picked = np.asarray(M[np.sort(indices)], dtype=np.float64)[indices.argsort().argsort()]
        diagonal[: len(indices)] = np.abs(np.einsum("ij,ij->i", picked, Q))
    if len(indices) < count:
        lengths[indices] = -1
        indices = np.append(indices, np.argsort(-lengths, kind="stable")[: count - len(indices)])
    return Pivots(indices, diagonal)


def pivoted_qr(A: Any, count: int | None = None) -> Pivots:
    """Return the first `count` pivots of A (d, n). Up to ties, they are those of LAPACK's `geqp3`.

    Each pivot is the column that is farthest from the span of those before it. The cost is O(d n
    count). Raises ValueError for bad arguments.

    >>> pivoted_qr(np.array([[1.0, 0, 3], [0, 2, 0]])).indices
    array([2, 1])
    """
    A = as_matrix(np.asarray(A), "A")
    count = min(A.shape) if count is None else check_count(count, "count", A.shape[1])
    return pivot_rows(A.T, count)
