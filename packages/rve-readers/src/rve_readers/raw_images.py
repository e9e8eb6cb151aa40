"""Read the raw or compressed voxels of NRRD and MetaImage files, one plane at a time."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_mesh.readers.refusals import cut_short
from rve_mesh.readers.stored import StoredArray, by_planes, mapped_array, plane_count

_CHUNK = 2**16  # bytes of a compressed stream that are read at a time; they may expand 1000-fold
_LINE_END = 2  # bytes that may follow the values of an image
zlib_stream = partial(zlib.decompressobj, 32 + zlib.MAX_WBITS)
"""Return a decompressor for both zlib and gzip."""


def _check_no_excess(found: int, declared: int) -> None:
    if found > declared + _LINE_END:
        raise InputError(
            f"its data have more than the {declared:,} bytes that its header declares. Correct the "
            "sizes or the type in the header, or give there the number of bytes to skip."
        )


def raw_array(path: Path, start: int, skip: int, shape: list[int], dtype: np.dtype) -> StoredArray:
    """Return the array that fills a file, after a header of `start` bytes and `skip` more.

    A negative `skip` says that the array is at the end of the file, whatever comes before it.
    """
    size, end = math.prod(shape) * dtype.itemsize, path.stat().st_size
    first = max(end - size, 0) if skip < 0 else start + skip
    _check_no_excess(end - first, size)
    return mapped_array(path, first, shape, dtype)


def compressed_array(
    path: Path, start: int, shape: list[int], dtype: np.dtype, decompressor: Callable[[], Any]
) -> StoredArray:
    """Return the array in a compressed stream, which begins at the byte `start` of a file.

    The stream is decompressed as its planes are asked for, and again if one is asked for twice.
    """
    count = plane_count(shape)
    size = math.prod(shape) // count * dtype.itemsize

    def planes() -> Iterator[np.ndarray]:
        stream, data, position = decompressor(), bytearray(), start
        for number in range(count):
            # After the last plane the stream must end, which also tests its checksum.
            wanted = size + _LINE_END + 1 if number == count - 1 else size
            while len(data) < wanted and not stream.eof:
                if not (chunk := np.fromfile(path, "u1", _CHUNK, offset=position).tobytes()):
                    break
                position += len(chunk)
                try:
                    data += stream.decompress(chunk)
                except (OSError, zlib.error):
                    raise cut_short("the image does not decompress") from None
            if len(data) < size:
                raise cut_short(f"the image ends before its {math.prod(shape):,} values")
            if number == count - 1:
                _check_no_excess(number * size + len(data), count * size)
            yield np.frombuffer(data[:size], dtype)
            del data[:size]

    remaining, following = planes(), 0

    def plane(number: int) -> np.ndarray:
        nonlocal remaining, following
        if number < following:
            remaining, following = planes(), 0
        skipped, following = number - following, number + 1
        return next(islice(remaining, skipped, None))

    return by_planes(shape, dtype, plane)
