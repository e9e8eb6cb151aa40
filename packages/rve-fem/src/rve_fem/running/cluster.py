"""Solve paths on the workers of a Dask scheduler. They need EquiNO, but no shared disk."""

import asyncio
import logging
import pickle
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, EquinoError, InputError
from rve_contracts.solved import SolvedPath
from rve_fem.assembly.backends import choose_backend
from rve_fem.running.jobs import Job, solve_job
from rve_fem.running.needs import useful_threads

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)
_POLL, _ASK_FOR_WORKERS, _REMIND = 0.05, 1.0, 600.0  # seconds


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def connect(address: str) -> "Client":
    """A client of the scheduler at this address. Raises InputError."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Run: pip install distributed") from None
    # Dask's client logs the failures that it also raises, and those are reported in one message.
    for name in ("distributed.client", "distributed.utils", "distributed.batched"):
        logging.getLogger(name).addFilter(_has_no_traceback)
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({error}). Check the address."
        ) from None


def _require_running(client: "Client") -> None:
    if client.status != "running":
        raise CancelledError


def _report_waiting(client: "Client", stop: threading.Event) -> None:
    """Say when the scheduler has no worker, again now and then, and when it has one again.

    It runs in a thread, because fetching a result that was lost with its worker blocks.
    """
    warned = None
    while not stop.wait(_ASK_FOR_WORKERS):
        try:
            has_workers = bool(client.nthreads(callback_timeout=_ASK_FOR_WORKERS))
        except (Exception, asyncio.CancelledError):  # the main thread reports a lost scheduler
            continue
        if has_workers and warned:
            log.info("The scheduler has a worker now, and the run goes on.")
            warned = None
        elif not has_workers and (not warned or time.monotonic() > warned + _REMIND):
            log.warning(
                "The scheduler has no workers, so the run is waiting. Start a worker, or stop "
                "with Ctrl-C: the finished paths are kept."
            )
            warned = time.monotonic()


def _as_finished(client: "Client", futures: Iterable["Future"]) -> Iterator["Future"]:
    """Each future as it ends. Dask's own ways to wait can hang when the scheduler is gone."""
    pending = list(futures)
    while pending:
        _require_running(client)
        if finished := next((future for future in pending if future.done()), None):
            pending.remove(finished)
            yield finished
        else:
            time.sleep(_POLL)


@contextmanager
def _watching(client: "Client") -> Iterator[None]:
    """Turn whatever Dask raises when its scheduler is gone into one ConvergenceError.

    Meanwhile, say so if it has no workers.
    """
    from distributed.comm import CommClosedError

    address = client.scheduler.address if client.scheduler else "the Dask scheduler"
    stop = threading.Event()
    threading.Thread(target=_report_waiting, args=(client, stop), daemon=True).start()
    try:
        _require_running(client)
        yield
    except (Exception, asyncio.CancelledError) as error:
        cut_off = isinstance(error, CancelledError | asyncio.CancelledError | CommClosedError)
        if isinstance(error, EquinoError) or (client.status == "running" and not cut_off):
            raise
        raise ConvergenceError(
            f"{address}: the connection to the scheduler was lost. The finished paths are kept: "
            "start the scheduler, and run the same command again."
        ) from None
    finally:
        stop.set()


def _backend_name(name: str) -> str:
    return choose_backend(name).name


def backend_on(client: "Client", name: str) -> str:
    """The backend that the setting `name` means on the workers."""
    with _watching(client):
        if not client.scheduler_info().get("workers"):
            log.info("Waiting for the scheduler's first worker.")
        (future,) = _as_finished(client, [client.submit(_backend_name, name, pure=False)])
        found = str(future.result())
    if name not in ("auto", found):
        log.warning("The backend %s cannot run on the workers. Going on with '%s'.", name, found)
    return found


def _solve(problem: bytes, backend: str, job: Job) -> SolvedPath:
    """A worker solves one path at a time, so an image gets all its threads."""
    from distributed import get_worker

    composite = pickle.loads(problem)
    return solve_job(
        composite, backend, job, useful_threads(composite, get_worker().state.nthreads)
    )


def _results(
    client: "Client", composite: Composite, backend: str, jobs: Sequence[Job]
) -> Generator[tuple[int, SolvedPath], None, None]:
    from distributed import KilledWorker

    # As a task, not as scattered data: the scheduler can then replace a copy lost with its worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        problem = client.submit(bytes, pickle.dumps(composite), pure=False)
    running = {
        client.submit(_solve, problem, backend, j, pure=False): k for k, j in enumerate(jobs)
    }
    lost = 0
    try:
        for future in _as_finished(client, running):
            try:
                result = future.result()
            except KilledWorker:
                lost += 1
            else:
                yield running.pop(future), result
                future.release()
    finally:
        if client.status == "running":
            client.cancel([problem, *running])
    if lost:
        raise ConvergenceError(
            f"{lost} paths killed each worker that took them, most likely for want of memory. The "
            "other paths are kept: give the workers more, and run the same command again."
        )


def solve_remotely(
    client: "Client", composite: Composite, backend: str, jobs: Sequence[Job]
) -> Generator[tuple[int, SolvedPath], None, None]:
    """Yield each job's number and result as it ends. The jobs of a lost worker run again.

    Raises ConvergenceError if the scheduler is lost.
    """
    with _watching(client):
        yield from _results(client, composite, backend, jobs)
