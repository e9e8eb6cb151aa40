"""A tall matrix that is read piece by piece, and is never whole in memory."""

from collections.abc import Callable

import numpy as np

from rve_mechanics.tensors import Floats, Integers

Reader = Callable[[Integers], Floats]
_BLOCK = 4096  # rows


class Streamed:
    """A matrix that gives slices of its rows on demand, which is all that romkit needs.

    Each item, such as a node or a point, has `height` consecutive rows. The items are loaded in
    windows, and only one window is held at a time.

    Args:
        limits: the first item of each window, and last the number of items.
        height: the number of rows of one item.
        columns: the number of columns.
        window: loads the given items. It returns a function from some of those items to their rows,
            of the shape (items, height, columns).
    """

    dtype = np.float64

    def __init__(
        self, limits: Integers, height: int, columns: int, window: Callable[[Integers], Reader]
    ) -> None:
        self.shape = int(limits[-1]) * height, columns
        self._limits, self._height, self._window = limits, height, window
        self._held: dict[int, Reader] = {}

    def _items(self, number: int, first: int, last: int) -> Floats:
        """Return the rows of the items from `first` up to `last` that lie in window `number`."""
        start, end = self._limits[number : number + 2]
        if number not in self._held:
            self._held.clear()
            self._held[number] = self._window(np.arange(start, end))
        return self._held[number](np.arange(max(first, start), min(last, end)))

    def __getitem__(self, rows: slice) -> Floats:
        top, bottom, _ = rows.indices(self.shape[0])
        first, last = top // self._height, -(-bottom // self._height)
        low, high = np.searchsorted(self._limits, [first, last - 1], side="right")
        parts = [self._items(number, first, last) for number in range(low - 1, high)]
        block = (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(-1, self.shape[1])
        return block[top % self._height :][: bottom - top]

    def times(self, M: Floats) -> Floats:
        """Return the product of this matrix and M, computed in blocks of rows."""
        result = np.empty((self.shape[0], M.shape[1]))
        for rows in (slice(k, k + _BLOCK) for k in range(0, len(result), _BLOCK)):
            result[rows] = self[rows] @ M
        return result
