"""Progress on standard error. Nothing is shown until a command turns it on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
"""A function that is called with the number of steps that have just been finished."""
shown: ContextVar[bool] = ContextVar("progress", default=False)


def ignore(_steps: int) -> None:
    """Do nothing. This is the `Advance` of a task whose progress is not shown."""


def _lines(title: str, total: int) -> Advance:
    """Return an `Advance` for a log file, which prints a line now and then instead of a bar."""
    start = last = time.monotonic()
    done = 0

    def advance(steps: int) -> None:
        nonlocal done, last
        done += steps
        now = time.monotonic()
        if now - last > 10 and 0 < done < total:
            last, left = now, (now - start) * (total - done) / done
            print(f"{title}: {done}/{total}, about {left:.0f} s left", file=sys.stderr, flush=True)

    print(f"{title} ...", file=sys.stderr, flush=True)
    return advance


@contextmanager
def task(title: str, total: int = 1) -> Iterator[Advance]:
    """Show a bar with the time left for `total` steps, and yield the function that moves it."""
    if not shown.get():
        yield ignore
    elif not sys.stderr.isatty():
        yield _lines(title, total)
    else:
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description:<28}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            speed_estimate_period=600,
            refresh_per_second=2,
        ) as bar:
            job = bar.add_task(title, total=total)
            bar.advance(job, 0)
            yield lambda steps: bar.advance(job, steps)
            bar.update(job, completed=total)
