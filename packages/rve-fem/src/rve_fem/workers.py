"""Solve paths side by side, each in a process of its own core."""

import os
import signal
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError
from rve_contracts.solved import SolvedPath
from rve_contracts.tensors import Floats
from rve_fem.paths import CellSolver

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc keeps freed arrays for reuse, in place of faulting their pages in again at every state.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**31)}
_solvers: dict[tuple[str, str], CellSolver] = {}


@dataclass(frozen=True)
class Job:
    """One path: the arguments of `CellSolver.solve`."""

    loads: Floats
    sensitivities: tuple[int, ...]


def solve_job(composite: Composite, backend: str, job: Job) -> SolvedPath:
    """Solve on the solver that this process keeps for the composite."""
    key = composite.digest, backend
    # One thread wherever it runs, so that the digits do not depend on the number of workers.
    with threadpool_limits(1):
        if key not in _solvers:
            _solvers.clear()
            _solvers[key] = CellSolver(composite, backend)
        return _solvers[key].solve(job.loads, job.sensitivities)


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


def solve_locally(
    composite: Composite, backend: str, jobs: Sequence[Job], workers: int
) -> Generator[tuple[int, SolvedPath], None, None]:
    """Yield each job's number and result as it ends."""
    if workers == 1:
        try:
            yield from ((k, solve_job(composite, backend, job)) for k, job in enumerate(jobs))
        finally:
            _solvers.clear()
        return

    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        running = {pool.submit(solve_job, composite, backend, j): k for k, j in enumerate(jobs)}
        for future in as_completed(running):
            yield running.pop(future), future.result()
    except loky.BrokenProcessPool:
        raise ConvergenceError(
            "a solver process was killed, most likely for want of memory. The finished paths are "
            "kept: run the same command again, with fewer solver.workers."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
