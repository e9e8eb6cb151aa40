"""Access to the content of files. Arrays are read in parts, as a scan may exceed the memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rve_contracts.files.text import decode, read_bytes
from rve_mesh.readers.refusals import check_fits, cut_short

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a file. Indexing it with one slice for each axis calls `read` for that part."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __getitem__(self, box: Box) -> np.ndarray:
        return self.read(box)

    def squeeze(self, axis: int | tuple[int, ...]) -> "StoredArray":
        """Return the array without these axes, whose length must be one."""
        kept = np.delete(np.arange(self.ndim), np.array(axis, int)).tolist()

        def read(box: Box) -> np.ndarray:
            parts = dict(zip(kept, box, strict=True))
            return self[tuple(parts.get(k, slice(None)) for k in range(self.ndim))].squeeze(axis)

        return StoredArray(tuple(self.shape[k] for k in kept), self.dtype, read)


Values = np.ndarray | StoredArray


def plane_count(shape: Sequence[int]) -> int:
    """Return the number of planes of an array, which is its first length above one."""
    return next((length for length in shape if length > 1), 1)


def by_planes(
    shape: Sequence[int], dtype: np.dtype, plane: Callable[[int], np.ndarray]
) -> StoredArray:
    """Return an array that is read one plane at a time. `plane(k)` gives the values of plane k."""
    first = next((axis for axis, count in enumerate(shape) if count > 1), 0)
    rest = shape[first + 1 :]

    def read(box: Box) -> np.ndarray:
        check_fits(rest, dtype.itemsize)
        numbers = range(shape[first])[box[first]]
        parts = [plane(k).reshape(rest)[box[first + 1 :]].copy() for k in numbers]
        return np.array(parts)[(None,) * first]

    return StoredArray(tuple(shape), dtype, read)


def mapped_array(path: Path, start: int, shape: Sequence[int], dtype: np.dtype) -> StoredArray:
    """Return the array that begins at the byte `start` of a file.

    One plane is mapped at a time, because a map of the whole file counts against `ulimit -v`.
    Raises InputError if the file is too short.
    """
    if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
        raise cut_short(f"the image ends before its {math.prod(shape):,} values")
    size = math.prod(shape) // plane_count(shape)
    return by_planes(
        shape, dtype, lambda k: np.memmap(path, dtype, "r", start + k * size * dtype.itemsize, size)
    )


def read_normalized(path: Path) -> bytes:
    """Return the bytes of a file that may be text or binary.

    Text to which an editor gave a byte-order mark, or the line ends of classic Mac OS, is converted
    to plain UTF-8.
    """
    data = read_bytes(path)
    has_mark = data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
    has_mac_lines = b"\r" in data[:300] and b"\n" not in data and b"\0" not in data
    return decode(data, "a mesh").encode() if has_mark or has_mac_lines else data
