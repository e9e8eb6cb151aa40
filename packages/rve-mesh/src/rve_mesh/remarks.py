"""What the user is told while a cell is read and tied. Its warnings stay with the cell."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

log = logging.getLogger(__name__)


@dataclass
class _Listener:
    prefix: str
    quiet: bool = False
    notes: bool = True
    warnings: list[str] = field(default_factory=list)


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def remarks_on(name: str, quiet: bool = False, notes: bool = True) -> Iterator[list[str]]:
    """Put this name before each remark made inside, and gather the warnings in a list.

    They are logged too, unless `quiet`, and so are the `notes`.
    """
    listener = _Listener(f"{name}: ", quiet, notes)
    token = _listener.set(listener)
    try:
        yield listener.warnings
    finally:
        _listener.reset(token)


def note(text: str) -> None:
    """Say what was taken from a file, or done to it, where that is beyond doubt."""
    if (listener := _listener.get() or _Listener("")).notes:
        log.info("%s%s", listener.prefix, text)


def warn(text: str) -> None:
    """Say what may make the cell another than the user means."""
    listener = _listener.get() or _Listener("")
    listener.warnings.append(listener.prefix + text)
    if not listener.quiet:
        log.warning("%s", listener.warnings[-1])
