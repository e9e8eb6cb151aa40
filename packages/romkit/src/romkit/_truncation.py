"""The rule for how many modes to keep."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from romkit._arrays import Floats, check_count

Criterion = Literal["energy", "sum"]
RANK_THRESHOLD = 1e-13


class RankWarning(UserWarning):
    """More modes were asked for than the snapshots span."""


@dataclass(frozen=True)
class Truncation:
    """The arguments of `pod` that limit the number of modes. Raises ValueError for bad ones."""

    rank: int | None
    tolerance: float | None
    criterion: Criterion

    def __post_init__(self) -> None:
        if self.rank is not None:
            check_count(self.rank, "rank")
        if self.tolerance is not None and not 0 <= self.tolerance < 1:
            raise ValueError(f"tolerance is {self.tolerance}; it must be at least 0 and below 1")
        if self.criterion not in ("energy", "sum"):
            raise ValueError(f"criterion is {self.criterion!r}; it must be 'energy' or 'sum'")

    def count(self, values: Floats, omitted: float = 0.0) -> int:
        """Return how many of the descending singular `values` to keep.

        `omitted` is the 2-norm of any further singular values that are not known one by one.
        """
        count = int(np.sum(values > RANK_THRESHOLD * values.max(initial=0.0)))
        if self.tolerance is not None and count:
            terms = (values / values[0]) ** (2 if self.criterion == "energy" else 1)
            tails = np.cumsum(terms[::-1])[::-1] + (omitted / values[0]) ** 2
            count = min(count, int(np.sum(tails >= self.tolerance * tails[0])))
        elif self.rank is not None and self.rank > count:
            message = f"{self.rank} modes were asked for; the snapshots have numerical rank {count}"
            warnings.warn(message, RankWarning, stacklevel=4)
        return count if self.rank is None else min(count, self.rank)


KEEP_ALL = Truncation(None, None, "energy")
