"""Take numbers from the text and bytes of a file, without trusting any count that it declares.

Every function here raises InputError for a bad file. Its argument `what` names the part of the
file that is being read, for the message.
"""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode
from rve_mesh.readers.refusals import cut_short
from rve_mesh.readers.stored import StoredArray, by_planes, mapped_array, plane_count

_CHUNK = 2**16  # bytes of a compressed stream that are read at a time; they may expand 1000-fold
_LINE_END = 2  # bytes that may follow the values of an image
zlib_stream = partial(zlib.decompressobj, 32 + zlib.MAX_WBITS)
"""Return a decompressor for both zlib and gzip."""


def _number(word: str | bytes, whole: bool, what: str) -> float:
    """Parse one word, which may have Fortran's exponent, or a point although it is `whole`."""
    text = word.decode("latin-1") if isinstance(word, bytes) else word
    with suppress(ValueError):
        value = float(text.lower().replace("d", "e"))
        if not whole or (value.is_integer() and abs(value) < 2**53):
            return value
    wanted = "a whole number" if whole else "a number"
    raise InputError(f"has {text[:30]!r} in {what}, where {wanted} belongs. Fix that.")


def from_words(words: Sequence[Any], dtype: Any, what: str) -> np.ndarray:
    """Parse words of text or bytes as float64 if `dtype` is a float type, or else as int64."""
    convert, wide = (float, np.float64) if np.dtype(dtype).kind == "f" else (int, np.int64)
    try:
        return np.fromiter(map(convert, words), wide, len(words))
    except (ValueError, OverflowError):
        return np.array([_number(word, convert is int, what) for word in words], wide)


def exactly(count: int, words: Sequence[Any], dtype: Any, what: str) -> np.ndarray:
    """Parse words as `from_words` does, and require that there are `count` of them."""
    if len(words) != count:
        raise cut_short(f"{what} has {len(words):,} values, where {count:,} belong")
    return from_words(words, dtype, what)


def counts(words: Sequence[Any], what: str) -> list[int]:
    """Parse one or more words as whole numbers that are not negative."""
    values = from_words(words, int, what)
    if not len(values) or (values < 0).any():
        raise cut_short(f"{what} is missing or negative")
    return values.tolist()


def from_bytes(data: bytes, dtype: Any, count: int, what: str, start: int = 0) -> np.ndarray:
    """Return `count` binary numbers from the byte `start` on, in this machine's byte order."""
    kind = np.dtype(dtype)
    if not 0 <= start <= len(data) - count * kind.itemsize:
        raise cut_short(f"{what} ends before its {count:,} values")
    return np.frombuffer(data, kind, count, start).astype(kind.newbyteorder("="))


def xml_root(data: bytes) -> ElementTree.Element:
    """Parse an XML document, and return its root."""
    try:
        return ElementTree.fromstring(decode(data, "an XML file").lstrip())
    except ElementTree.ParseError as error:
        if data.lstrip().startswith(b"<"):
            raise cut_short(f"its XML is broken ({error})") from None
    raise InputError("is no XML file. Check that its name ends as its format asks.")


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
