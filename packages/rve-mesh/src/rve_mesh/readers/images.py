"""Read an image file of any supported format, as a mesh of voxels or pixels."""

from collections.abc import Sequence
from pathlib import Path

from rve_contracts.errors import InputError, blame
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.formats import read_file, suffixes
from rve_mesh.remarks import remarks_on
from rve_mesh.scans import ImageOptions, image_grid
from rve_mesh.voxelling import voxel_mesh

__all__ = ["SUFFIXES", "read_voxels", "voxel_mesh"]

SUFFIXES = tuple(suffix for suffix in suffixes("image") if suffix not in suffixes("mesh"))


def read_voxels(
    path: Path,
    dataset: str | None,
    axes: str | None,
    spacing: Sequence[float] | None,
    plane: bool = False,
) -> Mesh:
    """`axes` names the array's axes in order, and `spacing` is along x, y and z.

    Both win over what the file says. A flat image gives a plane mesh, and so with `plane` does one
    that is a single voxel thick along z. Raises InputError.
    """
    with blame(path), remarks_on(path.name):
        content = read_file(path, dataset)
        if isinstance(content, Mesh):
            raise InputError("holds a mesh, and no image. Read it with read_mesh.")
        edges = None if spacing is None else tuple(spacing)
        return image_grid(content, ImageOptions(axes, edges, plane=plane)).mesh
