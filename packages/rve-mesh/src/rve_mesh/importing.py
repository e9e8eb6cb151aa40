"""The mesh of a `[cell]` table that names a file."""

import hashlib
from pathlib import Path
from typing import Any

from rve_contracts.errors import InputError, blame
from rve_contracts.settings import validate
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.keys import ImageKeys, MeshKeys
from rve_mesh.readers.formats import format_of, read_file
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
        options = ImageOptions(
            axes=keys.axes,
            spacing=keys.spacing,
            thresholds=keys.thresholds,
            coarsen=keys.coarsen,
            plane=bool(keys.plane),
            mirror=keys.mirror,
        )
        return image_grid(content, options)


def digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the name.") from None
