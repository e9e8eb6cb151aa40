"""The errors that users see, and parts of their messages.

A message names the file, the cause and the fix.
"""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EquinoError(Exception):
    """An error that a command reports in one message."""

    exit_code = 1


class InputError(EquinoError, ValueError):
    """The input is wrong, and the user can fix it."""

    exit_code = 2


class StateError(InputError, ArithmeticError):
    """F is inverted or not finite. It is an ArithmeticError, on which some hosts cut their step."""


class ConvergenceError(EquinoError, RuntimeError):
    """A computation on valid input did not converge."""

    exit_code = 3


class StepError(ConvergenceError, ArithmeticError):
    """A step of a model with history found no equilibrium. A smaller step may find one."""


class NoEquilibrium(ArithmeticError):
    """A test cannot be simulated with these constants. The argument is the test's title."""


MOST_LISTED = 12


def listed(words: Iterable[object]) -> str:
    """Return the first `MOST_LISTED` words with commas between them, and a count of the rest."""
    texts = list(map(str, words))
    rest = f" and {len(texts) - MOST_LISTED:,} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + rest


def _guess(word: str, known: Iterable[str]) -> str:
    """Return a question that offers the nearest known word in any case, or "" if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists all known words."""
    names = {name.lower(): name for name in known}.values()
    return _guess(word, names) or f"Choose from: {', '.join(sorted(names))}."


def short_suggestion(word: str, known: Iterable[str]) -> str:
    """Return a `suggestion` for the names in a user's file, which may have none or thousands."""
    names = list(known)
    return _guess(word, names) or (f"Choose from: {listed(names)}." if names else "It has none.")


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put the name of `source` before any input error, or failed step, raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except StepError as error:
        raise StepError(f"{source}: {error}") from None
