"""Exodus II meshes. SciPy reads the classic netCDF, and h5py netCDF-4.

meshio's reader drops the numbers and names of the blocks, which are the phases.
"""

import io
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_contracts.files.text import read_bytes
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.axes import Arrays, axes_matter, components
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.numbers import check_fits, cut_short
from rve_mesh.readers.request import ReadRequest
from rve_readers.hdf5 import open_hdf5, text_of

Variables = dict[str, tuple[NDArray[Any], str]]
"""Each with the type of its elements, if it is a block."""

_NEEDED = re.compile(r"coord[xyz]?|connect\d+|eb_(prop1|names|status)|(fac|ebepe)(conn|cnt)\d+")
_FIELDS = re.compile(r"(vals|name)_(elem|nod)_var\w*|attrib(_name)?\d+")
"""The variables that may hold material axes."""
_KINDS = {
    ("TRI", 3): "triangle", ("TRI", 6): "triangle6", ("QUA", 4): "quad", ("QUA", 8): "quad8",
    ("QUA", 9): "quad9", ("TET", 4): "tetra", ("TET", 10): "tetra10", ("HEX", 8): "hexahedron",
    ("HEX", 20): "hexahedron20", ("HEX", 27): "hexahedron27", ("WED", 6): "wedge",
    ("WED", 15): "wedge15", ("WED", 18): "wedge18", ("PYR", 5): "pyramid",
}  # fmt: skip
_HEXAHEDRON = [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20]
_WEDGE = [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17]
_FROM_EXODUS = {
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
    "wedge15": _WEDGE[:15],
    "wedge18": _WEDGE,
}
"""Exodus numbers the upright edges before the upper ones."""


def _is_needed(name: str) -> bool:
    return bool(_NEEDED.fullmatch(name) or (_FIELDS.fullmatch(name) and axes_matter()))


def _variables(path: Path) -> Variables:
    from scipy.io import netcdf_file

    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            needed = {name: item for name, item in file.items() if _is_needed(name)}
            check_fits([sum(item.size for item in needed.values())], 8)
            return {n: (v[()], text_of(v.attrs.get("elem_type", ""))) for n, v in needed.items()}
    data = read_bytes(path)
    if data[:4] not in (b"CDF\1", b"CDF\2"):
        raise InputError(
            "is neither classic netCDF nor netCDF-4. If it is CDF-5, `nccopy -k nc4` converts it."
        )
    try:  # from memory, where a wrong count cannot ask for more than there is
        variables = netcdf_file(io.BytesIO(data)).variables
    except (ValueError, LookupError, TypeError, OverflowError):
        raise cut_short("its variables are not as its header says") from None
    return {
        name: (variable.data, text_of(getattr(variable, "elem_type", "")))
        for name, variable in variables.items()
        if _is_needed(name)
    }


def _block(nodes: NDArray[Any], name: str, number: int, space: int) -> Cells:
    """Every block is a part of the body, so a beam counts as a solid that is not solved."""
    family = name.upper()[:3]
    if space == 2 and family == "SHE":
        family = "QUA"
    kind = _KINDS.get((family, nodes.shape[-1]), name) if nodes.ndim == 2 else name
    rows = nodes.astype(np.int64)[..., _FROM_EXODUS.get(kind, slice(None))] - 1
    return Cells(kind, space, rows, {"block": np.full(len(rows), number)})


def _texts(rows: Any) -> list[str]:
    return [row.tobytes().partition(b"\0")[0].decode("utf-8", "replace").strip() for row in rows]


def _fields(arrays: Arrays, place: str, block: str = "") -> dict[str, NDArray[Any]]:
    """Return the variables on the nodes ("nod") or on a block ("elem") at the last time step."""
    found = {}
    for k, name in enumerate(_texts(arrays.get(f"name_{place}_var", ())), start=1):
        steps: Any = arrays.get(f"vals_{place}_var{k}{block}", ())
        if f"vals_{place}_var" in arrays:  # early versions keep them all in one array
            steps = arrays[f"vals_{place}_var"][:, k - 1]
        if len(steps):
            found[name] = steps[-1]
    return found


def _attributes(arrays: Arrays, block: int) -> dict[str, NDArray[Any]]:
    """Return the attributes of the elements of a block. Without names they count as one array."""
    values = arrays.get(f"attrib{block}", np.zeros((0, 0)))
    names = _texts(arrays.get(f"attrib_name{block}", ()))
    return (
        dict(zip(names, values.T, strict=False)) if any(names) else components("attributes", values)
    )


def read(path: Path, _: ReadRequest) -> Mesh:
    """The tags and names are those of the blocks. Raises InputError."""
    variables = _variables(path)
    arrays = {name: values for name, (values, _) in variables.items()}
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
    listing = [_block(*variables[f"connect{k}"], numbers[k - 1], space) for k in blocks]
    for cells, k in zip(listing, blocks, strict=True):
        if space == 3 and cells.kind.startswith(("triangle", "quad")):
            raise InputError(
                f"its block {numbers[k - 1]} has {variables[f'connect{k}'][1]} elements, and a "
                "shell or surface is not solved. Export the volumes alone."
            )
    for cells, k in zip(listing, blocks, strict=True):
        cells.arrays.update(
            _attributes(arrays, k) | _fields(arrays, "elem", f"eb{k}") | cells.arrays
        )
    names = dict(zip(_texts(arrays.get("eb_names", ())), numbers, strict=False))
    names.pop("", None)
    return mesh_of(points, listing, "block", names, _fields(arrays, "nod"))
