"""The plugin with the two formats that rve-mesh reads itself: gmsh's and NumPy's."""

from pathlib import Path

from numpy.lib import format as npy

from rve_contracts.errors import InputError
from rve_contracts.registry import hookimpl
from rve_mesh.readers.image import Image, voxel_image
from rve_mesh.readers.msh import read_msh
from rve_mesh.readers.plugins import Format
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import StoredArray, mapped_array


def read_npy(path: Path, _: ReadRequest) -> Image:
    """Return the image in a .npy file, with the axes xyz. Its values stay in the file."""
    with path.open("rb") as stream:
        is_short = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
        shape, is_fortran, dtype = header(stream)
        start = stream.tell()
    if dtype.hasobject:
        raise InputError("holds Python objects. Save an array of numbers.")
    stored = mapped_array(path, start, shape[::-1] if is_fortran else shape, dtype)
    turned = StoredArray(shape, dtype, lambda box: stored[box[::-1]].T)
    return voxel_image(turned if is_fortran else stored)


@hookimpl
def register_formats() -> list[Format]:
    """Offer the formats .msh and .npy."""
    return [
        Format("gmsh", ".msh", read_msh, "mesh", rb"\$MeshFormat", trust_suffix=False),
        Format("NumPy", ".npy", read_npy, "image", rb"\x93NUMPY", trust_suffix=False),
    ]
