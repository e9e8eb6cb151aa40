"""Work on small matrices side by side, which uses the cores better than the BLAS's own threads."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


@contextmanager
def side_by_side() -> Iterator[ThreadPoolExecutor]:
    """As many threads as the BLAS was given, each with a BLAS of one thread."""
    blas = ThreadpoolController().select(user_api="blas")
    cores = max((pool["num_threads"] for pool in blas.info()), default=1)
    with blas.limit(limits=1), ThreadPoolExecutor(cores) as threads:
        yield threads
