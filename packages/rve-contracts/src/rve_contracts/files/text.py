"""Read text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from rve_contracts.errors import InputError
from rve_contracts.files.outputs import StrPath

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: StrPath) -> bytes:
    """The content of a file, or an InputError."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from None


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if data[1::2].count(0) > len(data) / 4:
        return ("utf-16-le",)
    if data[0::2].count(0) > len(data) / 4:
        return ("utf-16-be",)
    return ("utf-8", "cp1252")


def decode(data: bytes, wanted: str) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 as text with plain line ends.

    `wanted` says what the file should be, for the InputError raised if it is not text.
    """
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"is not a text file, or is cut short. Give {wanted}, saved as UTF-8.")


def beside(file: Path, name: str) -> Path:
    """The file that another names, relative to that one, with either kind of slash."""
    return file.parent / Path(name.replace("\\", "/")).expanduser()
