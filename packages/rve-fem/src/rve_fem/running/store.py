"""A folder of solved paths, each in a file that is named by its fingerprint."""

from contextlib import suppress
from pathlib import Path

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import make_folder
from rve_contracts.solved import Solved, SolvedPath, read_path, read_solved, write_path


def path_file(store: Path, composite: Composite, key: str) -> Path:
    """Return the file in the folder `store` for the path with the fingerprint `key`."""
    return store / f"{composite.digest[:8]}{key[:24]}.h5"


def store_path(file: Path, solved: SolvedPath, key: str) -> None:
    """Write a `path_file`. A damaged file is replaced, because its name marks it as ours."""
    if not hdf5.kind_of(file):
        file.unlink(missing_ok=True)
    write_path(file, solved, key)


def is_whole(file: Path) -> bool:
    """Return whether a `path_file` exists and can be read."""
    with suppress(InputError):
        return read_path(file) is not None
    return False


def prune(store: Path, keep: Composite | None = None) -> None:
    """Remove the solved paths from a folder, except the paths of the composite `keep`.

    Other files in the folder are not touched.

    >>> prune(Path("."))
    >>> Path("snapshots.h5").exists()
    True
    """
    name = f"{'[0-9a-f]' * 32}.h5"
    for file in [*store.glob(name), *store.glob(f".{name}.*.draft")]:
        if keep is None or not file.name.startswith(keep.digest[:8]):
            file.unlink()


def discard_paths(store: Path, solved: Solved) -> None:
    """Remove from a folder the paths that a solved file holds, so that none is kept twice.

    >>> discard_paths(Path("."), read_solved("snapshots.h5"))
    """
    for key in solved.path_keys():
        path_file(store, solved.composite, key).unlink(missing_ok=True)


def restore_paths(store: Path, file: Path, composite: Composite) -> None:
    """Put the paths of a solved file back into a folder, before the file is replaced.

    Nothing happens if the file is absent or damaged, or belongs to another composite.

    >>> restore_paths(Path("paths"), Path("absent.h5"), read_solved("snapshots.h5").composite)
    """
    with suppress(InputError):
        solved = read_solved(file)
        if solved.composite.digest == composite.digest:
            make_folder(store)
            for number, key in enumerate(solved.path_keys()):
                store_path(path_file(store, composite, key), solved.solved_path(number), key)
