"""Tell from its content whether an existing file is an earlier output of a certain kind.

Only the file itself is consulted, so the answer is the same after it is copied or moved.
"""

import hashlib
import mmap
import re
from collections.abc import Callable
from pathlib import Path

OutputKind = Callable[[Path], str | None]
"""A function that says why a file is not of a kind, as in "is not a plot", or returns None."""

_LABEL = "Checksum by which EquiNO notices edits: "
_CHECKSUM_LINE = re.compile(rb"^[^\w\n]*(?:C +)?%b(\w+)\n?" % _LABEL.encode(), re.MULTILINE)


def matching(description: str, pattern: bytes) -> OutputKind:
    """Return the kind of the files whose beginning matches a regular expression.

    A dot in the `pattern` matches any byte. `description` completes "This file is not ...".
    """

    def objection(path: Path) -> str | None:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            matches = bool(re.match(pattern, data, re.DOTALL))
        return None if matches else f"is not {description}"

    return objection


def checksum(content: bytes) -> str:
    """Return sixteen hexadecimal digits that depend on the content, but not on its line ends."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def with_checksum(text: str, comment: str) -> str:
    """Return a text with a last line that holds its checksum, and starts with `comment`."""
    return f"{text}{comment}{_LABEL}{checksum(text.encode())}\n"


def split_checksum(content: bytes) -> tuple[bytes, str | None]:
    """Return the content without the line of `with_checksum`, and the checksum if there is one."""
    content = content.replace(b"\r\n", b"\n")
    found = _CHECKSUM_LINE.search(content)
    return (content.replace(found[0], b"", 1), found[1].decode()) if found else (content, None)


def unedited(kind: OutputKind) -> OutputKind:
    """Narrow a kind of text file to the files that still match their checksum, or have none."""

    def objection(path: Path) -> str | None:
        if cause := kind(path):
            return cause
        content, written = split_checksum(path.read_bytes())
        return None if written in (None, checksum(content)) else "was edited after EquiNO wrote it"

    return objection
