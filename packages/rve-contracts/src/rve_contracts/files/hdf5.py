"""What all of EquiNO's HDF5 files share: a format, a version, a fingerprint and checksums."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.outputs import RUN_NOTES, StrPath, check_output, replacing

Record = TypeVar("Record")
_READ_ERRORS = (OSError, KeyError, TypeError, ValueError, RuntimeError)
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
    """Return a digest of arrays, bytes and JSON values, and of this project's versions."""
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
    """A file that postpones a failure to write until it is closed.

    HDF5 also writes while its objects are destroyed, where an exception would be lost. It also
    cannot close a file after an exception.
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
    """Give a new file its root attributes. `create` describes the arguments."""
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
    """Open a new HDF5 file for writing. It appears at `path` only once it is complete.

    Args:
        path: the file to write. Only an earlier file of the same kind is replaced.
        kind: one of the keys of `FORMAT_VERSIONS`.
        settings: the settings with which the file is made. They are recorded as JSON.
        inputs: the `fingerprint` of all that the file is made from.
    """
    with (
        replacing(path, partial(_objection, kind)) as draft,
        _Stream(draft, "w+") as stream,
        h5py.File(stream, "w") as file,
    ):
        label(file, kind, settings, inputs)
        yield file
        list_contents(file)


def list_contents(file: h5py.File) -> None:
    """Record the names of all the objects in a finished file, so that a loss is noticed."""
    names: list[str] = []
    file.visit(names.append)
    file.attrs["contents"] = json.dumps(names)


def check_contents(file: h5py.File) -> None:
    """Raise KeyError if the file lacks an object that it was written with."""
    listed, present = json.loads(file.attrs.get("contents", "[]")), set[str]()
    file.visit(present.add)
    if missing := [name for name in listed if name not in present]:
        raise KeyError(f"it has no {missing[0]}")


def _chunks_of(shape: tuple[int, ...], dtype: Any) -> tuple[int, ...]:
    """Return the shape of chunks of at most 2 MB, which divide an array along its first axes.

    HDF5 reads each chunk, and verifies its checksum, as a whole.
    """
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
    chunks = _chunks_of(data.shape, data.dtype)
    filters = {"shuffle": True, "compression": "gzip"} if compress else {}
    group.create_dataset(name, data=data, chunks=chunks, fletcher32=True, **filters)


def create_series(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """Create a dataset with checksums, to be written and extended along its first axis."""
    chunks = _chunks_of((1, *shape[1:]), dtype)
    return group.create_dataset(
        name, shape, dtype, maxshape=(None, *shape[1:]), chunks=chunks, fletcher32=True
    )


def entries_of(record: Any) -> dict[str, Any]:
    """Return the fields of a dataclass by their names, without copying them."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def store(group: h5py.Group, record: Any, compress: bool = False) -> None:
    """Write the fields of a dataclass, or the entries of a mapping, into a group.

    An array or a number becomes a dataset, a dataclass or a mapping becomes a group, and None is
    left out. A text becomes an attribute, and so does any entry whose name starts with "@".

    >>> with h5py.File("example.h5", "w") as file:
    ...     store(file, {"kind": "a", "@degree": 3, "modes": {"stress": [1.0], "pressure": None}})
    ...     sorted(file.attrs), list(file["modes"])
    (['degree', 'kind'], ['stress'])
    """
    for name, value in (entries_of(record) if is_dataclass(record) else record).items():
        if isinstance(value, str) or name.startswith("@"):
            group.attrs[name.removeprefix("@")] = value
        elif isinstance(value, Mapping) or is_dataclass(value):
            store(group.require_group(name), value, compress)
        elif value is not None:
            put(group, name, value, compress)


def restore(record: type[Record], group: h5py.Group, /, **given: Any) -> Record:
    """Return a dataclass of the type `record`, from the datasets and attributes of a group.

    The `given` fields are not read; a field that is stored as a group must be among them. A field
    that the group lacks takes its default. Single numbers come back as Python's own.
    """
    for name in (field.name for field in fields(record)):  # type: ignore[arg-type]
        if name not in given and (name in group or name in group.attrs):
            value = group[name][()] if name in group else group.attrs[name]
            given[name] = value.item() if isinstance(value, np.generic) else value
    return record(**given)


def _open(path: StrPath) -> h5py.File:
    """Open a file for reading, if possible without a lock, which some network disks cannot give.

    HDF5 insists on the lock if this process already has the file open with one.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


@contextmanager
def read(path: StrPath, kind: str) -> Iterator[h5py.File]:
    """Open a file of this `kind` for reading. Any fault of the file becomes an InputError."""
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
    except _READ_ERRORS as error:
        raise InputError(
            f"{path}: is truncated, damaged or unreadable ({error}). Copy it again, or delete "
            f"it. {remake}"
        ) from None


def stamp(path: StrPath, kind: str, name: str = "fingerprint") -> str:
    """Return a root attribute: the `fingerprint` of the inputs, or the `identity` of the file."""
    with read(path, kind) as file:
        return str(file.attrs[name])


def kind_of(path: StrPath) -> str | None:
    """Return the kind of an HDF5 file: "" if it is not EquiNO's, and None if it does not open.

    A model without its mesh is of the kind "small model".
    """
    try:
        with _open(path) as file:
            kind = str(file.attrs.get("format")).removeprefix("equino-")
            if kind == "model" and "cell" in file and not len(file["cell"]):
                return "small model"
            return kind if kind in FORMAT_VERSIONS else ""
    except _READ_ERRORS:
        return None


def _objection(kind: str, path: Path) -> str | None:
    """Say why an existing file is not of this `kind`, or return None if it is."""
    if (found := kind_of(path)) == kind:
        stamp(path, kind.removeprefix("small "))  # this refuses a newer version
        return None
    if found is None and is_hdf5(path):
        return "is a damaged HDF5 file"
    other = "a model with its local fields" if found == "model" else f"a {found} file"
    return f"is not a {kind} file" + (f" but {other}" if found else "")


def check_replaceable(path: StrPath, kind: str, *inputs: StrPath | None) -> None:
    """Raise InputError unless a command may write an HDF5 file of this `kind` to `path`.

    The rules are those of `check_output`. A file of a newer version is not replaced either.
    """
    check_output(path, *inputs, kind=partial(_objection, kind))


def check_outside_run(path: Path) -> None:
    """Raise InputError if `path` is one of the solved files in the folder of an `equino run`."""
    if path.name in ("snapshots.h5", "test.h5") and path.with_name(RUN_NOTES).exists():
        raise InputError(
            f"{path}: belongs to the model of `equino run` in that folder, so it is not "
            "replaced. Choose another output."
        )


def is_current(path: StrPath, kind: str, inputs: str) -> bool:
    """Return whether the file opens, and was made from inputs with exactly this fingerprint."""
    try:
        return stamp(path, kind) == inputs
    except InputError:
        return False


def is_hdf5(path: StrPath) -> bool:
    """Return whether there is a file that begins like an HDF5 file, even if it is damaged."""
    return bool(h5py.is_hdf5(path))
