"""The envelope of every HDF5 file: format, version, provenance and fingerprint."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.kinds import OutputKind
from rve_contracts.files.outputs import StrPath, check_output, replacing

FORMAT_VERSIONS = {"cell": 2, "path": 2, "solved": 6, "basis": 7, "model": 8}
_MADE_BY = {
    "cell": "rve-mesh build",
    "path": "rve-fem solve",
    "solved": "rve-fem solve",
    "basis": "equino-core basis",
    "model": "equino-core train",
}
_OWN = (
    "equino", "rve-mechanics", "rve-contracts", "rve-reduced", "rve-mesh", "rve-readers", "rve-fem",
    "rve-voxels", "equino-romkit", "equino-core",
)  # fmt: skip
_OTHERS = (
    "numpy", "scipy", "h5py", "sympy", "gmsh", "fenics-dolfinx", "dolfinx-solver-real", "mkl",
    "torch",
)  # fmt: skip


@cache
def _versions(names: tuple[str, ...]) -> dict[str, str]:
    from importlib import metadata

    found = {}
    for name in names:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def fingerprint(*parts: Any) -> str:
    """A digest of arrays, bytes and JSON values, and of this project's versions."""
    digest = hashlib.sha256()
    for part in (_versions(_OWN), *parts):
        if isinstance(part, np.ndarray):
            data = f"{part.dtype}{part.shape}".encode() + part.tobytes()
        elif isinstance(part, bytes):
            data = part
        else:
            data = json.dumps(part, sort_keys=True).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()


class _Stream(io.FileIO):
    """A file that keeps a failure to write for later.

    HDF5 writes when objects are destroyed, where an exception is lost, and cannot close a file
    after one.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure


def label(file: h5py.File, kind: str, settings: Mapping[str, Any], inputs: str) -> None:
    """Give a new file its root attributes."""
    file.attrs["format"] = f"equino-{kind}"
    file.attrs["format_version"] = FORMAT_VERSIONS[kind]
    file.attrs["settings"] = json.dumps(settings)
    file.attrs["versions"] = json.dumps(_versions(_OWN + _OTHERS))
    file.attrs["fingerprint"] = inputs
    file.attrs["identity"] = np.random.default_rng().bytes(16).hex()


@contextmanager
def create(
    path: StrPath, kind: str, settings: Mapping[str, Any], inputs: str
) -> Iterator[h5py.File]:
    """Write a file of this kind, whole or not at all. `inputs` fingerprints what made it."""
    with (
        replacing(path, _of_kind(kind)) as draft,
        _Stream(draft, "w+") as stream,
        h5py.File(stream, "w") as file,
    ):
        label(file, kind, settings, inputs)
        yield file
        list_contents(file)


def list_contents(file: h5py.File) -> None:
    """Record the names of all that a finished file holds, so that a loss is noticed."""
    names: list[str] = []
    file.visit(names.append)
    file.attrs["contents"] = json.dumps(names)


def check_contents(file: h5py.File) -> None:
    """Raise KeyError if the file lacks something that it was written with."""
    listed, present = json.loads(file.attrs.get("contents", "[]")), set[str]()
    file.visit(present.add)
    if missing := [name for name in listed if name not in present]:
        raise KeyError(f"it has no {missing[0]}")


def chunks_of(shape: tuple[int, ...], dtype: Any) -> tuple[int, ...]:
    """Pieces of at most 2 MB, cut along the first axes. Each is read and checked as a whole."""
    room, chunks = 2**21 // np.dtype(dtype).itemsize, list[int]()
    for length in reversed(shape):
        chunks.insert(0, -(-length // -(-length // room)))  # equal parts, which waste no disk
        room = max(room // length, 1)
    return tuple(chunks)


def put(group: h5py.Group, name: str, array: Any, compress: bool = False) -> None:
    """Store an array with a checksum, so that damage is found when it is read."""
    data = np.asarray(array)
    if not data.ndim or not data.size:
        group[name] = data
        return
    chunks = chunks_of(data.shape, data.dtype)
    filters = {"shuffle": True, "compression": "gzip"} if compress else {}
    group.create_dataset(name, data=data, chunks=chunks, fletcher32=True, **filters)


def _open(path: StrPath) -> h5py.File:
    """Without a lock, which some network disks cannot give; with one if this process holds it."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


@contextmanager
def read(path: StrPath, kind: str) -> Iterator[h5py.File]:
    """Open a file of this kind. Whatever is wrong with it becomes an InputError."""
    remake = f"`{_MADE_BY[kind]}` or `equino run` makes a {kind} file."
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. {remake}")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}: is not an HDF5 file. {remake}")
        with _open(path) as file:
            found = file.attrs.get("format")
            if not isinstance(found, str) or found != f"equino-{kind}":
                what = f"has the format '{found}'" if found is not None else "is not EquiNO's"
                raise InputError(f"{path}: {what}, but a {kind} file is needed. {remake}")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSIONS[kind]:
                raise InputError(
                    f"{path}: has version {version} of the format '{found}', and this release "
                    f"reads up to {FORMAT_VERSIONS[kind]}. Upgrade EquiNO."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: is truncated, damaged or unreadable ({error}). Copy it again, or delete "
            f"it. {remake}"
        ) from None


def stamp(path: StrPath, kind: str, name: str = "fingerprint") -> str:
    """A root attribute: the `fingerprint` of the inputs, or the `identity` of this one file."""
    with read(path, kind) as file:
        return str(file.attrs[name])


def kind_of(path: StrPath) -> str | None:
    """The kind of an HDF5 file: "" if it is not EquiNO's, and None if it does not open.

    A model without its mesh is of the kind "small model".
    """
    try:
        with _open(path) as file:
            kind = str(file.attrs.get("format")).removeprefix("equino-")
            if kind == "model" and "cell" in file and not len(file["cell"]):
                return "small model"
            return kind if kind in FORMAT_VERSIONS else ""
    except (OSError, KeyError, TypeError, ValueError, RuntimeError):
        return None


def _of_kind(kind: str) -> OutputKind:
    def objection(path: Path) -> str | None:
        if (found := kind_of(path)) == kind:
            stamp(path, kind.removeprefix("small "))  # which refuses a newer version
            return None
        if found is None and is_hdf5(path):
            return "is a damaged HDF5 file"
        other = "a model with its local fields" if found == "model" else f"a {found} file"
        return f"is not a {kind} file" + (f" but {other}" if found else "")

    return objection


def check_replaceable(path: StrPath, kind: str, *inputs: StrPath | None) -> None:
    """`check_output` for an HDF5 file of this kind. A file of a newer version is refused too."""
    check_output(path, *inputs, kind=_of_kind(kind))


def is_current(path: StrPath, kind: str, inputs: str) -> bool:
    """Whether the file opens and was made from exactly these inputs."""
    try:
        return stamp(path, kind) == inputs
    except InputError:
        return False


def is_hdf5(path: StrPath) -> bool:
    """Whether there is a file that begins like an HDF5 file, sound or not."""
    return bool(h5py.is_hdf5(path))
