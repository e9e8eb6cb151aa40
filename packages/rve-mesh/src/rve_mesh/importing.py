"""Import the mesh or the image that a file holds."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rve_contracts.errors import InputError, blame
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import beside, read_bytes
from rve_contracts.limits import require
from rve_contracts.provenance import origin_details
from rve_contracts.settings import validate
from rve_contracts.study import Phases
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.keys import ImageKeys, MeshKeys
from rve_mesh.planning import CellPlan
from rve_mesh.readers.formats import companions, format_of, read_file
from rve_mesh.readers.request import ReadRequest
from rve_mesh.remarks import remarks_on, warn
from rve_mesh.scans import image_grid


def _refuse_image_keys(keys: ImageKeys) -> None:
    if misplaced := keys.model_fields_set - MeshKeys.model_fields.keys():
        raise InputError(f"holds a mesh, and cell.{min(misplaced)} is for images. Remove the key.")


def _imported(source: Path, keys: ImageKeys, phases: Phases) -> Mesh | Grid:
    """Return the mesh in a file, or the grid of its image. Raises InputError."""
    with blame(source):
        content = read_file(source, keys.dataset or keys.tag_array, keys.coincident, phases)
        if isinstance(content, Mesh):
            _refuse_image_keys(keys)
            return content
        return image_grid(content, keys)


def _with_warnings(grid: Grid, warnings: list[str], source: Path) -> Grid:
    """Give the warnings of an image that was read earlier, and return the image."""
    for warning in warnings:
        warn(warning.removeprefix(f"{source.name}: "))
    return grid


def plan_imported(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    """Check a `[cell]` table that names a `file`. `origin` is the study file. Raises InputError.

    A file that may hold a mesh is hashed now, and read when the cell is built. A file that can only
    hold an image is read now. Its fingerprint is that of the voxels that are used, because the
    whole of a scan may take minutes to hash.
    """
    source, keys = beside(origin, str(table["file"])), validate(ImageKeys, table, "cell")
    with blame(source):
        form = format_of(source)
        if "image" not in form.holds:
            _refuse_image_keys(keys)
    sources = [source, *companions(source, form)]
    # Whether the phases continue across the faces depends on which tags are one phase.
    common = [(name, p.tags) for name, p in phases.keys.items()], hdf5.FORMAT_VERSIONS["cell"]
    read: Callable[[], Mesh | Grid] = partial(_imported, source, keys, phases)
    if "mesh" in form.holds:
        if "image" in form.holds:
            fix = "If it is a scan, save it as TIFF, NRRD or HDF5, which are read in parts."
            require(sum(file.stat().st_size for file in sources), f"{source}: reading it", fix)
        digests = [hashlib.sha256(read_bytes(file)).hexdigest() for file in sources]
        # An early release built cells without these checks. The text prevents their reuse.
        checks = "seams, constraints and axes are checked", ReadRequest(phases=phases).anisotropic
        content: list[Any] = [*digests, *common, *checks]
    else:
        with remarks_on(source.name, quiet=True) as warnings:
            grid = read()
        assert isinstance(grid, Grid)
        read = partial(_with_warnings, grid, warnings, source)
        # With these digests, a cell that is reused still matches the record of its origin.
        recorded = origin_details(origin, table, [], sources)["sources"]
        content = [grid.image, grid.spacing, grid.origin, warnings, *common, recorded]
    return CellPlan(origin, table, phases, keys, read, sources, content, mirror=keys.mirror)


def read_mesh(path: StrPath, tag_array: str | None = None, coincident: str | None = None) -> Mesh:
    """Return the solid elements of a mesh file, or those of a plane mesh, with their tags.

    Tags come from physical groups, element sets or a cell array. An image gives one element for
    each voxel. Coincident nodes of separate parts are merged.

    Args:
        path: a file of any format that an installed plugin reads.
        tag_array: the cell array of the tags. It is needed only if several could be meant.
        coincident: "merge" or "crack". It is needed only if a seam of coincident nodes ends inside
            the solid.

    Raises:
        InputError: if the file cannot be read, or if its meaning is not certain.

    >>> import numpy as np
    >>> np.save("a.npy", [[7, 8], [7, 7]])
    >>> read_mesh("a.npy").tags
    array([7, 8, 7, 7])
    """
    with blame(path), remarks_on(Path(path).name):
        content = read_file(Path(path), tag_array, coincident)
        if isinstance(content, Mesh):
            return content
        return image_grid(content, ImageKeys(file=str(path), corners="keep")).mesh
