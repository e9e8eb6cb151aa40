"""Solve paths on the workers of a Dask scheduler. They need EquiNO, but no shared disk."""

import asyncio
import logging
import pickle
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress

from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm import CommClosedError

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, EquinoError, InputError
from rve_contracts.solved import SolvedPath
from rve_fem.assembly.backends import choose_backend
from rve_fem.running.jobs import Job, Results, solve_job

log = logging.getLogger(__name__)
_POLL, _ASK_FOR_WORKERS, _REMIND = 0.05, 1.0, 600.0  # intervals, in seconds


def _backend_name(name: str) -> str:
    return choose_backend(name).name


def _solve(composite: bytes, backend: str, job: Job) -> SolvedPath:
    """Solve a job on a worker. A worker solves one path at a time, with all of its threads."""
    return solve_job(pickle.loads(composite), backend, job, get_worker().state.nthreads)


def _connect(address: str) -> Client:
    # Dask's client logs the failures that it also raises. They are reported in one message instead.
    for name in ("distributed.client", "distributed.utils", "distributed.batched"):
        logging.getLogger(name).addFilter(lambda record: not record.exc_info)
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers there ({error}). Check the address."
        ) from None


class Cluster:
    """The workers of a Dask `client`, or of the scheduler at an address.

    Raises InputError if no scheduler answers at the address. The methods raise ConvergenceError if
    the scheduler is lost.

    Attributes:
        client: the client. Whoever gave an address must close it.
    """

    def __init__(self, client: Client | str) -> None:
        self.client = _connect(client) if isinstance(client, str) else client

    def _report_waiting(self, stop: threading.Event) -> None:
        """Log when the scheduler has no worker, repeat that at times, and log when it has one.

        This runs in a thread, because fetching a result that was lost with its worker blocks.
        """
        warned = None
        while not stop.wait(_ASK_FOR_WORKERS):
            try:
                has_workers = bool(self.client.nthreads(callback_timeout=_ASK_FOR_WORKERS))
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

    def _require_running(self) -> None:
        if self.client.status != "running":
            raise CancelledError

    def _as_finished(self, futures: Iterable[Future]) -> Iterator[Future]:
        """Yield each future as it ends. Dask's own waits can hang when the scheduler is gone."""
        pending = list(futures)
        while pending:
            self._require_running()
            if finished := next((future for future in pending if future.done()), None):
                pending.remove(finished)
                yield finished
            else:
                time.sleep(_POLL)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Report a lack of workers, and turn the errors of a lost scheduler into one message."""
        address = self.client.scheduler.address if self.client.scheduler else "the Dask scheduler"
        stop = threading.Event()
        threading.Thread(target=self._report_waiting, args=(stop,), daemon=True).start()
        try:
            self._require_running()
            yield
        except (Exception, asyncio.CancelledError) as error:
            cut_off = isinstance(error, CancelledError | asyncio.CancelledError | CommClosedError)
            if isinstance(error, EquinoError) or (self.client.status == "running" and not cut_off):
                raise
            raise ConvergenceError(
                f"{address}: the connection to the scheduler was lost. The finished paths are "
                "kept: start the scheduler, and run the same command again."
            ) from None
        finally:
            stop.set()

    def backend(self, name: str) -> str:
        """Return the backend that the value `name` of `solver.backend` means on the workers."""
        with self._watching():
            if not self.client.scheduler_info().get("workers"):
                log.info("Waiting for the scheduler's first worker.")
            (future,) = self._as_finished([self.client.submit(_backend_name, name, pure=False)])
            used = str(future.result())
        if name not in ("auto", used):
            log.warning("The backend %s cannot run on the workers. Going on with '%s'.", name, used)
        return used

    def solve(self, composite: Composite, backend: str, jobs: Sequence[Job]) -> Results:
        """Yield each job's index and result as it ends.

        The jobs of a lost worker run again. A job that kills several workers is left out.
        """
        submit = self.client.submit
        with self._watching():
            # The composite is a task and not scattered data, so that a lost copy can be replaced.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                shared = submit(bytes, pickle.dumps(composite), pure=False)
            running = {
                submit(_solve, shared, backend, j, pure=False): k for k, j in enumerate(jobs)
            }
            try:
                for future in self._as_finished(running):
                    with suppress(KilledWorker):
                        path = future.result()
                        yield running.pop(future), path
                        future.release()
            finally:
                if self.client.status == "running":
                    self.client.cancel([shared, *running])
