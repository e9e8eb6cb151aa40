"""Solve paths side by side: each in a process with a core of its own, or on a cluster."""

import itertools
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import as_completed
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import loky

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError
from rve_contracts.frontend.progress import Advance, ignore
from rve_contracts.limits import memory, shared_memory
from rve_contracts.solved import SolvedPath
from rve_contracts.study import SolverSettings
from rve_fem.assembly.backends import choose_backend
from rve_fem.running import cluster
from rve_fem.running.jobs import Job, forget_solver, solve_job
from rve_fem.running.needs import process_memory, useful_threads
from rve_fem.running.threads import solve_in_threads

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc keeps freed arrays for reuse, in place of faulting their pages in again at every state.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**31)}
# loky replaces a worker that has grown by this much, and the new one must set its solver up again.
_KEEP_MEMORY["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e9"
_WORTH_A_PROCESS = 120_000  # nodes times states: below this, starting workers takes longer
_WORTH_A_POOL = 450_000  # the same for one table alone, against two threads
_BLOCH_STATES = 25  # as many as the search for the onset of a path costs


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it ends, however that happens."""
    import psutil

    def watch() -> None:
        process = psutil.Process(parent)
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _work(composite: Composite, jobs: Sequence[Job]) -> int:
    states = (len(job.loads) + _BLOCH_STATES * (job.stability == "bloch") for job in jobs)
    return composite.cell.layout.node_count * sum(states)


class Workers:
    """Those who solve: this machine's cores, or a Dask `client`, or a scheduler's address.

    Local processes keep their solver from one table to the next, until `release`. If there is to be
    only one table, `once` lets threads solve a short one.

    >>> with Workers() as workers:
    ...     workers.backend("portable")
    'portable'
    """

    def __init__(self, client: "Client | str | None" = None, *, once: bool = False) -> None:
        self._once = once
        self._own_client = isinstance(client, str)
        self._client: Any = cluster.connect(client) if isinstance(client, str) else client
        self._pool: Any = None
        self._size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
        if self._own_client:
            self._client.close()

    def release(self) -> None:
        """Give back the memory of the local solvers."""
        forget_solver()
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._size = None, 0

    def backend(self, name: str) -> str:
        """The backend that the setting `name` means where the paths run."""
        return cluster.backend_on(self._client, name) if self._client else choose_backend(name).name

    def _count(self, composite: Composite, jobs: Sequence[Job], settings: SolverSettings) -> int:
        work = _work(composite, jobs)
        wanted = settings.workers or (loky.cpu_count() if work > _WORTH_A_PROCESS else 1)
        if jobs[0].linear == "fft":  # its identity is quick, and worth no process
            wanted = min(wanted, max(1, sum(not job.at_rest for job in jobs)))
        # A `ulimit` holds for each process. Close to it, the threads of a pool may fail to start.
        each = process_memory(composite, jobs)
        fit = int(0.8 * shared_memory() // each) if memory() > 2 * each else 1
        return max(1, self._size, min(wanted, len(jobs), settings.workers or fit))

    def solve(
        self,
        composite: Composite,
        backend: str,
        jobs: Sequence[Job],
        settings: SolverSettings,
        advance: Advance = ignore,
    ) -> Generator[tuple[int, SolvedPath], None, None]:
        """Yield each job's number and result as it ends.

        Cores that get no path of their own share those of an image. `advance` is told of each state
        that this process itself solves.
        """
        if self._client:
            yield from cluster.solve_remotely(self._client, composite, backend, jobs)
            return
        count = self._count(composite, jobs, settings) if jobs else 1
        threads = useful_threads(composite, (settings.workers or loky.cpu_count()) // count)
        if count == 1:
            for k, job in enumerate(jobs):
                yield k, solve_job(composite, backend, job, threads, advance)
            return
        short = self._once and not settings.workers and _work(composite, jobs) < _WORTH_A_POOL
        if short and jobs[0].linear == "direct" and not composite.family:
            yield from solve_in_threads(composite, backend, jobs)
            return
        todo, lost = dict(enumerate(jobs)), 0
        solve = partial(solve_job, composite, backend, threads=threads)
        # The death of one process ends the pool. If that happens twice, the paths go one at a
        # time, so that only those are lost that are to blame.
        for attempt in itertools.count():
            try:
                yield from self._in_pool(solve, todo, count if attempt < 2 else 1)
                break
            except loky.BrokenProcessPool:
                self.release()
                log.warning("A solver process was killed; going on with a new one.")
                if attempt >= 2 and todo:
                    del todo[min(todo)]
                    lost += 1
        if lost:
            raise ConvergenceError(
                f"{lost} paths killed the process that took them, most likely for want of memory. "
                "The other paths are kept: free some memory, and run the same command again."
            )

    def _in_pool(
        self, solve: Callable[[Job], SolvedPath], todo: dict[int, Job], count: int
    ) -> Generator[tuple[int, SolvedPath], None, None]:
        """Each job leaves `todo` when it ends."""
        if count > self._size:
            self.release()
            self._size = count
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while")
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
            )
        running = {self._pool.submit(solve, job): k for k, job in todo.items()}
        for future in as_completed(running):
            number, path = running.pop(future), future.result()
            del todo[number]
            yield number, path
