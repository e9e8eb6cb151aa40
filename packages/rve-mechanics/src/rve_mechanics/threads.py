"""Work on small matrices side by side, which uses the cores better than the BLAS's own threads."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


def cores() -> int:
    """Those that this process may use, or OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(limit)) if limit.isdecimal() else count or 1


def serial_pool(count: int, blas: ThreadpoolController) -> ThreadPoolExecutor:
    """So many threads, to be used within `blas.limit(limits=1)`.

    MKL, and OpenBLAS on OpenMP, keep that limit for each thread, so each new one sets it again.
    """
    return ThreadPoolExecutor(count, initializer=lambda: blas.limit(limits=1))


@contextmanager
def side_by_side() -> Iterator[ThreadPoolExecutor]:
    """As many threads as the BLAS was given, each with a BLAS of one thread."""
    blas = ThreadpoolController().select(user_api="blas")
    count = max((pool["num_threads"] for pool in blas.info()), default=1)
    with blas.limit(limits=1), serial_pool(count, blas) as threads:
        yield threads
