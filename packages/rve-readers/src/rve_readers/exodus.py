"""Read Exodus II meshes. SciPy reads the classic netCDF format, and h5py reads netCDF-4.

meshio's reader is not used, because it drops the numbers and names of the blocks, which are the
phases.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import read_bytes
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_readers.hdf5 import open_hdf5, text_of

_MESH = r"coord[xyz]?|connect\d+|eb_(prop1|names|status)|(fac|ebepe)(conn|cnt)\d+"
_FIELDS = r"(vals|name)_(elem|nod)_var\w*|attrib(_name)?\d+"  # they may hold material axes
_KINDS = {(name[:3], len(element.nodes)): name for name, element in ELEMENTS.items()}
"""The kinds of element, by the first three letters of Exodus's name and the number of nodes."""
_NODE_ORDER = {
    "hex": [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
    "wed": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
}
"""Where Exodus has each of VTK's nodes. It numbers the upright edges before the upper ones."""


def _variables(path: Path, pattern: str) -> tuple[Arrays, dict[str, Any]]:
    """Return the variables whose names match the pattern, and the attribute `elem_type` of each."""
    from scipy.io import netcdf_file

    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            found = {name: item for name, item in file.items() if re.fullmatch(pattern, name)}
            check_fits([sum(item.size for item in found.values())], 8)
            types = {name: item.attrs.get("elem_type", "") for name, item in found.items()}
            return {name: item[()] for name, item in found.items()}, types
    data = read_bytes(path)
    if data[:4] not in (b"CDF\1", b"CDF\2"):
        raise InputError(
            "is neither classic netCDF nor netCDF-4. If it is CDF-5, `nccopy -k nc4` converts it."
        )
    try:  # from memory, where a wrong count cannot ask for more bytes than there are
        found = netcdf_file(io.BytesIO(data)).variables
    except (ValueError, LookupError, TypeError, OverflowError):
        raise cut_short("its variables are not as its header says") from None
    types = {name: getattr(item, "elem_type", "") for name, item in found.items()}
    return {name: item.data for name, item in found.items() if re.fullmatch(pattern, name)}, types


def _texts(rows: Any) -> list[str]:
    return [row.tobytes().partition(b"\0")[0].decode("utf-8", "replace").strip() for row in rows]


def _fields(arrays: Arrays, place: str, block: str = "") -> Arrays:
    """Return the variables on the nodes ("nod") or on a block ("elem") at the last time step."""
    found = {}
    for k, name in enumerate(_texts(arrays.get(f"name_{place}_var", ())), start=1):
        steps: Any = arrays.get(f"vals_{place}_var{k}{block}", ())
        if f"vals_{place}_var" in arrays:  # early versions keep them all in one array
            steps = arrays[f"vals_{place}_var"][:, k - 1]
        if len(steps):
            found[name] = steps[-1]
    return found


def _attributes(arrays: Arrays, block: int, request: ReadRequest) -> Arrays:
    """Return the attributes of the elements of a block. Without names they count as one array."""
    values = arrays.get(f"attrib{block}", np.zeros((0, 0)))
    if any(names := _texts(arrays.get(f"attrib_name{block}", ()))):
        return dict(zip(names, values.T, strict=False))
    return request.components("attributes", values)


def read(path: Path, request: ReadRequest) -> Mesh:
    """Return the mesh in an Exodus file, with the numbers and names of its blocks as tags.

    Every block is a part of the body, so a block of beams or shells is refused.
    """
    arrays, types = _variables(path, f"{_MESH}|{_FIELDS}" if request.anisotropic else _MESH)
    if any(name.startswith(("fac", "ebepe")) for name in arrays):
        raise InputError("has polygons or polyhedra, which are not solved. Mesh the cell again.")
    columns = [arrays[name] for name in ("coordx", "coordy", "coordz") if name in arrays]
    points = np.transpose(columns or arrays.get("coord", np.zeros((0, 0))))
    blocks = sorted(int(name[7:]) for name in arrays if name.startswith("connect"))
    if points.shape[1] < 2 or not blocks:
        raise InputError("is netCDF, but has no nodes and blocks of Exodus. Export the mesh again.")
    numbers = arrays.get("eb_prop1", np.arange(1, len(blocks) + 1)).ravel().tolist()
    if blocks[0] < 1 or blocks[-1] > len(numbers):
        raise cut_short("it has more blocks than numbers for them")
    space = 3 if points.shape[1] == 3 and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, 0]) else 2
    listing = []
    for k in blocks:
        nodes, name = arrays[f"connect{k}"].astype(np.int64) - 1, text_of(types[f"connect{k}"])
        family = "qua" if space == 2 and name.lower().startswith("she") else name.lower()[:3]
        kind = _KINDS.get((family, nodes.shape[-1])) if nodes.ndim == 2 else None
        if kind and ELEMENTS[kind].dimension < space:
            raise InputError(
                f"its block {numbers[k - 1]} has {name} elements, and a shell or surface is not "
                "solved. Export the volumes alone."
            )
        if kind and family in _NODE_ORDER:
            nodes = nodes[:, _NODE_ORDER[family][: nodes.shape[1]]]
        own = _attributes(arrays, k, request) | _fields(arrays, "elem", f"eb{k}")
        own["block"] = np.full(len(nodes), numbers[k - 1])
        listing.append(Cells(kind or name, space, nodes, own))
    names = dict(zip(_texts(arrays.get("eb_names", ())), numbers, strict=False))
    names.pop("", None)
    return mesh_of(points, listing, _fields(arrays, "nod"), replace(request, array="block"), names)
