"""Take numbers from the text and bytes of a file, trusting no count that it declares."""

import math
import zlib
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode
from rve_contracts.limits import require

_COPIES = 4  # of an array, while it is decoded, turned and segmented


def cut_short(what: str) -> InputError:
    return InputError(f"is cut short or damaged: {what}. Save or copy it again.")


def check_fits(shape: Sequence[int], itemsize: int) -> None:
    """Raise InputError if an array of this shape could not be read here."""
    count = math.prod(map(int, shape))
    require(_COPIES * itemsize * float(count), f"reading {count:,} values", "Crop the file first.")


def from_words(words: Sequence[Any], dtype: DTypeLike, what: str) -> NDArray[Any]:
    """Words of text as int64 or float64, by the kind of `dtype`. Raises InputError."""
    convert, wide = (float, np.float64) if np.dtype(dtype).kind == "f" else (int, np.int64)
    try:
        return np.fromiter(map(convert, words), wide, len(words))
    except (ValueError, OverflowError):
        pass
    values = []
    for word in words:
        text = word.decode("latin-1") if isinstance(word, bytes) else word
        try:
            value = float(text.lower().replace("d", "e"))  # Fortran's exponent
        except ValueError:
            value = None
        if value is None or (convert is int and not (value.is_integer() and abs(value) < 2**53)):
            wanted = "a whole number" if convert is int else "a number"
            raise InputError(f"has {text[:30]!r} in {what}, where {wanted} belongs. Fix that.")
        values.append(value)
    return np.array(values, wide)


def exactly(count: int, words: Sequence[Any], dtype: DTypeLike, what: str) -> NDArray[Any]:
    """So many numbers from these words. Raises InputError if there are more or fewer."""
    if len(words) != count:
        raise cut_short(f"{what} has {len(words):,} values, where {count:,} belong")
    return from_words(words, dtype, what)


def counts(words: Sequence[Any], what: str) -> list[int]:
    """Whole numbers that are not negative. Raises InputError."""
    values = from_words(words, int, what)
    if not len(values) or (values < 0).any():
        raise cut_short(f"{what} is missing or negative")
    return [int(value) for value in values]


def from_bytes(
    data: bytes, dtype: DTypeLike, count: int, what: str, start: int = 0
) -> NDArray[Any]:
    """So many binary numbers from the byte `start` on. Raises InputError if there are fewer."""
    kind = np.dtype(dtype)
    if not 0 <= start <= len(data) - count * kind.itemsize:
        raise cut_short(f"{what} ends before its {count:,} values")
    return np.frombuffer(data, kind, count, start).astype(kind.newbyteorder("="))


def inflated(data: bytes, size: int, what: str) -> bytes:
    """At most `size` bytes of a zlib or gzip stream. Raises InputError."""
    try:
        return zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(data, size + 1)[:size]
    except zlib.error:
        raise cut_short(f"{what} does not decompress") from None


def plain_text(data: bytes) -> bytes:
    """A text file without the encoding and line ends that an editor gave it; any other as it is."""
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")) or (
        b"\r" in data[:300] and b"\n" not in data and b"\0" not in data
    ):
        return decode(data, "a mesh").encode()
    return data


def xml_root(data: bytes) -> ElementTree.Element:
    """The root of an XML document. Raises InputError."""
    try:
        return ElementTree.fromstring(decode(data, "an XML file").lstrip())
    except ElementTree.ParseError as error:
        if not data.lstrip().startswith(b"<"):
            raise InputError(
                "is no XML file. Check that its name ends as its format asks."
            ) from None
        raise cut_short(f"its XML is broken ({error})") from None
