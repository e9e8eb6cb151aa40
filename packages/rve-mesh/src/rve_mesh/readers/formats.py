"""The formats that are read, and how a file finds its reader."""

import errno
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from rve_contracts.errors import InputError, blame
from rve_mechanics.mesh import Mesh
from rve_mesh.readers import foreign
from rve_mesh.readers.by_meshio import read_med, read_medit
from rve_mesh.readers.image import Image, plain_image
from rve_mesh.readers.msh import read_msh
from rve_mesh.readers.stored import Box, StoredArray, mapped_array
from rve_mesh.repair import in_the_plane
from rve_mesh.solid.seams import with_seams_joined
from rve_readers import abaqus, metaimage, nrrd
from rve_readers.exodus import read_exodus
from rve_readers.hdf5 import read_hdf5
from rve_readers.pictures import read_picture
from rve_readers.slices import pictures_in, read_slices
from rve_readers.tiff import read_tiff
from rve_readers.vtk.legacy import read_legacy
from rve_readers.vtk.xml import piece_files, read_xml
from rve_readers.xdmf import grids as xdmf


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        name: for messages.
        suffixes: how the names of its files end, parted by blanks.
        read: takes a file, and the name of the array of the phases or None.
        holds: `mesh`, `image`, or both.
        start: a pattern for how its files begin, by which one with a wrong name is known.
        companions: gives the other files that hold parts of a file.
    """

    name: str
    suffixes: str
    read: Callable[[Path, str | None], Mesh | Image]
    holds: tuple[str, ...]
    start: bytes = b""
    companions: Callable[[Path], list[Path]] = lambda _: []


def _read_npy(path: Path, _: str | None) -> Image:
    with path.open("rb") as stream:
        is_short = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, is_fortran, dtype = header(stream)
        start = stream.tell()
    if dtype.hasobject:
        raise InputError("holds Python objects. Save an array of numbers.")
    stored = mapped_array(path, start, shape[::-1] if is_fortran else shape, dtype)
    turned = StoredArray(shape, dtype, lambda box: stored[box[::-1]].T)
    return plain_image(turned if is_fortran else stored)


def _read_inp(path: Path, _: str | None) -> Mesh:
    return abaqus.read_abaqus(path)


_MESH, _IMAGE, _BOTH = ("mesh",), ("image",), ("mesh", "image")
FORMATS = (
    Format("gmsh", ".msh", read_msh, _MESH, rb"\$MeshFormat"),
    Format("Abaqus", ".inp", _read_inp, _MESH, rb"\*[*A-Za-z]", abaqus.included_files),
    Format("legacy VTK", ".vtk", read_legacy, _BOTH, rb"# vtk DataFile"),
    Format("VTK XML", ".vtu .vti .vtr .vts", read_xml, _BOTH, rb"(<\?xml[^>]*>\s*)?<VTKFile"),
    Format("VTK XML", ".pvtu .pvti", read_xml, _BOTH, companions=piece_files),
    Format("XDMF", ".xdmf .xmf", xdmf.read_xdmf, _BOTH, companions=xdmf.data_files),
    Format("Medit", ".mesh .meshb", read_medit, _MESH, rb"MeshVersionFormatted"),
    Format("MED", ".med", read_med, _MESH),
    Format("Exodus", ".e .exo .ex2 .exii .g .gen", read_exodus, _MESH),
    Format("NumPy", ".npy", _read_npy, _IMAGE, rb"\x93NUMPY"),
    Format("HDF5", ".h5 .hdf5 .hdf .dream3d", read_hdf5, _IMAGE),
    Format("TIFF", ".tif .tiff", read_tiff, _IMAGE, rb"II[*+]\0|MM\0[*+]"),
    Format("PNG or BMP", ".png .bmp", read_picture, _IMAGE, rb"\x89PNG"),
    Format("MetaImage", ".mhd .mha", metaimage.read_metaimage, _IMAGE, b"", metaimage.data_files),
    Format("NRRD", ".nrrd .nhdr", nrrd.read_nrrd, _IMAGE, rb"NRRD0", nrrd.data_files),
)
_FOLDER = Format("a folder of slices", "", read_slices, _IMAGE, companions=pictures_in)


def suffixes(content: str) -> tuple[str, ...]:
    """Those of the formats that may hold a `mesh`, or an `image`."""
    return tuple(end for form in FORMATS if content in form.holds for end in form.suffixes.split())


def format_of(path: Path) -> Format:
    """That of its name, unless it begins like another. Raises InputError."""
    if path.is_dir():
        return _FOLDER
    named = next((f for f in FORMATS if path.suffix.lower() in f.suffixes.split()), None)
    if named is None:
        if not path.exists() and not path.suffix:
            raise InputError("is neither a file nor a folder. Check the name.")
        raise InputError(
            foreign.by_suffix(path)
            or f"is of no known format. Meshes end in {', '.join(suffixes('mesh'))}, and images "
            f"in {', '.join(suffixes('image'))}."
        )
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the name.") from None
    if not start:
        raise InputError("is empty. Save or copy it again.")
    if refusal := foreign.by_content(start):
        raise InputError(refusal)
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    shown = next((f for f in FORMATS if f.start and re.match(f.start, start)), named)
    return named if shown.read is named.read else shown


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
        content = form.read(path, array)
    if not isinstance(content, Image):
        return in_the_plane(with_seams_joined(content, coincident))
    values = content.values

    def read(box: Box) -> Any:
        with _reading(form):
            return values[box]

    return replace(content, values=StoredArray(values.shape, values.dtype, read))
