"""The types of number and of cell that VTK's legacy and XML formats share."""

import numpy as np

from rve_mechanics.tensors import Integers
from rve_mesh.readers.listing import Cells
from rve_mesh.readers.refusals import cut_short
from rve_mesh.readers.request import Arrays

NUMBER_TYPES = {f"{u}Int{8 * n}": f"{u.lower() or 'i'}{n}" for u in ("", "U") for n in (1, 2, 4, 8)}
NUMBER_TYPES |= {"Float32": "f4", "Float64": "f8"}
"""NumPy's code for each of VTK's types of number."""
_TYPES = {
    5: ("triangle", 2), 6: ("triangle strip", 2), 7: ("polygon", 2), 8: ("quad", 2),
    9: ("quad", 2), 22: ("triangle6", 2), 23: ("quad8", 2), 28: ("quad9", 2),
    30: ("quadratic-linear quadrilateral", 2), 34: ("biquadratic triangle", 2),
    36: ("quadratic polygon", 2), 69: ("Lagrange triangle", 2), 70: ("Lagrange quadrilateral", 2),
    76: ("Bezier triangle", 2), 77: ("Bezier quadrilateral", 2),
    10: ("tetra", 3), 11: ("hexahedron", 3), 12: ("hexahedron", 3), 13: ("wedge", 3),
    14: ("pyramid", 3), 15: ("pentagonal prism", 3), 16: ("hexagonal prism", 3),
    24: ("tetra10", 3), 25: ("hexahedron20", 3), 26: ("wedge15", 3), 27: ("pyramid13", 3),
    29: ("hexahedron27", 3), 32: ("wedge18", 3), 42: ("polyhedron", 3),
    71: ("Lagrange tetrahedron", 3), 72: ("Lagrange hexahedron", 3), 73: ("Lagrange wedge", 3),
}  # fmt: skip
_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_BY_COUNT = {
    (7, 3): "triangle", (7, 4): "quad", (69, 3): "triangle", (69, 6): "triangle6", (70, 4): "quad",
    (70, 9): "quad9", (71, 4): "tetra", (71, 10): "tetra10", (72, 8): "hexahedron",
    (73, 6): "wedge",
}  # fmt: skip
"""Types that may have any degree, by the numbers of nodes at which they are solved."""
_REORDERED = {(8, 4): [0, 1, 3, 2], (11, 8): [0, 1, 3, 2, 4, 5, 7, 6]}
"""Pixels and voxels list their corners row by row."""
_DUPLICATE = 1  # the bit of vtkGhostType for a cell that another piece owns


def listed_cells(nodes: Integers, ends: Integers, types: Integers, arrays: Arrays) -> list[Cells]:
    """Group the cells of an unstructured grid by their kind.

    Args:
        nodes: the nodes of all cells in one list.
        ends: the end of each cell in that list.
        types: VTK's number for the type of each cell.
        arrays: the scalar arrays on the cells.
    """
    sizes = np.diff(ends, prepend=0)
    if len(types) != len(ends) or (sizes < 0).any() or sizes.sum() != len(nodes):
        raise cut_short("its cells, offsets and types do not agree")
    if wrong := [name for name, values in arrays.items() if len(values) != len(types)]:
        raise cut_short(f"its array '{wrong[0]}' has not one value for each cell")
    ghosts = np.asarray(arrays.get("vtkGhostType", np.zeros(len(types)))).astype(np.int64)
    types = np.where(ghosts & _DUPLICATE, 0, types)
    pairs, first = np.unique(np.column_stack([types, sizes]), axis=0, return_index=True)
    listing = []
    for number, size in pairs[first.argsort()].tolist():
        if number in _POINTS_AND_LINES:
            continue
        rows = np.flatnonzero((types == number) & (sizes == size))
        kind, dimension = _TYPES.get(number, (f"number {number} of VTK", 3))
        order = np.array(_REORDERED.get((number, size), range(size)), dtype=np.int64)
        own = {name: values[rows] for name, values in arrays.items()}
        connectivity = nodes[ends[rows, None] - size + order]
        listing.append(Cells(_BY_COUNT.get((number, size), kind), dimension, connectivity, own))
    return listing
