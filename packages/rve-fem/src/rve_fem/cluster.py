"""Solve paths on the workers of a Dask scheduler. They need EquiNO, but no shared disk."""

import logging
import pickle
from collections.abc import Generator, Sequence
from typing import Any

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.solved import SolvedPath
from rve_fem.backends import choose_backend
from rve_fem.jobs import Job, solve_job

log = logging.getLogger(__name__)


def connect(address: str) -> Any:
    """A client of the scheduler at this address. Raises InputError."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Run: pip install distributed") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({error}). Check the address."
        ) from None


def _backend_name(name: str) -> str:
    return choose_backend(name).name


def backend_on(client: Any, name: str) -> str:
    """The backend that the setting `name` means on the workers."""
    if not client.scheduler_info()["workers"]:
        log.info("Waiting for the scheduler's first worker.")
    return str(client.submit(_backend_name, name, pure=False).result())


def _solve(problem: bytes, backend: str, job: Job) -> SolvedPath:
    return solve_job(pickle.loads(problem), backend, job)


def solve_remotely(
    client: Any, composite: Composite, backend: str, jobs: Sequence[Job]
) -> Generator[tuple[int, SolvedPath], None, None]:
    """Yield each job's number and result as it ends. The jobs of a lost worker run again."""
    import warnings

    from distributed import KilledWorker, as_completed

    # As a task, not as scattered data: the scheduler can then replace a copy lost with its worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        problem = client.submit(bytes, pickle.dumps(composite), pure=False)
    running = {
        client.submit(_solve, problem, backend, j, pure=False): k for k, j in enumerate(jobs)
    }
    lost = 0
    try:
        for future in as_completed(running, loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                lost += 1
            else:
                yield running.pop(future), result
                future.release()
    finally:
        client.cancel([problem, *running])
    if lost:
        raise ConvergenceError(
            f"{lost} paths killed each worker that took them, most likely for want of memory. The "
            "other paths are kept: give the workers more, and run the same command again."
        )
