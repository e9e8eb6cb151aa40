"""Check that the solid of a cell is one body."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.repair import label_rows, place


def connected_parts(size: int, a: Integers, b: Integers) -> Integers:
    """The number of the connected part of each of `size` items, where item a[k] joins b[k]."""
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def check_whole(mesh: Mesh, pairs: list[FacePair], solid: Booleans) -> None:
    """Raise InputError unless faces, shared or tied, join the `solid` elements into one body."""
    corners, element = mesh.facets()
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
    body = connected_parts(len(solid), *joints[:, solid[joints].all(axis=0)])
    bodies, sizes = np.unique(body[solid], return_counts=True)
    if len(bodies) > 1:
        loose = body == bodies[sizes.argmin()]
        where = place(mesh.nodes[mesh.elements[loose][0]].mean(axis=0))
        raise InputError(
            f"a part floats free: {loose.sum()} elements with the tag {mesh.tags[loose][0]} near "
            f"{where} share no face with the rest ({len(bodies)} parts in all). "
            "Join it, by merging the nodes at its interface, or remove it."
        )
