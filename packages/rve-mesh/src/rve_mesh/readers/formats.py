"""Find the installed format of a file, and read the file with it."""

import errno
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.registry import registry
from rve_mechanics.mesh import Mesh
from rve_mesh.readers import foreign
from rve_mesh.readers.image import Image
from rve_mesh.readers.plugins import Format
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import Box, StoredArray
from rve_mesh.repair import in_the_plane
from rve_mesh.solid.seams import with_seams_joined


def _format_of_suffix(suffix: str) -> Format:
    """Return the one installed format that has this suffix. Raises InputError."""
    claimants = [form for form in Format.installed() if suffix in form.suffixes.split()]
    if len(claimants) > 1:
        names = (f"{form.name} ({registry().origin['formats', form.name]})" for form in claimants)
        raise InputError(f"its ending is claimed by {' and by '.join(names)}. Uninstall one.")
    if claimants:
        return claimants[0]
    # The registry refuses a name that two plugins use, which may be why none was found.
    formats = [Format.named(name, "a format's name") for name in registry().offers("formats")]
    meshes, images = (
        ", ".join(re.findall(r"\.\S+", " ".join(f.suffixes for f in formats if kind in f.holds)))
        for kind in ("mesh", "image")
    )
    raise InputError(
        foreign.by_suffix(suffix)
        or f"is of no known format. Meshes end in {meshes}, and images in {images}."
    )


def format_of(path: Path) -> Format:
    """Return the format that a file's suffix names, unless it begins like another format.

    Raises InputError if no installed plugin reads the file.
    """
    if path.is_dir():
        return _format_of_suffix("/")
    if not path.exists() and not path.suffix:
        raise InputError("is neither a file nor a folder. Check the name.")
    named = _format_of_suffix(path.suffix.lower())
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the name.") from None
    if not start:
        raise InputError("is empty. Save or copy it again.")
    if named.trust_suffix:
        return named
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    for shown in (named, *Format.installed()):
        if shown.start and re.match(shown.start, text):
            return named if shown.read is named.read else shown
    if refusal := foreign.by_content(start):
        raise InputError(refusal)
    return named


@contextmanager
def _reading(form: Format) -> Iterator[None]:
    """Turn any failure of a library into one message. It does not tell whose fault that is."""
    chatter = logging.getLogger("tifffile")
    disabled, chatter.disabled = chatter.disabled, True
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError from None
        raise InputError(
            f"is not understood as {form.name} ({type(error).__name__}: {str(error)[:200]}). If "
            "it is whole, and opens in the program that wrote it, save it there in another format."
        ) from None
    finally:
        chatter.disabled = disabled


def companions(path: Path) -> list[Path]:
    """The other files that hold parts of this one. Raises InputError."""
    with blame(path):
        form = format_of(path)
        with _reading(form):
            files = form.companions(path)
    for file in files:
        if not file.is_file():
            raise InputError(f"{file}: cannot be read (no such file). Check the name.")
    return files


def read_file(path: Path, array: str | None, coincident: str | None = None) -> Mesh | Image:
    """Read the mesh or the image in a file. Raises InputError.

    `array` names the array of the phases, and `coincident` is the study's key of that name.
    """
    form = format_of(path)
    with _reading(form):
        content = form.read(path, ReadRequest(array))
    if not isinstance(content, Image):
        return in_the_plane(with_seams_joined(content, coincident))
    values = content.values

    def read(box: Box) -> Any:
        with _reading(form):
            return values[box]

    return replace(content, values=StoredArray(values.shape, values.dtype, read))
