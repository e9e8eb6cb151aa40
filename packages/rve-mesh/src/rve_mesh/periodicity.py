"""Check that opposite faces of a mesh match, and tie them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rve_contracts.cell import Cell, Mesh
from rve_contracts.errors import InputError
from rve_contracts.tensors import Floats, Integers
from rve_mesh.repair import label_rows, place, without_unused_nodes


@dataclass(frozen=True)
class FacePair:
    """The two faces of the box across one axis.

    `lower` and `upper` are nodes, and `partner` is the nearest lower node of each upper one.
    `lower_facets` and `upper_facets` index `facets(mesh)`. `fault` is empty if the faces match.
    """

    axis: int
    lower: Integers
    upper: Integers
    partner: Integers
    lower_facets: Integers
    upper_facets: Integers
    fault: str


def facets(mesh: Mesh) -> Integers:
    """The corner nodes of every face of every element, element by element."""
    faces = np.array(mesh.element.faces)
    return mesh.elements[:, faces].reshape(-1, faces.shape[1])


def tolerance(mesh: Mesh) -> float:
    """How far apart two positions may be and count as one.

    It allows for coordinates in single precision or six digits, but stays well inside an element.
    """
    ends = mesh.nodes[mesh.elements[:, mesh.element.edges]]
    shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1).min()
    return float(min(1e-5 * np.abs(mesh.bounds).max(), 0.05 * shortest))


def face_pair(mesh: Mesh, box: Floats, axis: int, within: float) -> FacePair:
    on = [np.abs(mesh.nodes[:, axis] - side) <= within for side in box[:, axis]]
    lower, upper = (np.flatnonzero(side) for side in on)
    corners = facets(mesh)
    low, high = (np.flatnonzero(side[corners].all(axis=1)) for side in on)
    if not len(low) or not len(high):
        fault = "" if not len(lower) and not len(upper) else "one of them has no solid face"
        return FacePair(axis, lower, upper, upper, low, high, fault)
    across = np.delete(mesh.nodes, axis, axis=1)
    gaps, nearest = KDTree(across[lower]).query(across[upper])
    gap = max(gaps.max(), KDTree(across[upper]).query(across[lower])[0].max())
    fault = ""
    if gap > 2 * within:
        fault = f"a node has a gap of {gap:.3g} to the nearest one opposite"
    elif len(lower) != len(upper) or len(np.unique(nearest)) != len(lower):
        fault = f"they have {len(lower)} and {len(upper)} nodes, with a gap of {gap:.3g}"
    else:
        image = np.arange(len(mesh.nodes))
        image[upper] = lower[nearest]
        labels, _ = label_rows(np.vstack([corners[low], image[corners[high]]]))
        if (np.bincount(labels) != 2).any():
            fault = "their nodes match, with a gap of 0, but form different facets"
    return FacePair(axis, lower, upper, lower[nearest], low, high, fault)


def _components(size: int, a: Integers, b: Integers) -> Integers:
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def check_whole(mesh: Mesh, pairs: list[FacePair], solid: Any) -> None:
    """Raise InputError unless faces, shared or tied, join the `solid` elements into one body."""
    corners = facets(mesh)
    element = np.arange(len(corners)) // len(mesh.element.faces)
    labels, first = label_rows(corners)
    if (crowded := np.flatnonzero(np.bincount(labels) > 2)).size:
        where = place(mesh.nodes[corners[first[crowded[0]]]].mean(axis=0))
        raise InputError(f"elements overlap or are listed twice near {where}. Mesh the cell again.")
    a, b = [element], [element[first[labels]]]
    for pair in pairs:
        if len(pair.upper_facets) and len(pair.lower_facets):
            middles = np.delete(mesh.nodes, pair.axis, axis=1)
            tree = KDTree(middles[corners[pair.lower_facets]].mean(axis=1))
            _, nearest = tree.query(middles[corners[pair.upper_facets]].mean(axis=1))
            a.append(element[pair.upper_facets])
            b.append(element[pair.lower_facets[nearest]])
    joints = np.array([np.concatenate(a), np.concatenate(b)])
    body = _components(len(solid), *joints[:, solid[joints].all(axis=0)])
    bodies, sizes = np.unique(body[solid], return_counts=True)
    if len(bodies) > 1:
        loose = body == bodies[sizes.argmin()]
        where = place(mesh.nodes[mesh.elements[loose][0]].mean(axis=0))
        raise InputError(
            f"a part floats free: {loose.sum()} elements with the tag {mesh.tags[loose][0]} near "
            f"{where} share no face with the rest ({len(bodies)} parts in all). "
            "Join it, by merging the nodes at its interface, or remove it."
        )


def _on_the_box(nodes: Floats, box: Floats, pairs: list[FacePair]) -> Floats:
    nodes = nodes.copy()
    for pair in pairs:
        nodes[pair.lower, pair.axis], nodes[pair.upper, pair.axis] = box[:, pair.axis]
    return nodes


def _solid_part(mesh: Mesh, solid: Any) -> Mesh:
    return without_unused_nodes(replace(mesh, elements=mesh.elements[solid], tags=mesh.tags[solid]))


def _matched_cell(mesh: Mesh, box: Floats, pairs: list[FacePair], solid: Any) -> Cell:
    """Tied nodes move, within the tolerance, to exactly one period apart."""
    upper, partner = (np.concatenate([getattr(p, n) for p in pairs]) for n in ("upper", "partner"))
    classes = _components(len(mesh.nodes), upper, partner)
    nodes = _on_the_box(mesh.nodes[np.unique(classes, return_index=True)[1]][classes], box, pairs)
    _, columns = np.unique(classes[np.unique(mesh.elements[solid])], return_inverse=True)
    ties = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))
    return Cell(_solid_part(replace(mesh, nodes=nodes), solid), box, ties)


def periodic_cell(mesh: Mesh, solid: Any = None, interpolate: bool = False) -> Cell:
    """The `solid` elements (e,) of the mesh, as a cell in the bounding box of all of them.

    Faces that do not match are tied if `interpolate`. Raises InputError if they may not be, or if
    a part floats free.
    """
    box, within = mesh.bounds, tolerance(mesh)
    solid = np.ones(len(mesh.elements), dtype=bool) if solid is None else solid
    pairs = [face_pair(mesh, box, axis, within) for axis in range(3)]
    faulty = [pair for pair in pairs if pair.fault]
    if faulty and not interpolate:
        faults = (f"across X{p.axis + 1} ({'xyz'[p.axis]}), {p.fault}" for p in faulty)
        raise InputError(
            f"the cell is not periodic, for opposite faces do not match: {'; '.join(faults)}. "
            'Mesh it with matching faces, or set periodic = "interpolate" under [cell].'
        )
    check_whole(mesh, pairs, solid)
    if not faulty:
        return _matched_cell(mesh, box, pairs, solid)

    from rve_mesh.interpolation import interpolated_cell

    mesh = _solid_part(mesh, solid)
    pairs = [face_pair(mesh, box, axis, within) for axis in range(3)]
    return interpolated_cell(replace(mesh, nodes=_on_the_box(mesh.nodes, box, pairs)), box, pairs)
