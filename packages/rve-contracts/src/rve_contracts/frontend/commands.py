"""What all commands share: one message for an error, its exit code, and the log."""

import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from rve_contracts.errors import EquinoError
from rve_contracts.frontend import progress
from rve_contracts.frontend.out_of_memory import crash_reported, out_of_memory

FILE = click.Path(path_type=Path)
_PACKAGES = (
    "rve_contracts", "rve_reduced", "rve_mesh", "rve_readers", "rve_fem", "rve_voxels",
    "equino_core", "homogenize", "equino_export", "equino_fit", "equino",
)  # fmt: skip


def output_option(meaning: str, required: bool = True) -> Callable[[Any], Any]:
    return click.option("-o", "--output", type=FILE, required=required, help=meaning)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _reported(error: Exception) -> tuple[str, int] | None:
    """The message and the exit code for an error, or None if it is a fault of the program."""
    if message := out_of_memory(error):
        return message, 2
    if isinstance(error, EquinoError):
        return f"Error: {error}", error.exit_code
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return (
            f"Error: {place}{error.strerror or error}. Fix that and run the same command again.",
            2,
        )
    return None


class Command(click.Command):
    """A command that shows progress and reports errors without a traceback."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["context_settings"] = {"help_option_names": ["-h", "--help"]}
        super().__init__(*args, **kwargs)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a program. Searching the libraries' objects for cycles, again and again and once
        more at the end, would take a second and free nothing.
        """
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
        with nullcontext() if args or kwargs else crash_reported():  # only a script may fork
            return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        handler, token = _ToStandardError(), progress.shown.set(True)
        loggers = [logging.getLogger(name) for name in _PACKAGES]
        for logger in loggers:
            logger.addHandler(handler)
            logger.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_: loggers[0].warning("%s", message)
                return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except Exception as error:
            if not (reported := _reported(error)):
                raise
            message, code = reported
        except KeyboardInterrupt:
            message, code = "Stopped. The same command goes on from the finished work.", 130
        finally:
            progress.shown.reset(token)
            for logger in loggers:
                logger.removeHandler(handler)
        click.echo(message, err=True)
        ctx.exit(code)


class Commands(Command, click.Group):
    """A group of commands, to which plugins add theirs. Its name is that of the program."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of the group's own commands and those of the plugins."""
        from rve_contracts.registry import registry

        offered = (name.partition(" ") for name in registry().offers("commands"))
        return sorted({*self.commands, *(name for of, _, name in offered if of == self.name)})

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        """Return a command. The plugins are searched only for one that is not the group's own."""
        if name in self.commands:
            return self.commands[name]
        from rve_contracts.registry import is_known, registry

        if not is_known("commands", f"{self.name} {name}"):
            return None
        return registry().find("commands", f"{self.name} {name}", "the command").command
