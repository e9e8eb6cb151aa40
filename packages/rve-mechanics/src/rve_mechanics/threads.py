"""Count the cores, and run work in threads.

Threads that each work on small matrices use the cores better than the threads of the BLAS do.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Result = TypeVar("Result")


@cache
def processors() -> int:
    """Return the number of cores that this process may use, within its affinity and CPU quota."""
    import loky  # it loads slowly

    return loky.cpu_count()


def cores() -> int:
    """Return the number of threads to use: OMP_NUM_THREADS if it is set, else the `processors`."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(limit)) if limit.isdecimal() else processors()


class ThreadPool:
    """A pool of `count` threads, for compiled work that does not call the BLAS.

    The threads start when they are first needed, and end when the pool is no longer referenced.

    >>> ThreadPool(2).map(abs, [-1, 2])
    [1, 2]
    """

    def __init__(self, count: int = 1) -> None:
        self._executor = ThreadPoolExecutor(count) if count > 1 else None

    def map(self, function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
        """Return the function's result for each part. A single part runs in the calling thread."""
        if self._executor and len(parts) > 1:
            return list(self._executor.map(function, parts))
        return [function(part) for part in parts]


@contextmanager
def side_by_side(count: int | None = None) -> Iterator[ThreadPoolExecutor]:
    """Yield `count` threads, and hold the BLAS to one thread in each until the block ends.

    By default there are as many threads as the BLAS had.
    """
    blas = ThreadpoolController().select(user_api="blas")
    count = count or max((pool["num_threads"] for pool in blas.info()), default=1)
    # MKL, and OpenBLAS on OpenMP, keep the limit for each thread, so every new thread sets it too.
    threads = ThreadPoolExecutor(count, initializer=lambda: blas.limit(limits=1))
    with blas.limit(limits=1), threads:
        yield threads
