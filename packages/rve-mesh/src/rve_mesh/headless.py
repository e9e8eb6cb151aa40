"""Load gmsh on a machine without a desktop.

The Linux wheel links OpenGL and X11 for a window that meshing never opens. For each such library
that is missing, an empty one of the same name is loaded first, and gmsh is bound lazily.
"""

import ctypes
import os
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from rve_contracts.errors import InputError

_DESKTOP = (
    "libGLU.so.1", "libGL.so.1", "libX11.so.6", "libXrender.so.1", "libXcursor.so.1",
    "libXfixes.so.3", "libXext.so.6", "libXft.so.2", "libXinerama.so.1", "libfontconfig.so.1",
)  # fmt: skip
_ADDRESS_TAKEN = ("XDrawArc", "XFillArc")  # must exist at load time, even with lazy binding
_MEND = "sudo apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1"


def _empty_library(name: str, symbols: tuple[str, ...]) -> bytes:
    """An x86-64 ELF shared object with this SONAME, these symbols and no code."""
    strings = b"\0" + b"".join(word.encode() + b"\0" for word in (name, *symbols))
    table = bytes(24) + b"".join(
        struct.pack("<IBBHQQ", strings.index(s.encode()), 0x12, 0, 1, 8, 0) for s in symbols
    )
    count = len(symbols) + 1  # one hash bucket, whose chain runs through all the symbols
    hashes = struct.pack(f"<{4 + len(symbols)}I", 1, count, count - 1, 0, *range(count - 1))
    dynamic_at = 64 + 3 * 56
    table_at = dynamic_at + 7 * 16
    hashes_at = table_at + len(table)
    strings_at = hashes_at + len(hashes)
    size = strings_at + len(strings)
    header = b"\x7fELF\2\1\1".ljust(16, b"\0") + struct.pack(
        "<HHIQQQIHHHHHH", 3, 62, 1, 0, 64, 0, 0, 64, 56, 3, 64, 0, 0
    )
    segments = (
        struct.pack("<IIQQQQQQ", 1, 6, 0, 0, 0, size, size, 4096)  # PT_LOAD
        + struct.pack("<IIQQQQQQ", 2, 6, *[dynamic_at] * 3, 7 * 16, 7 * 16, 8)  # PT_DYNAMIC
        + struct.pack("<IIQQQQQQ", 0x6474E551, 6, 0, 0, 0, 0, 0, 16)  # PT_GNU_STACK
    )
    # DT_SONAME, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT, DT_NULL
    tags = (14, 1, 4, hashes_at, 5, strings_at, 6, table_at, 10, len(strings), 11, 24, 0, 0)
    return header + segments + struct.pack("<14Q", *tags) + table + hashes + strings


def _loads(library: object) -> bool:
    try:
        ctypes.CDLL(str(library))
    except OSError:
        return False
    return True


def _installed(distribution: str, prefix: str) -> list[Path]:
    with suppress(metadata.PackageNotFoundError):
        files = metadata.files(distribution) or []
        return [Path(file.locate()) for file in files if file.name.startswith(prefix)]
    return []


def _stand_in_for_the_desktop() -> None:
    if not _loads("libgomp.so.1"):
        any(map(_loads, _installed("torch", "libgomp")))
    missing = [name for name in _DESKTOP if not _loads(name)]
    if not missing:
        return
    with tempfile.TemporaryDirectory() as folder:
        for name in missing:
            library = Path(folder, name)
            library.write_bytes(_empty_library(name, _ADDRESS_TAKEN if "X11" in name else ()))
            _loads(library)
    for library in _installed("gmsh", "libgmsh.so"):
        ctypes.CDLL(None).dlopen(os.fsencode(library), os.RTLD_LAZY)  # ctypes itself binds eagerly


@cache
def _load() -> Any:
    try:
        if sys.platform == "linux":
            _stand_in_for_the_desktop()
        import gmsh
    except OSError as error:
        raise InputError(
            f"gmsh cannot start ({error}). On Debian or Ubuntu, run: {_MEND}"
        ) from None
    return gmsh


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """gmsh with an empty model: silent, on one thread, and deaf to the user's option files."""
    gmsh = _load()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)
        yield gmsh
    finally:
        gmsh.finalize()
