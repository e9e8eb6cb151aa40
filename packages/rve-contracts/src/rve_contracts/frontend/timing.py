"""Time a function on a noisy machine."""

import time
from collections.abc import Callable


def best_of(function: Callable[[], object], seconds: float = 1.0, calls: int = 3) -> float:
    """The least time of at least so many `calls`, and as many as fit in `seconds`."""
    times: list[float] = []
    while len(times) < calls or sum(times) < seconds:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
