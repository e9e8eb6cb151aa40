"""Write a file so that it appears whole or not at all, and never in place of a user's file."""

import glob
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rve_contracts.errors import InputError
from rve_contracts.files.kinds import OutputKind, checksum, split_checksum

log = logging.getLogger(__name__)
StrPath = str | os.PathLike[str]
RUN_NOTES = ".seconds.json"
"""The file in which `equino run` notes the time of its stages. It marks the folder of a run."""


def make_folder(folder: Path) -> None:
    """Create a folder for results, or raise InputError."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}). Choose another place."
        ) from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write there. Choose another place.")


def check_output(
    output: StrPath,
    *inputs: StrPath | None,
    kind: OutputKind | None = None,
    fix: str = "choose another output",
) -> None:
    """Raise InputError unless a command may write the file `output`, and create its folder.

    A command checks all its outputs before it starts to work.

    Args:
        output: the file to be written.
        *inputs: the files that the command reads, which are never replaced.
        kind: if it is given, only an empty file or an earlier output of this kind is replaced.
        fix: the end of the message, which says how the user can avoid the existing file.
    """
    path = Path(output)
    if path.exists():
        if not path.is_file():
            raise InputError(f"{path}: is not a regular file. Give the name of the file to write.")
        if any(p is not None and Path(p).exists() and path.samefile(p) for p in inputs):
            raise InputError(f"{path}: is an input of this command. Choose another output name.")
        if kind and path.stat().st_size and (cause := kind(path)):
            raise InputError(f"{path}: {cause}, so it is not replaced. Move it away, or {fix}.")
    make_folder(path.parent)


@contextmanager
def exclusive(lock: Path, guarded: Path) -> Iterator[None]:
    """Hold the file `lock`, which guards the place `guarded`. Raises InputError if it is taken.

    The system releases the lock when the process ends.
    """
    try:
        held = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise InputError(
            f"{guarded}: another run is writing there. Wait for it, or choose another output."
        ) from None
    with held:
        yield


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Postpone a Ctrl-C until the end of the block. A second one takes effect at once.

    HDF5 calls back into Python while it writes, even from destructors. An exception there is lost,
    and can crash the process.
    """
    before, struck = signal.getsignal(signal.SIGINT), []
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or before is not signal.default_int_handler:
        yield
        return

    def defer(*_: object) -> None:
        struck.append(True)
        signal.signal(signal.SIGINT, before)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if struck:
            raise KeyboardInterrupt


@contextmanager
def replacing(output: StrPath, kind: OutputKind | None = None) -> Iterator[Path]:
    """Yield a temporary path beside `output`, and move it there once it is safely on disk."""
    check_output(output, kind=kind)
    path = Path(output).resolve()
    make_folder(path.parent)
    # Drafts of a killed process can be gigabytes. A live writer that loses its draft fails.
    for orphan in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        orphan.unlink(missing_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}.draft")
    try:
        with _interrupt_deferred():
            yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"{output}: could not be written ({cause}). Fix that and run the same command again."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def _keep_if_edits_are_unknown(path: Path, new: bytes) -> None:
    """Keep a copy of a file that is about to be replaced, if only the `new` one has a checksum."""
    content, written = split_checksum(new)
    if written and path.is_file() and (old := path.read_bytes()):
        old_content, old_written = split_checksum(old)
        if not old_written and old_content != content:
            copy = path.with_name(f"{path.name}.{checksum(old)[:8]}.old")
            copy.write_bytes(old)
            log.info(
                "%s has no checksum and may have been edited, so it is kept as %s.", path, copy
            )


def write_text(output: StrPath, text: str | bytes) -> None:
    """Write UTF-8 text or bytes, whole or not at all."""
    content = text.encode("utf-8") if isinstance(text, str) else text
    with replacing(output) as draft:
        draft.write_bytes(content)
        _keep_if_edits_are_unknown(Path(output), content)
