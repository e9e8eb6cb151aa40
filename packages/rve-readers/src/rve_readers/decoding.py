"""Take numbers from the text and bytes of a file, without trusting any count that it declares.

Every function here raises InputError for a bad file. Its argument `what` names the part of the
file that is being read, for the message.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode
from rve_mesh.readers.refusals import cut_short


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
