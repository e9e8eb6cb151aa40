"""What all commands share: one message for an error, its exit code, and the log."""

import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from rve_contracts.errors import EquinoError
from rve_contracts.frontend import progress
from rve_contracts.frontend.out_of_memory import crash_reported, out_of_memory

log = logging.getLogger(__name__)
FILE = click.Path(path_type=Path)
_PACKAGES = (
    "rve_contracts", "rve_reduced", "rve_mesh", "rve_readers", "rve_fem", "rve_voxels",
    "equino_core", "homogenize", "equino_export", "equino_fit", "equino",
)  # fmt: skip


def output_option(meaning: str, required: bool = True) -> Callable[[Any], Any]:
    """Return the option `-o`, with `meaning` as its help."""
    return click.option("-o", "--output", type=FILE, required=required, help=meaning)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


_HANDLER = _ToStandardError()


@contextmanager
def _log_shown(package: str) -> Iterator[None]:
    """Show the information and the warnings that a package logs."""
    logger = logging.getLogger(package)
    logger.addHandler(_HANDLER)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(_HANDLER)


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    """Print the version of the program's own package, or of the wheel that bundles them all."""
    if wanted:
        from importlib import metadata

        scripts = metadata.entry_points(group="console_scripts", name=str(ctx.command.name))
        click.echo(f"{ctx.command.name}, version {next(s.dist.version for s in scripts if s.dist)}")
        ctx.exit()


def _reported(error: Exception) -> tuple[str, int] | None:
    """Return the message and the exit code for an error, or None if it is a bug."""
    if message := out_of_memory(error):
        return message, 2
    if isinstance(error, EquinoError):
        return f"Error: {error}", error.exit_code
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        return f"Error: {place}{cause}. Fix that and run the same command again.", 2
    return None


class Command(click.Command):
    """A command that shows progress and reports errors without a traceback."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["context_settings"] = {"help_option_names": ["-h", "--help"]}
        super().__init__(*args, **kwargs)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run the command as a program.

        The garbage collector is slowed down, and skipped at the exit. Searching the libraries'
        objects for cycles would take a second, and would free nothing.
        """
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
        with nullcontext() if args or kwargs else crash_reported():  # only a script may fork
            return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command with its log shown, and turn an error into a message and an exit code."""
        token = progress.shown.set(True)
        for package in _PACKAGES:
            ctx.with_resource(_log_shown(package))
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_: log.warning("%s", message)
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
        click.echo(message, err=True)
        ctx.exit(code)


class Commands(Command, click.Group):
    """A program: a group of commands, to which plugins can add their own.

    The group's name must be that of its console script. Every program has `--version`.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        flag: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
        meaning = "Show the version and exit."
        click.option("--version", callback=_print_version, help=meaning, **flag)(self)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        """Find the command to run, and show the log of its package, which may be a plugin."""
        name, command, rest = super().resolve_command(ctx, args)
        if command and command.callback:
            ctx.with_resource(_log_shown(command.callback.__module__.partition(".")[0]))
        return name, command, rest

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of the group's own commands and those of the plugins."""
        from rve_contracts.registry import registry

        usable = (name for name, offer in registry().offers("commands").items() if offer)
        offered = (name.partition(" ") for name in usable)
        return sorted({*self.commands, *(name for of, _, name in offered if of == self.name)})

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        """Return a command. The plugins are searched only for one that is not the group's own."""
        if name in self.commands:
            return self.commands[name]
        from rve_contracts.registry import is_known, registry

        if not is_known("commands", f"{self.name} {name}"):
            return None
        return registry().find("commands", f"{self.name} {name}", "the command").command
