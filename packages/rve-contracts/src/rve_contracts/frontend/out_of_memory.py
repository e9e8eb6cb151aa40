"""One message for a command that runs out of memory, in whatever way that shows.

At a `ulimit`, an allocation fails wherever it happens to be. Libraries then fail to load, raise
unrelated errors, or crash the process.
"""

import ctypes
import errno
import mmap
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rve_contracts.errors import EquinoError
from rve_contracts.ulimits import Ulimit, tightest_ulimit

_LARGEST_LIBRARY = 0.5e9  # the bytes that torch maps at once
_PR_SET_PDEATHSIG = 1


def _message(limit: Ulimit | None, what: str = "out of memory") -> str:
    if not limit:
        return f"Error: {what}. Use a coarser mesh, fewer states or fewer workers."
    return (
        f"Error: {what}. `{limit.command}` allows {limit.size / 1e9:.2f} GB, and that counts what "
        "the libraries and their threads reserve. Raise the limit, set OMP_NUM_THREADS=1, or use "
        "a coarser mesh."
    )


def _is_symptom(error: BaseException, handled: bool) -> bool:
    """Return whether an error may come from a failed allocation.

    Most errors that were `handled`, and only led to a later one, do not.
    """
    if isinstance(error, OSError):
        return error.errno in (None, errno.ENOMEM, errno.EAGAIN)
    if handled:
        return isinstance(error, MemoryError | ImportError | SystemError)
    return not isinstance(error, EquinoError)


def out_of_memory(error: BaseException) -> str | None:
    """Return the message for an error that a lack of memory has caused, or None for any other."""
    limit = tightest_ulimit()
    if isinstance(error, MemoryError):
        return _message(limit)
    cause: BaseException | None = error
    while cause and limit and limit.free < _LARGEST_LIBRARY:
        if _is_symptom(cause, handled=cause is not error):
            return _message(limit)
        cause = cause.__context__
    return None


def _wait(child: int, signals: set[signal.Signals]) -> int:
    """Pass on the blocked `signals` until the child ends, and return its exit code."""
    while True:
        received = signal.sigwaitinfo(signals)
        if received.si_signo != signal.SIGCHLD:
            if received.si_pid:  # a terminal sends its own signals to both processes
                os.kill(child, received.si_signo)
        elif (ended := os.waitpid(child, os.WNOHANG))[0]:
            return os.waitstatus_to_exitcode(ended[1])


@contextmanager
def crash_reported() -> Iterator[None]:
    """Under a `ulimit`, run the block in a child process, and report a crash of that child.

    The parent exits when the child has ended, and the child is killed if the parent is.
    """
    if not (limit := tightest_ulimit()):
        yield
        return
    finished = mmap.mmap(-1, 1)  # shared by both processes
    signals = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    sys.stdout.flush()
    if child := os.fork():
        code = _wait(child, signals)
        if not finished[0] and -code not in (*signals, signal.SIGKILL):
            message = _message(limit, "a library crashed, most likely out of memory")
            print(message, file=sys.stderr, flush=True)
            code = 2
        os._exit(code if code >= 0 else 128 - code)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    try:
        yield
    finally:
        finished[0] = 1
