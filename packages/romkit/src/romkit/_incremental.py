"""POD of snapshots that arrive a few at a time.

The method stores Y = X V, which is the modes times their singular values. Unlike the modes, the
columns of Y need not stay orthogonal. So round-off does not build up from one update to the next.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.linalg import norm

from romkit._arrays import Floats, InnerProduct, as_matrix, check_count, times
from romkit._decomposition import Basis, decompose, untruncated
from romkit._truncation import KEEP_ALL, Criterion, Truncation

_ROUND_OFF = 2e-15
_STEP = 64  # columns


class IncrementalPOD:
    """A POD that takes its snapshots through `update`, and gives their `basis` at any time.

    The arguments are those of `pod`, and `keep`: the most columns that are stored between updates.
    By default that is 2 rank + 64, or without a rank as many as the tolerance needs.

    Attributes:
        dropped: the Frobenius norm of all that was discarded. Each σ² is too low by at most its
            square.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> reduction = IncrementalPOD(rank=2)
    >>> for snapshot in X.T:
    ...     reduction.update(snapshot)
    >>> reduction.basis().singular_values.round(2)
    array([8.69, 2.97])
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        tolerance: float | None = None,
        criterion: Criterion = "energy",
        weights: Any = None,
        keep: int | None = None,
    ) -> None:
        self._truncation, self._weights = Truncation(rank, tolerance, criterion), weights
        if keep is not None and check_count(keep, "keep") < max(rank or 0, 1):
            raise ValueError(f"keep is {keep}; it must be positive, and at least the rank")
        self._keep = keep or (None if rank is None else 2 * rank + 64)
        self._Y: Floats | None = None
        self._V: Floats = np.zeros((0, 0))
        self.dropped = 0.0

    def _count(self, values: Floats) -> int:
        """Return how many columns to store. Those dropped may use 1 % of an energy tolerance."""
        if not len(values):
            return 0
        relative, rule = values / values[0], self._truncation
        needed = relative > _ROUND_OFF
        if rule.tolerance and rule.criterion == "energy":
            tails = np.cumsum(relative[::-1] ** 2)[::-1] + (self.dropped / values[0]) ** 2
            needed &= tails >= 0.01 * rule.tolerance * tails[0]
        return int(needed[: self._keep].sum())

    def update(self, snapshots: Any) -> None:
        """Add one snapshot (dofs,) or several (dofs, k). Raises ValueError for bad ones."""
        block = as_matrix(snapshots, "snapshots", (1, 2))
        block = np.asarray(block)[:, None] if len(block.shape) == 1 else block
        if self._Y is None:
            self._product = InnerProduct(self._weights, block.shape[0])
            self._Y = np.zeros((block.shape[0], 0))
        if block.shape[0] != len(self._Y):
            raise ValueError(f"snapshots has {block.shape[0]} rows; the first had {len(self._Y)}")
        for start in range(0, block.shape[1], _STEP):
            held, Z = self._Y.shape[1], np.hstack([self._Y, block[:, start : start + _STEP]])
            found = untruncated(Z, self._product, KEEP_ALL)
            count = self._count(found.singular_values)
            self.dropped = float(np.hypot(self.dropped, norm(found.singular_values[count:])))
            right = found.right_vectors[:, :count]
            self._Y, self._V = times(Z, right), np.vstack([self._V @ right[:held], right[held:]])

    def basis(self) -> Basis:
        """Return the POD of the snapshots so far."""
        if self._Y is None:
            raise ValueError("there are no snapshots")
        omitted = self.dropped if self._truncation.criterion == "energy" else 0.0
        found = decompose(self._Y, self._product, self._truncation, omitted)
        return Basis(found.modes, found.singular_values, self._V @ found.right_vectors)


def incremental_pod(blocks: Iterable[Any], rank: int | None = None, **options: Any) -> Basis:
    """Return the `IncrementalPOD` of blocks of snapshots, or of one matrix such as an HDF5 dataset.

    Each column is read once, and at most 64 are read at a time.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> incremental_pod([X[:, :3], X[:, 3]], rank=2).singular_values.round(2)
    array([8.69, 2.97])
    """
    reduction = IncrementalPOD(rank, **options)
    for block in [blocks] if hasattr(blocks, "shape") else blocks:
        reduction.update(block)
    return reduction.basis()
