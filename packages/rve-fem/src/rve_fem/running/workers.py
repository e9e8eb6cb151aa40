"""Solve paths in parallel: each in a process with a core of its own, or on a cluster."""

import itertools
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self

import loky
import numpy as np
import psutil

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.frontend.progress import Advance, ignore
from rve_contracts.limits import memory, shared_memory
from rve_contracts.study import SolverSettings
from rve_fem.assembly.backends import choose_backend
from rve_fem.running.jobs import Job, Results, kept_solver, solve_in_threads, solve_job
from rve_fem.running.needs import process_memory
from rve_mechanics.threads import processors

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc keeps freed arrays for reuse, in place of faulting their pages in again at every state.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**31)}
# loky replaces a worker that has grown by this much, and the new one must set its solver up again.
_KEEP_MEMORY["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e9"
# Work is counted as nodes times states.
_WORTH_A_PROCESS = 120_000  # with less work, starting the workers takes longer than they save
_WORTH_A_POOL = 450_000  # with less work in a single table, two threads are faster than processes
_BLOCH_STATES = 25  # the search for the onset on a path costs as much as this many states


def _follow_parent(pid: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent ends in any way."""

    def watch() -> None:
        try:
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _work(composite: Composite, jobs: Sequence[Job]) -> int:
    states = (len(job.loads) + _BLOCH_STATES * (job.stability == "bloch") for job in jobs)
    return composite.cell.layout.node_count * sum(states)


class Workers:
    """The processes that solve paths, on this machine's cores or on a Dask cluster.

    Local processes keep their solver from one table to the next, until `release` is called.

    Args:
        client: a Dask client, or the address of a scheduler. By default this machine solves.
        once: whether only one table will be solved. Threads may then solve a short one.

    >>> with Workers() as workers:
    ...     workers.backend("portable")
    'portable'
    """

    def __init__(self, client: "Client | str | None" = None, *, once: bool = False) -> None:
        self._once, self._own_client = once, isinstance(client, str)
        self._cluster: Any = None
        self._pool: Any = None
        self._size = 0
        if client is not None:
            if not find_spec("distributed"):
                raise InputError("a scheduler needs Dask. Run: pip install distributed")
            from rve_fem.running.cluster import Cluster

            self._cluster = Cluster(client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()
        if self._own_client:
            self._cluster.client.close()

    def release(self) -> None:
        """Free the memory of the local solvers, and end the local processes."""
        kept_solver.clear()
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._size = None, 0

    def backend(self, name: str) -> str:
        """Return the backend that the value `name` of `solver.backend` means where paths run."""
        return self._cluster.backend(name) if self._cluster else choose_backend(name).name

    def _count(self, composite: Composite, jobs: Sequence[Job], settings: SolverSettings) -> int:
        """Return the number of local processes that these jobs should get."""
        if not jobs[0].method(composite).assembles:  # the identity is then not worth a process
            jobs = [job for job in jobs if (job.loads != np.eye(3)).any()] or jobs[:1]
        # A `ulimit` holds for each process. Close to it, the threads of a pool may fail to start.
        each = process_memory(composite, jobs)
        fit = int(0.8 * shared_memory() // each) if memory() > 2 * each else 1
        useful = min(processors(), fit) if _work(composite, jobs) > _WORTH_A_PROCESS else 1
        return max(1, self._size, min(settings.workers or useful, len(jobs)))

    def solve(
        self,
        composite: Composite,
        backend: str,
        jobs: Sequence[Job],
        settings: SolverSettings,
        advance: Advance = ignore,
    ) -> Results:
        """Yield each job's index and result as it ends.

        If there are more cores than paths, the method may use several threads for one path.
        `advance` is called with the number of states that have just been solved or given up.
        Raises ConvergenceError at the end if some jobs killed every process that took them.
        """
        count = self._count(composite, jobs, settings) if jobs and not self._cluster else 1
        threads = max(1, (settings.workers or processors()) // count)
        solve = partial(solve_job, composite, backend, threads=threads)
        short = self._once and not settings.workers and _work(composite, jobs) < _WORTH_A_POOL
        if self._cluster:
            results = self._cluster.solve(composite, backend, jobs)
        elif count == 1:
            yield from ((k, solve(job, advance=advance)) for k, job in enumerate(jobs))
            return
        elif short and jobs[0].method(composite).in_threads and not composite.family:
            results = solve_in_threads(composite, backend, jobs)
        else:
            results = self._in_processes(solve, dict(enumerate(jobs)), count)
        lost = len(jobs)
        with closing(results):
            for k, path in results:
                yield k, path
                advance(len(jobs[k].loads))
                lost -= 1
        if lost:
            raise ConvergenceError(
                f"{lost} paths killed each worker that took them, most likely for want of memory. "
                "The other paths are kept: give the workers more, and run the same command again."
            )

    def _pool_of(self, count: int) -> Any:
        """Return a pool of at least `count` processes."""
        if count > self._size:
            self.release()
            self._size = count
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while")
            start = partial(_follow_parent, os.getpid())
            env = _ONE_THREAD | _KEEP_MEMORY
            self._pool = loky.ProcessPoolExecutor(count, initializer=start, env=env)
        return self._pool

    def _in_processes(self, solve: Callable[..., Any], todo: dict[int, Job], count: int) -> Results:
        """Solve the jobs `todo` in `count` processes, and go on if a process is killed.

        The death of one process ends the whole pool. If that happens twice, the remaining jobs run
        one at a time, so that only the jobs that kill their process are left out.
        """
        for attempt in itertools.count():
            try:
                pool = self._pool_of(count if attempt < 2 else 1)
                running = {pool.submit(solve, job): k for k, job in todo.items()}
                for future in as_completed(running):
                    yield running[future], future.result()
                    del todo[running.pop(future)]
                break
            except loky.BrokenProcessPool:
                self.release()
                log.warning("A solver process was killed; going on with a new one.")
                if attempt >= 2 and todo:
                    del todo[min(todo)]
