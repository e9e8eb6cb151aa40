"""From the nodes and elements as a file lists them to the mesh of the cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.readers.axes import Arrays, axes_matter, check_arrays
from rve_mesh.readers.numbers import cut_short
from rve_mesh.readers.tagging import chosen_array, is_whole, tags_of_groups
from rve_mesh.remarks import note
from rve_mesh.repair import Piece, joined, label_rows
from rve_mesh.solid.seams import with_pieces_joined

SOLVED = (
    "Mesh the cell with linear or quadratic tetrahedra, hexahedra and wedges, or linear pyramids; "
    "a plane cell with linear or quadratic triangles and quadrilaterals."
)


@dataclass(frozen=True, eq=False)
class Cells:
    """Elements of one kind, as a file lists them.

    Attributes:
        kind: a name in `ELEMENTS`, or the file's own for a kind that is not solved.
        dimension: that of the elements; 3 if it is not known.
        nodes: (e, k), counted from zero, in VTK's order.
        arrays: the file's scalar values (e,) on them, by name.
    """

    kind: str
    dimension: int
    nodes: Integers
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


FilePiece = tuple[Floats, list[Cells], dict[str, NDArray[Any]]]
"""The points (n, 3) of a piece of a file, its cells, and the scalar arrays on its points."""


def _own_cells(listing: Sequence[Cells], node_count: int) -> list[Cells]:
    """The volumes, or in a file without any, the surfaces. The others only mark places."""
    present = [cells for cells in listing if len(cells.nodes)]
    dimension = max([2, *(cells.dimension for cells in present)])
    own = [cells for cells in present if cells.dimension == dimension]
    if not own:
        raise InputError(f"holds no solid elements. {SOLVED}")
    if foreign := sorted({cells.kind for cells in own} - ELEMENTS.keys()):
        raise InputError(
            f"has elements of the type {listed(foreign)}, which is not solved. {SOLVED}"
        )
    for cells in own:
        if cells.nodes.shape[1] != len(ELEMENTS[cells.kind].nodes):
            raise cut_short(f"it has {cells.kind} elements of {cells.nodes.shape[1]} nodes")
        if not 0 <= cells.nodes.min() <= cells.nodes.max() < node_count:
            raise cut_short("its elements refer to nodes that it does not hold")
    return own


def _groups(own: list[Cells], rows: list[Integers], wanted: str | None) -> dict[int, Integers]:
    """The rows of the mesh that have each value of the array of the phases."""
    arrays = {
        name: np.concatenate([cells.arrays[name] for cells in own if name in cells.arrays])
        for name in dict.fromkeys(name for cells in own for name in cells.arrays)
    }
    name = chosen_array({n: values for n, values in arrays.items() if is_whole(values)}, wanted)
    if name is None:
        return {}
    tagged = np.concatenate([r for r, cells in zip(rows, own, strict=True) if name in cells.arrays])
    values = arrays[name].astype(np.int64)
    if (values == 0).any() and len(np.unique(tagged)) < len(np.unique(np.concatenate(rows))):
        raise InputError(
            f"its array '{name}' is 0 on some elements and absent on others, which would get the "
            "tag 0 too. Give every element a value."
        )
    order = values.argsort(kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    return dict(zip(tags.tolist(), np.split(tagged[order], starts[1:]), strict=True))


def _gathered(parts: Sequence[Arrays], rows: Sequence[Integers], count: int) -> dict[str, Floats]:
    """Put the arrays of each part into its rows of arrays (count,). Missing values are zero."""
    whole: dict[str, Floats] = {}
    for arrays, own in zip(parts, rows, strict=True):
        for name, values in arrays.items():
            if len(values) == len(own):
                whole.setdefault(name, np.zeros(count))[own] = values
    return whole


def mesh_of(
    points: Floats,
    listing: Sequence[Cells],
    tag_array: str | None,
    names: Mapping[str, int] | None = None,
    on_points: Arrays | None = None,
) -> Mesh:
    """The mesh, with tags from the array `tag_array`, and `names` for its values.

    An element that is listed again, once for each of its groups, counts once. `on_points` are
    the file's scalar values at the points, which are searched for material axes. Raises InputError.
    """
    own = _own_cells(listing, len(points))
    own = sorted(own, key=lambda cells: [other.kind for other in own].index(cells.kind))
    elements: dict[str, Integers] = {}
    rows: list[Integers] = []
    for kind in dict.fromkeys(cells.kind for cells in own):
        parts = [cells.nodes.astype(np.int64) for cells in own if cells.kind == kind]
        labels, first = label_rows(np.concatenate(parts))
        row = sum(map(len, elements.values())) + np.argsort(np.argsort(first))[labels]
        rows += np.split(row, np.cumsum([len(part) for part in parts])[:-1])
        elements[kind] = np.concatenate(parts)[np.sort(first)]
    ends = np.cumsum([len(part) for part in elements.values()])
    tags, named = tags_of_groups(ends[-1], _groups(own, rows, tag_array), names or {})

    nodes = np.array(points, dtype=np.float64)
    if nodes.shape[1] == own[0].dimension == 2:
        nodes = np.pad(nodes, ((0, 0), (0, 1)))
    pieces = [
        Piece(*pair, t) for pair, t in zip(elements.items(), np.split(tags, ends[:-1]), strict=True)
    ]
    mesh = joined(nodes, pieces, named)
    if axes_matter():
        arrays = _gathered([cells.arrays for cells in own], rows, mesh.element_count)
        arrays.pop(tag_array or "", None)
        check_arrays(mesh, arrays, np.arange(mesh.element_count))
        at_nodes = {
            n: values for n, values in (on_points or {}).items() if len(values) == len(nodes)
        }
        check_arrays(mesh, at_nodes, mesh.elements)
    return mesh


def joined_pieces(pieces: Sequence[FilePiece], tag_array: str | None) -> Mesh:
    """The mesh of pieces that each have their own points (n, 3), merged where those coincide."""
    listing, rows, start = [], [], 0
    for points, own, _ in pieces:
        for cells in own:
            valid = (cells.nodes >= 0) & (cells.nodes < len(points))
            listing.append(replace(cells, nodes=np.where(valid, cells.nodes + start, -1)))
        rows.append(start + np.arange(len(points)))
        start += len(points)
    on_points = _gathered([arrays for _, _, arrays in pieces], rows, start)
    points = np.concatenate([points for points, _, _ in pieces])
    mesh = mesh_of(points, listing, tag_array, on_points=on_points)
    if len(pieces) > 1:
        sizes = [len(own) for own in rows]
        mesh, merged = with_pieces_joined(mesh, np.arange(len(sizes)).repeat(sizes))
        note(f"its {len(pieces)} pieces are joined at {merged:,} coincident nodes.")
    return mesh
