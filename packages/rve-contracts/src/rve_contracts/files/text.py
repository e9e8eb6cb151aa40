"""Read text as editors and spreadsheets save it."""

from pathlib import Path

from charset_normalizer import from_bytes

from rve_contracts.errors import InputError
from rve_contracts.files.outputs import StrPath

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def read_bytes(path: StrPath) -> bytes:
    """Return the content of a file. Raises InputError if it cannot be read."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from None


def decode(data: bytes, wanted: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and make every line end in a line feed.

    Raises InputError if the data are not text. Its message asks for the `wanted` kind of file.
    """
    # Tables and decks are mostly symbols, which the default threshold takes for garbled text.
    matches = from_bytes(data, threshold=100.0, cp_isolation=_ENCODINGS)
    # Short text often passes as several encodings, and the usual ones are then likelier.
    ranked = sorted(matches, key=lambda each: (each.encoding != "utf_8", each.encoding != "cp1252"))
    if (text := next((text for text in map(str, ranked) if "\0" not in text), None)) is None:
        raise InputError(f"is not a text file, or is cut short. Give {wanted}, saved as UTF-8.")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def beside(file: Path, name: str) -> Path:
    """Return the path that a `name` in a `file` refers to. It may use either kind of slash."""
    return file.parent / Path(name.replace("\\", "/")).expanduser()
