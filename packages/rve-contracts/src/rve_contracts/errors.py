"""The two kinds of error. A message names the file, the cause and the mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EquinoError(Exception):
    """An error that a command reports in one message."""

    exit_code = 1


class InputError(EquinoError, ValueError):
    """The input is wrong, and the user can mend it."""

    exit_code = 2


class ConvergenceError(EquinoError, RuntimeError):
    """A computation on valid input did not converge."""

    exit_code = 3


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(sorted(by_lower.values()))}."


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put the name of `source` before any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
