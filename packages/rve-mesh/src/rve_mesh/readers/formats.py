"""Find the installed format of a file, and read the file with it."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.registry import install_advice, registry
from rve_contracts.study import Phases
from rve_mechanics.mesh import Mesh
from rve_mesh.readers import foreign
from rve_mesh.readers.image import Image
from rve_mesh.readers.plugins import Format
from rve_mesh.readers.request import NO_PHASES, ReadRequest
from rve_mesh.readers.seams import with_seams_joined
from rve_mesh.readers.stored import StoredArray
from rve_mesh.repair import in_the_plane


def _format_of_suffix(suffix: str) -> Format:
    """Return the one installed format that has this suffix. Raises InputError."""
    claimants = [form for form in Format.installed() if suffix in form.suffixes.split()]
    if len(claimants) > 1:
        names = (f"{form.name} ({registry().origin['formats', form.name]})" for form in claimants)
        raise InputError(f"its ending is claimed by {' and by '.join(names)}. Uninstall one.")
    if claimants:
        return claimants[0]
    # The registry refuses a name that two plugins use, which may be why no format was found.
    formats = [Format.named(name, "a format's name") for name in registry().offers("formats")]
    if suffix in foreign.OF_RVE_READERS.split():
        raise InputError(f"no installed plugin reads its format. {install_advice('rve-readers')}")
    foreign.check_suffix(suffix)
    meshes, images = (
        ", ".join(re.findall(r"\.\S+", " ".join(f.suffixes for f in formats if kind in f.holds)))
        for kind in ("mesh", "image")
    )
    known = f"Meshes end in {meshes}, and images in {images}."
    if ".vtu" not in meshes:  # rve-readers is missing
        known += f" Other formats need a plugin. {install_advice('rve-readers')}"
    raise InputError(f"is of no known format. {known}")


def format_of(path: Path) -> Format:
    """Return the format that a file's suffix names, unless the file begins like another format.

    Raises InputError if no installed plugin reads the file.
    """
    if path.is_dir():
        return _format_of_suffix("/")
    if not path.exists() and not path.suffix:
        raise InputError("is neither a file nor a folder. Check the name.")
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the name.") from None
    named = _format_of_suffix(path.suffix.lower())
    if not start:
        raise InputError("is empty. Save or copy it again.")
    if not named.trust_suffix:
        for shown in (named, *Format.installed()):
            if shown.start and re.match(shown.start, start.removeprefix(b"\xef\xbb\xbf").lstrip()):
                return named if shown.read is named.read else shown
        foreign.check_content(start)
    return named


@contextmanager
def _reading(form: Format) -> Iterator[None]:
    """Turn any failure of a reader into an InputError. The file or the reader may be at fault."""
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


def companions(path: Path, form: Format) -> list[Path]:
    """Return the other files that hold parts of a file. Raises InputError if one is absent."""
    with blame(path), _reading(form):
        files = form.companions(path)
    for file in files:
        if not file.is_file():
            raise InputError(f"{file}: cannot be read (no such file). Check the name.")
    return files


def read_file(
    path: Path, array: str | None, coincident: str | None = None, phases: Phases = NO_PHASES
) -> Mesh | Image:
    """Return the mesh in a file with its coincident nodes merged, or the image in the file.

    The other arguments are those of `ReadRequest`. The values of an image may stay in the file
    until they are indexed. Raises InputError.
    """
    form, request = format_of(path), ReadRequest(array, coincident, phases)
    with _reading(form):
        content = form.read(path, request)
        if not isinstance(content, Mesh | Image):
            raise TypeError("its plugin must return a Mesh, or the result of voxel_image")
    if not isinstance(content, Image):
        return in_the_plane(with_seams_joined(content, request))
    read = _reading(form)(content.values.__getitem__)  # reading a part later may fail too
    return replace(content, values=StoredArray(content.values.shape, content.values.dtype, read))
