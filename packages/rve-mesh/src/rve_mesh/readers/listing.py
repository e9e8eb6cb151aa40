"""Make a mesh of the nodes and elements as a file lists them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.readers.axes import anisotropic_phases, check_arrays
from rve_mesh.readers.refusals import cut_short
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.tagging import chosen_array, is_whole, tags_of_groups
from rve_mesh.repair import Piece, joined, label_rows, split_like

SOLVED = (
    "Mesh the cell with linear or quadratic tetrahedra, hexahedra and wedges, or linear pyramids; "
    "a plane cell with linear or quadratic triangles and quadrilaterals."
)


@dataclass(frozen=True, eq=False)
class Cells:
    """Elements of one kind, as a file lists them.

    Attributes:
        kind: a name in `ELEMENTS`, or the file's own name for a kind that is not solved.
        dimension: the dimension of the elements, or 3 if it is not known.
        nodes: the nodes (e, k) of each element, counted from zero and in VTK's order.
        arrays: the file's scalar arrays (e,) on these elements.
    """

    kind: str
    dimension: int
    nodes: Integers
    arrays: Arrays


def not_solved(kind: object, owner: str = "the") -> InputError:
    """Return the error for a kind of element that the solver lacks. `owner` is whose type it is."""
    return InputError(f"has elements of {owner} type {kind}, which is not solved. {SOLVED}")


def _solid_cells(listing: list[Cells], node_count: int) -> list[Cells]:
    """Return the volume elements, or else the surface elements, with those of each kind together.

    Elements of a lower dimension only mark places, such as boundaries.
    """
    present = [cells for cells in listing if len(cells.nodes)]
    dimension = max([2, *(cells.dimension for cells in present)])
    solid = [cells for cells in present if cells.dimension == dimension]
    if not solid:
        raise InputError(f"holds no solid elements. {SOLVED}")
    kinds = [cells.kind for cells in solid]
    if foreign := sorted(set(kinds) - ELEMENTS.keys()):
        raise not_solved(listed(foreign))
    for cells in solid:
        if cells.nodes.shape[1] != len(ELEMENTS[cells.kind].nodes):
            raise cut_short(f"it has {cells.kind} elements of {cells.nodes.shape[1]} nodes")
        if not 0 <= cells.nodes.min() <= cells.nodes.max() < node_count:
            raise cut_short("its elements refer to nodes that it does not hold")
    return sorted(solid, key=lambda cells: kinds.index(cells.kind))


def _groups(solid: list[Cells], rows: list[Integers], wanted: str | None) -> dict[int, Integers]:
    """Return the rows of the mesh that have each value of the array of the phases."""
    arrays = {
        name: np.concatenate([cells.arrays[name] for cells in solid if name in cells.arrays])
        for name in dict.fromkeys(name for cells in solid for name in cells.arrays)
    }
    name = chosen_array({n: values for n, values in arrays.items() if is_whole(values)}, wanted)
    if name is None:
        return {}
    tagged = np.concatenate([r for r, c in zip(rows, solid, strict=True) if name in c.arrays])
    values = arrays[name].astype(np.int64)
    if (values == 0).any() and len(np.unique(tagged)) < len(np.unique(np.concatenate(rows))):
        raise InputError(
            f"its array '{name}' is 0 on some elements and absent on others, which would get the "
            "tag 0 too. Give every element a value."
        )
    order = values.argsort(kind="stable")
    tags, starts = np.unique(values[order], return_index=True)
    return dict(zip(tags.tolist(), np.split(tagged[order], starts[1:]), strict=True))


def gathered(parts: Iterable[Arrays], rows: list[Integers], count: int) -> Arrays:
    """Put the arrays of each part into its `rows` of arrays (count,). Missing values are zero."""
    whole: Arrays = defaultdict(lambda: np.zeros(count))
    for arrays, own in zip(parts, rows, strict=True):
        for name, values in arrays.items():
            if len(values) == len(own):
                whole[name][own] = values
    return whole


def mesh_of(
    points: Floats,
    listing: list[Cells],
    on_points: Arrays,
    request: ReadRequest,
    names: dict[str, int] | None = None,
) -> Mesh:
    """Return the mesh of a file's solid elements. An element that is listed again counts once.

    Args:
        points: the coordinates, (n, 3) or (n, 2).
        listing: all the elements of the file. One of their arrays gives the tags.
        on_points: the file's scalar arrays on the points, which are searched for material axes.
        request: the settings of the study.
        names: the tag that each of the file's group names stands for.

    Raises:
        InputError: if the elements cannot be solved, or if their tags are not certain.
    """
    solid = _solid_cells(listing, len(points))
    elements: dict[str, Integers] = {}
    rows: list[Integers] = []  # for each item of `solid`, the rows of its elements in the mesh
    count = 0
    for kind in dict.fromkeys(cells.kind for cells in solid):
        parts = [cells.nodes.astype(np.int64) for cells in solid if cells.kind == kind]
        labels, first = label_rows(np.concatenate(parts))
        rows += split_like(count + np.argsort(np.argsort(first))[labels], parts)
        elements[kind] = np.concatenate(parts)[np.sort(first)]
        count += len(first)
    tags, named = tags_of_groups(count, _groups(solid, rows, request.array), names or {})

    nodes = np.array(points, dtype=np.float64)
    if nodes.shape[1] == solid[0].dimension == 2:
        nodes = np.pad(nodes, ((0, 0), (0, 1)))
    pieces = map(Piece, elements, elements.values(), split_like(tags, elements.values()))
    mesh = joined(nodes, list(pieces), named)
    for phase in anisotropic_phases(mesh, request):
        on_cells = gathered((cells.arrays for cells in solid), rows, count)
        on_cells.pop(request.array or "", None)
        check_arrays(phase, on_cells, np.arange(count))
        on_nodes = gathered([on_points], [np.arange(len(nodes))], len(nodes))
        check_arrays(phase, on_nodes, mesh.elements)
    return mesh
