"""Read a mesh file of any supported format."""

from pathlib import Path

from rve_contracts.errors import blame
from rve_contracts.files.outputs import StrPath
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.formats import companions, read_file, suffixes
from rve_mesh.remarks import remarks_on
from rve_mesh.scans import ImageOptions, image_grid

__all__ = ["SUFFIXES", "companions", "read_mesh"]

SUFFIXES = suffixes("mesh")


def read_mesh(path: StrPath, tag_array: str | None = None, coincident: str | None = None) -> Mesh:
    """The solid elements of a mesh file, or those of a plane one, with their tags.

    Tags come from physical groups, element sets, or the cell array `tag_array`, which may be left
    out where the file has only one that could be meant. An image gives one element for each
    voxel. Coincident nodes of separate parts are merged. A seam that ends inside the solid needs
    `coincident`, which is "merge" or "crack". Raises InputError.

    >>> import meshio, numpy as np
    >>> corners = np.vstack([np.zeros(3), np.eye(3)])
    >>> meshio.Mesh(corners, {"tetra": [[0, 1, 2, 3]]}, cell_data={"phase": [[7]]}).write("a.vtu")
    >>> read_mesh("a.vtu").tags
    array([7])
    """
    with blame(path), remarks_on(Path(path).name):
        content = read_file(Path(path), tag_array, coincident)
        return content if isinstance(content, Mesh) else image_grid(content, ImageOptions()).mesh
