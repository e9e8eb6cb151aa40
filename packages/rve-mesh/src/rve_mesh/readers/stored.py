"""Arrays that stay in their files until a part is asked for, as a scan may exceed the memory."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mesh.readers.numbers import check_fits, cut_short

Box = tuple[slice, ...]
_CHUNK = 2**16  # bytes of a compressed stream; they may expand a thousandfold


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a file. Index it with one slice for each axis to `read` that part."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], NDArray[Any]]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return self.read(box)

    def squeeze(self, axis: int | tuple[int, ...]) -> "StoredArray":
        """The array without these axes, whose length is one."""
        kept = np.delete(np.arange(self.ndim), np.array(axis, int)).tolist()

        def read(box: Box) -> NDArray[Any]:
            parts = dict(zip(kept, box, strict=True))
            return self[tuple(parts.get(k, slice(None)) for k in range(self.ndim))].squeeze(axis)

        return StoredArray(tuple(self.shape[k] for k in kept), self.dtype, read)


Values = NDArray[Any] | StoredArray


def by_planes(
    shape: Sequence[int], dtype: np.dtype[Any], plane: Callable[[int], NDArray[Any]]
) -> StoredArray:
    """An array that is read one `plane` at a time, along its first axis of more than one entry."""
    first = next((axis for axis, count in enumerate(shape) if count > 1), 0)
    rest = shape[first + 1 :]

    def read(box: Box) -> NDArray[Any]:
        check_fits(rest, dtype.itemsize)
        numbers = range(shape[first])[box[first]]
        parts = [plane(k).reshape(rest)[box[first + 1 :]].copy() for k in numbers]
        return np.array(parts)[(None,) * first]

    return StoredArray(tuple(shape), dtype, read)


def mapped_array(path: Path, start: int, shape: Sequence[int], dtype: np.dtype[Any]) -> StoredArray:
    """The values from the byte `start` of a file on. Raises InputError if the file is too short.

    One plane is mapped at a time, because a map of the whole file counts against `ulimit -v`.
    """
    if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
        raise cut_short(f"the image ends before its {math.prod(shape):,} values")
    size = math.prod(shape) // next((length for length in shape if length > 1), 1)
    return by_planes(
        shape, dtype, lambda k: np.memmap(path, dtype, "r", start + k * size * dtype.itemsize, size)
    )


def _wrong_size(declared: int) -> InputError:
    return InputError(
        f"its data have more than the {declared:,} bytes that its header declares. Correct the "
        "sizes or the type in the header, or give there the number of bytes to skip."
    )


def raw_array(path: Path, start: int, shape: Sequence[int], dtype: np.dtype[Any]) -> StoredArray:
    """The values from the byte `start` to the end of a file, or its last ones if `start` < 0.

    Raises InputError.
    """
    size, end = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if start >= 0 and end - start > size + 2:  # a line end does no harm
        raise _wrong_size(size)
    return mapped_array(path, max(end - size, 0) if start < 0 else start, shape, dtype)


def compressed_array(
    path: Path,
    start: int,
    shape: Sequence[int],
    dtype: np.dtype[Any],
    decompressor: Callable[[], Any],
) -> StoredArray:
    """The values in a compressed stream, which begins at the byte `start` of a file.

    The stream is decompressed as its planes are asked for, and again if one is asked for twice.
    """
    count = next((length for length in shape if length > 1), 1)
    size = math.prod(shape) // count * dtype.itemsize

    def planes() -> Iterator[NDArray[Any]]:
        stream, data, position = decompressor(), bytearray(), start
        for number in range(count):
            # After the last plane the stream must end, which also tests its checksum.
            while len(data) <= size + (2 if number == count - 1 else -1) and not stream.eof:
                if not (chunk := np.fromfile(path, "u1", _CHUNK, offset=position).tobytes()):
                    break
                position += len(chunk)
                try:
                    data += stream.decompress(chunk)
                except (OSError, zlib.error):
                    raise cut_short("the image does not decompress") from None
            if len(data) < size:
                raise cut_short(f"the image ends before its {math.prod(shape):,} values")
            if number == count - 1 and len(data) > size + 2:
                raise _wrong_size(count * size)
            yield np.frombuffer(data[:size], dtype)
            del data[:size]

    remaining, following = planes(), 0

    def plane(number: int) -> NDArray[Any]:
        nonlocal remaining, following
        if number < following:
            remaining, following = planes(), 0
        skipped, following = number - following, number + 1
        return next(islice(remaining, skipped, None))

    return by_planes(shape, dtype, plane)


def zlib_stream() -> Any:
    """A decompressor for zlib and gzip."""
    return zlib.decompressobj(32 + zlib.MAX_WBITS)
