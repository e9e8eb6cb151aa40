"""Fields of an image as VTK's ImageData, which lists no nodes and no elements."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.grid import Grid

Arrays = Mapping[str, NDArray[Any]]
_HIDDEN_CELL = 32  # in VTK's array vtkGhostType
_TYPES = {"f": ("Float64", "<f8", 0), "i": ("Int32", "<i4", -1), "u": ("UInt8", "u1", _HIDDEN_CELL)}
"""For each kind of NumPy's numbers: VTK's type, the type that is stored, and the value in voids."""


def _in_vtk_order(values: NDArray[Any], present: NDArray[np.bool_]) -> NDArray[Any]:
    """Spread values (n, ...) from the `present` places over the image, with x running fastest."""
    flat = values.reshape(len(values), -1)
    _, dtype, absent = _TYPES[flat.dtype.kind]
    image = np.full((*present.shape[::-1], flat.shape[1]), absent, dtype)
    image.transpose(*range(present.ndim)[::-1], -1)[present] = flat
    return image


def write_image_data(file: Path, grid: Grid, at_nodes: Arrays, in_elements: Arrays) -> None:
    """Write the arrays at the nodes and in the elements of a grid as a .vti file.

    Voids are hidden. Their floating-point values are 0, and their integers are −1.
    """
    if grid.kept is not None:
        in_elements = {**in_elements, "vtkGhostType": np.zeros(grid.element_count, np.uint8)}
    groups = {"PointData": (at_nodes, grid.used), "CellData": (in_elements, grid.solid)}
    extent = " ".join(f"0 {count}" for count in (*grid.shape, 0)[:3])
    origin, spacing = (" ".join(map(str, x)) for x in (grid.origin, (*grid.spacing, 1.0)[:3]))
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        f'<Piece Extent="{extent}">',
    ]
    images, offset = [], 0
    for group, (arrays, present) in groups.items():
        lines.append(f"<{group}>")
        for name, values in arrays.items():
            images.append(image := _in_vtk_order(values, present))
            lines.append(
                f'<DataArray type="{_TYPES[image.dtype.kind][0]}" '
                f'Name={quoteattr(name)} NumberOfComponents="{image.shape[-1]}" '
                f'format="appended" offset="{offset}"/>'
            )
            offset += 8 + image.nbytes
        lines.append(f"</{group}>")
    lines += ["</Piece>", "</ImageData>", '<AppendedData encoding="raw">', "_"]
    with file.open("wb") as stream:
        stream.write("\n".join(lines).encode())
        for image in images:
            stream.write(image.nbytes.to_bytes(8, "little"))
            stream.write(image.data)
        stream.write(b"\n</AppendedData>\n</VTKFile>\n")
