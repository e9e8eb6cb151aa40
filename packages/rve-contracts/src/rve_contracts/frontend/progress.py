"""Progress on standard error. Silent until a command turns it on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
shown: ContextVar[bool] = ContextVar("progress", default=False)


def ignore(_steps: int) -> None:
    """The `Advance` of a caller who does not care."""


def _lines(title: str, total: int) -> Advance:
    """For a log file: a line now and then, in place of a bar."""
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
    """Show a bar with the time left, and yield the function that moves it."""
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
