"""A tall matrix that is never whole in memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rve_mechanics.tensors import Floats, Integers

Reader = Callable[[Integers], Floats]
_BLOCK = 4096  # rows


class Streamed:
    """A matrix with `height` rows for each item, which gives slices of rows as romkit reads them.

    The items come in windows, which begin at `limits`. `window(items)` loads one, and returns a
    function that gives the rows (items, height, columns) of those of them at the given places.
    One window is held at a time.
    """

    dtype = np.float64

    def __init__(
        self, limits: Integers, height: int, columns: int, window: Callable[[Integers], Reader]
    ) -> None:
        self.shape = int(limits[-1]) * height, columns
        self._limits, self._height, self._window = limits, height, window
        self._held: dict[int, Reader] = {}

    def _items(self, number: int, first: int, last: int) -> Floats:
        start, end = self._limits[number : number + 2]
        if number not in self._held:
            self._held.clear()
            self._held[number] = self._window(np.arange(start, end))
        return self._held[number](np.arange(max(first, start), min(last, end)) - start)

    def __getitem__(self, rows: slice) -> Floats:
        top, bottom, _ = rows.indices(self.shape[0])
        first, last = top // self._height, -(-bottom // self._height)
        low, high = np.searchsorted(self._limits, [first, last - 1], side="right")
        parts = [self._items(number, first, last) for number in range(low - 1, high)]
        block = (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(-1, self.shape[1])
        return block[top % self._height :][: bottom - top]

    def times(self, M: Floats, dtype: type = np.float64) -> Any:
        """This matrix times M, stored in that precision."""
        result: Any = np.empty((self.shape[0], M.shape[1]), dtype)
        for rows in (slice(k, k + _BLOCK) for k in range(0, len(result), _BLOCK)):
            result[rows] = self[rows] @ M
        return result
