"""Merge coincident nodes, and find the true kind of elements that repeat a node."""

from dataclasses import replace
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rve_contracts.errors import InputError
from rve_mechanics.elements import ELEMENTS, Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.repair import Piece, joined, place, without_unused_nodes


def connected_parts(size: int, a: Integers, b: Integers) -> Integers:
    """The number of the connected part of each of `size` items, where item a[k] joins b[k]."""
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def tolerance(mesh: Mesh) -> float:
    """How far apart two positions may be and count as one.

    It allows for coordinates in single precision or six digits, but stays well inside an element.
    """
    largest = np.abs(mesh.bounds).max()
    lengths = np.concatenate([mesh.edge_lengths(block).ravel() for block in mesh.blocks])
    shortest = lengths[lengths > 1e-12 * largest].min(initial=largest)  # but for collapsed edges
    return float(min(1e-5 * largest, 0.05 * shortest))


def first_of_each(labels: NDArray[Any]) -> Integers:
    """Return for each item the index of the first item that has the same label."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def sites(points: Floats, within: float) -> Integers:
    """Return for each point the first point at the same position, up to the distance `within`."""
    places, place_of = np.unique(points, axis=0, return_inverse=True)
    close = KDTree(places).query_pairs(within, output_type="ndarray")
    return first_of_each(connected_parts(len(places), *close.T)[place_of.ravel()])


def node_sites(mesh: Mesh) -> Integers:
    """Return for each node the first node at the same position, within the `tolerance`.

    Raises InputError unless every node has a position.
    """
    if mesh.nodes.shape[1] != 3 or not (np.abs(mesh.nodes) < 1e50).all():
        raise InputError("its nodes do not all have three finite coordinates. Save it again.")
    return sites(mesh.nodes, tolerance(mesh))


def renumbered(mesh: Mesh, kept: Integers) -> Mesh:
    """Return the mesh whose elements use the node `kept[k]` in place of each node k."""
    return replace(mesh, elements=kept[mesh.elements])


def with_merged_nodes(mesh: Mesh) -> tuple[Mesh, int]:
    """The mesh with one node where it had several in one place, and how many it has lost.

    Raises InputError unless every node that it uses has a place.
    """
    used = without_unused_nodes(mesh)
    merged = without_unused_nodes(renumbered(used, node_sites(used)))
    lost = used.node_count - merged.node_count
    return merged if lost else mesh, lost


@cache
def _true_kind(element: Element, pattern: tuple[int, ...]) -> tuple[str, list[int]] | None:
    """The kind that has the same facets, and which of the element's nodes are its nodes.

    `pattern` gives for each corner the first corner that is the same node.
    """
    facets = {frozenset(pattern[corner] for corner in face) for face in element.faces}
    facets = {facet for facet in facets if len(facet) >= element.dimension}
    middles = {
        frozenset((pattern[a], pattern[b])): element.corners + k
        for k, (a, b) in enumerate(element.edges)
    }
    wanted = element.dimension, element.degree, len(set(pattern))
    for kind in ELEMENTS.values():  # serendipity kinds come first
        if (kind.dimension, kind.degree, kind.corners) != wanted:
            continue
        for corners in permutations(sorted(set(pattern))):
            edges = [frozenset((corners[a], corners[b])) for a, b in kind.edges]
            faces = {frozenset(corners[corner] for corner in face) for face in kind.faces}
            if faces == facets and all(edge in middles for edge in edges):
                nodes = [*corners, *(middles[edge] for edge in edges)]
                return kind.name, nodes[: len(kind.nodes)]
    return None


def uncollapsed(mesh: Mesh) -> Mesh:
    """Make wedges, pyramids, tetrahedra or triangles of the elements that repeat a corner.

    The nodes keep their numbers. Raises InputError for an element that is none of those.
    """
    pieces, changed = [], False
    for block in mesh.blocks:
        element, rows, tags = block.element, block.connectivity, mesh.tags[block.rows]
        corners = rows[:, : element.corners]
        pattern = (corners[:, :, None] == corners[:, None, :]).argmax(axis=2)
        whole = (pattern == np.arange(element.corners)).all(axis=1)
        pieces.append(Piece(element.name, rows[whole], tags[whole]))
        for repeated in np.unique(pattern[~whole], axis=0):
            alike, changed = (pattern == repeated).all(axis=1), True
            found = _true_kind(element, tuple(repeated.tolist()))
            if found is None:
                raise InputError(
                    f"{alike.sum():,} {element.name} elements repeat nodes so that they are flat, "
                    f"or of a shape with {len(set(repeated))} corners that is not solved; the "
                    f"first is near {place(mesh.nodes[corners[alike][0]].mean(axis=0))}. "
                    "Mesh the cell again."
                )
            pieces.append(Piece(found[0], rows[alike][:, found[1]], tags[alike]))
    return joined(mesh.nodes, pieces, mesh.names) if changed else mesh
