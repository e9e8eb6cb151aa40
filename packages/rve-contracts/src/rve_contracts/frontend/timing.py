"""Time a function on a noisy machine."""

import time
from collections.abc import Callable


def best_of(function: Callable[[], object], seconds: float = 1.0, calls: int = 3) -> float:
    """Return the shortest time of a call, from at least `calls` calls and `seconds` in all."""
    times: list[float] = []
    while len(times) < calls or sum(times) < seconds:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
