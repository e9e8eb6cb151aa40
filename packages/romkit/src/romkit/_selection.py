"""Choose the rows, or the points of a tensor field, at which to sample a basis."""

from typing import Any

import numpy as np

from romkit._arrays import Indices, as_matrix, check_count, row_blocks, times
from romkit._pivots import pivot_rows


def as_points(modes: Any) -> Any:
    """Return the modes in the shape (points, components, rank). A matrix has one component."""
    array = np.asarray(as_matrix(modes, "modes", (2, 3)))
    return array[:, None, :] if array.ndim == 2 else array


def qdeim(modes: Any, count: int | None = None) -> Indices:
    """Choose points by Q-DEIM: the first pivots of the column-pivoted QR of the transposed modes.

    For modes (dofs, rank) the result indexes rows. For a tensor field (points, components, rank),
    each point's block counts as one row, and the result indexes points. `count` is the rank unless
    it is given. The choice depends only on the span of the modes, and not on which orthonormal
    basis of that span is given.

    >>> modes = np.array([[0.8, 0], [0.6, 0], [0, 1]])
    >>> qdeim(modes)
    array([2, 0])
    """
    blocks = as_points(modes)
    points, _, rank = blocks.shape
    count = min(rank, points) if count is None else check_count(count, "count", points)
    return pivot_rows(blocks.reshape(points, -1), count).indices


def deim(modes: Any, count: int | None = None) -> Indices:
    """Choose points by DEIM: for each mode in turn, where the earlier modes interpolate it worst.

    The shapes are those of `qdeim`. For a tensor field, the interpolation is by least squares over
    the chosen blocks. `count` is at most the rank.

    >>> modes = np.array([[0.8, 0], [0.6, 0], [0, 1]])
    >>> deim(modes)
    array([0, 2])
    """
    blocks = as_points(modes)
    if not all(np.isfinite(block).all() for _, block in row_blocks(blocks)):
        raise ValueError("the modes hold NaN or an infinity")
    points, components, rank = blocks.shape
    count = min(rank, points) if count is None else check_count(count, "count", min(rank, points))
    rows = blocks.reshape(points * components, rank)
    chosen: list[int] = []
    for k in range(count):
        known = blocks[chosen].reshape(k * components, rank).astype(np.float64)
        fit = np.linalg.lstsq(known[:, :k], known[:, k])[0]
        residual = times(rows[:, : k + 1], np.append(-fit, 1.0)[:, None])
        size = np.linalg.norm(residual.reshape(points, components), axis=1)
        size[chosen] = -1
        chosen.append(int(size.argmax()))
    return np.array(chosen, dtype=np.intp)


def oversample(modes: Any, count: int | None = None) -> Indices:
    """Choose points for gappy POD: the fewest Q-DEIM points that determine the modes, and more.

    Each further point is where that combination of modes is largest which the earlier points
    determine worst. The shapes are those of `qdeim`. `count` is twice the rank unless it is given.

    >>> modes = np.array([[0.8, 0], [0.6, 0], [0, 1]])
    >>> oversample(modes, 3)
    array([2, 0, 1])
    """
    blocks = as_points(modes)
    points, components, rank = blocks.shape
    count = min(2 * rank, points) if count is None else check_count(count, "count", points)
    if not rank:
        return np.arange(count)
    rows = blocks.reshape(points * components, rank)
    chosen = qdeim(blocks, min(count, -(-rank // components))).tolist()
    while len(chosen) < count:
        known = blocks[chosen].reshape(-1, rank).astype(np.float64)
        weakest = np.linalg.eigh(known.T @ known)[1][:, :1]
        size = np.linalg.norm(times(rows, weakest).reshape(points, components), axis=1)
        size[chosen] = -1
        chosen.append(int(size.argmax()))
    return np.array(chosen, dtype=np.intp)
