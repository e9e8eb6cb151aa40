"""Tell the user what happens while a cell is read and tied. The warnings stay with the cell.

Like log records, remarks come from any depth of the call stack, so they are not passed as results.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

log = logging.getLogger(__name__)


class _Listener(NamedTuple):
    prefix: str
    warnings: list[str]
    quiet: bool = False
    notes: bool = True


_listener: ContextVar[_Listener] = ContextVar("listener")


@contextmanager
def remarks_on(name: str, quiet: bool = False, notes: bool = True) -> Iterator[list[str]]:
    """Put a file's name before each remark that is made inside, and yield the list of warnings.

    The warnings are also logged, unless `quiet` is set. Notes are logged if `notes` is set.
    """
    token = _listener.set(_Listener(f"{name}: ", [], quiet, notes))
    try:
        yield _listener.get().warnings
    finally:
        _listener.reset(token)


def note(text: str) -> None:
    """Log what was taken from a file or done to it, where that is certainly right."""
    if (listener := _listener.get(_Listener("", []))).notes:
        log.info("%s%s", listener.prefix, text)


def warn(text: str) -> None:
    """Warn that the cell may differ from the one that the user means."""
    listener = _listener.get(_Listener("", []))
    listener.warnings.append(listener.prefix + text)
    if not listener.quiet:
        log.warning("%s", listener.warnings[-1])
