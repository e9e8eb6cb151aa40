"""Group items that are connected, and nodes that lie at the same position.

A *site* is a position with all the nodes that lie there. The first of them stands for the site.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers


def connected_parts(size: int, a: Integers, b: Integers) -> Integers:
    """Return the connected component of each of `size` items, where item a[k] joins item b[k]."""
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def first_of_each(labels: np.ndarray) -> Integers:
    """Return for each item the index of the first item that has the same label."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def first_connected(size: int, a: Integers, b: Integers) -> Integers:
    """Return for each of `size` items the first item of its component, where a[k] joins b[k]."""
    return first_of_each(connected_parts(size, a, b))


def is_split(site: Integers) -> Booleans:
    """Return for each node whether another node lies at its site."""
    return np.bincount(site)[site] > 1


def tolerance(mesh: Mesh) -> float:
    """Return how far apart two positions in a mesh may be and still count as one.

    It allows for coordinates in single precision or six digits, but stays well inside an element.
    """
    largest = np.abs(mesh.bounds).max()
    lengths = np.concatenate([mesh.edge_lengths(block).ravel() for block in mesh.blocks])
    shortest = lengths[lengths > 1e-12 * largest].min(initial=largest)  # ignore collapsed edges
    return float(min(1e-5 * largest, 0.05 * shortest))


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
