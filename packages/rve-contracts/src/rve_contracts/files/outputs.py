"""Write a file so that it appears whole or not at all."""

import glob
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rve_contracts.errors import InputError

StrPath = str | os.PathLike[str]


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


def check_output(output: StrPath, *inputs: StrPath | None) -> None:
    """Refuse, before any work, an output that is a folder, an input, or cannot be written."""
    path = Path(output)
    if path.exists():
        if not path.is_file():
            raise InputError(f"{path}: is not a regular file. Give the name of the file to write.")
        if any(p is not None and Path(p).exists() and path.samefile(p) for p in inputs):
            raise InputError(f"{path}: is an input of this command. Choose another output name.")
    make_folder(path.parent)


@contextmanager
def exclusive(lock: Path, guarded: Path) -> Iterator[None]:
    """Hold `lock`, which the system frees when the process ends, or refuse at once."""
    guard = FileLock(lock, timeout=0)
    try:
        guard.acquire()
    except Timeout:
        raise InputError(
            f"{guarded}: another run is writing there. Wait for it, or choose another output."
        ) from None
    try:
        yield
    finally:
        guard.release()


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold a Ctrl-C back until the end; a second one strikes at once.

    HDF5 calls back into Python as it writes, also from destructors. An exception there is lost, and
    can crash the process.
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
def replacing(output: StrPath) -> Iterator[Path]:
    """Yield a temporary path beside `output`, and move it there once it is safely on disk."""
    path = Path(output).resolve()
    check_output(path)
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
            f"{output}: could not be written ({cause}). Mend that and run the same command again."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(output: StrPath, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(output) as draft:
        draft.write_bytes(text.encode("utf-8"))
