"""The mesh of a `[cell]` table that names a file."""

import hashlib
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import StrPath
from rve_contracts.limits import require
from rve_contracts.settings import validate
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.keys import ImageKeys, MeshKeys
from rve_mesh.readers.formats import format_of, read_file
from rve_mesh.remarks import remarks_on, warn
from rve_mesh.scans import ImageOptions, image_grid


def _refuse_image_keys(table: dict[str, Any]) -> None:
    if misplaced := (ImageKeys.model_fields.keys() - MeshKeys.model_fields.keys()) & table.keys():
        raise InputError(f"holds a mesh, and cell.{min(misplaced)} is for images. Remove the key.")


def checked_keys(table: dict[str, Any], source: Path) -> ImageKeys:
    """Raises InputError for a format that is not read, and for keys that do not fit it."""
    keys = validate(ImageKeys, table, "cell")
    with blame(source):
        if "image" not in format_of(source).holds:
            _refuse_image_keys(table)
    return keys


def imported_mesh(source: Path, keys: ImageKeys) -> Mesh | Grid:
    """The mesh of the file, or its voxels. Raises InputError."""
    with blame(source):
        content = read_file(source, keys.dataset or keys.tag_array, keys.coincident)
        if isinstance(content, Mesh):
            _refuse_image_keys(keys.model_dump(exclude_unset=True))
            return content
        options = {field.name: getattr(keys, field.name) for field in fields(ImageOptions)}
        return image_grid(content, ImageOptions(**options))


def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the name.") from None


def reader_and_content(
    sources: list[Path], keys: ImageKeys
) -> tuple[Callable[[], Mesh | Grid], list[Any]]:
    """A function that gives the mesh in these files, and their content for its fingerprint.

    A file that can only hold an image is read now, and only once. Its content is the voxels that
    are used, because the whole of a scan may take minutes to hash. Raises InputError.
    """
    source = sources[0]
    if "mesh" in (holds := format_of(source).holds):
        if "image" in holds:
            size = sum(file.stat().st_size for file in sources)
            fix = "If it is a scan, save it as TIFF, NRRD or HDF5, which are read in parts."
            require(size, f"{source}: reading it", fix)
        return partial(imported_mesh, source, keys), list(map(_digest, sources))
    with remarks_on(source.name, quiet=True) as warnings:
        grid = imported_mesh(source, keys)
    assert isinstance(grid, Grid)

    def voxels() -> Grid:
        for warning in warnings:
            warn(warning.removeprefix(f"{source.name}: "))
        return grid

    return voxels, [grid.image, grid.spacing, grid.origin, warnings]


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
