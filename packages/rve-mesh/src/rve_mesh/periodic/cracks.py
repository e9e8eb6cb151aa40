"""Periodicity of a mesh with cracks of zero width.

Where a crack meets a face of the box, several nodes lie at one site, so a position does not say
which node is opposite. The facets do: each node is tied to the node of the facet opposite its own.
In this module `site` (n,) gives for each node the first node at the same position.
"""

from dataclasses import replace

import numpy as np

from rve_contracts.cell import Cell
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Integers
from rve_mesh.periodic.faces import FacePair, face_pairs
from rve_mesh.repair import linear_kind
from rve_mesh.solid.facets import Facets, facing_nodes
from rve_mesh.solid.sites import connected_parts, first_of_each, is_split, tolerance
from rve_mesh.subdivision import node_labels, point_labels


def face_pairs_of_sites(mesh: Mesh, site: Integers, within: float) -> list[FacePair]:
    """Compare the opposite faces as if the cracks were closed. The pairs still list every node."""
    firsts, number = np.unique(site, return_inverse=True)
    closed = replace(mesh, nodes=mesh.nodes[firsts], elements=number[mesh.elements])
    pairs = []
    for pair in face_pairs(closed, mesh.bounds, within):
        lower, upper = (np.flatnonzero(np.isin(number, side)) for side in (pair.lower, pair.upper))
        partner = firsts[pair.partner[np.searchsorted(pair.upper, number[upper])]]
        pairs.append(replace(pair, lower=lower, upper=upper, partner=partner))
    return pairs


def tied_nodes(facets: Facets, pair: FacePair, site: Integers, solid: Booleans) -> Integers:
    """Return the upper nodes and their lower partners (2, k) on two faces that match.

    A node is listed twice if a crack ends opposite it. Only `solid` elements (e,) tie a crack.
    """
    split = is_split(site)
    whole = ~split[pair.upper] & ~split[pair.partner]
    if whole.all() or not len(pair.upper_facets):
        return np.array([pair.upper, pair.partner])
    upper, lower = pair.upper_facets, pair.opposite_facets(facets)
    bearing = solid[facets.owner[upper]] & solid[facets.owner[lower]]
    image = site.copy()
    image[pair.upper] = pair.partner
    _, *facing = facing_nodes(facets.mesh, upper[bearing], lower[bearing], image)
    return np.hstack([facing, [pair.upper[whole], pair.partner[whole]]])


def parts_across_faces(mesh: Mesh, site: Integers, part: Integers, solid: Booleans) -> Integers:
    """Return the `part` of each node, after uniting the parts that only a crack divides.

    A crack that leaves the box through one face and returns through the opposite one may cut off a
    corner of the box. That corner is no part of its own.
    """
    facets, pairs = Facets(mesh), face_pairs_of_sites(mesh, site, tolerance(mesh))
    ties = [tied_nodes(facets, pair, site, solid) for pair in pairs if not pair.fault]
    while True:
        before = part
        for here, opposite in [*ties, *(nodes[::-1] for nodes in ties)]:
            # Group the ties by their site here and their part there. Different nodes there, in
            # one group, are the two sides of a crack.
            first = first_of_each(site[here] * len(site) + part[opposite])
            cracked = np.isin(first, first[opposite != opposite[first]])
            sides = part[here[cracked]], part[here[first[cracked]]]
            part = connected_parts(int(part.max()) + 1, *sides)[part]
        if part.max() == before.max():
            return part


def with_conforming_elements(cell: Cell) -> Cell:
    """Return an equivalent cell in which elements with the same corners have the same other nodes.

    DOLFINx numbers the unknowns of an edge or face by its corners, which would close a crack that
    splits only a mid-side node. So the elements at such a node get copies of all their nodes, and
    the ties join each copy to its original.
    """
    mesh, corners = cell.mesh, node_labels(cell.mesh)
    labels = corners.copy()
    for block in mesh.blocks:
        linear, rows = linear_kind(block.element), block.connectivity
        labels[rows] = point_labels(linear, corners[rows[:, : linear.corners]], block.element.nodes)
    apart = is_split(first_of_each(labels))[mesh.elements].any(axis=1)
    elements = mesh.elements.astype(np.int64)
    elements[apart] += mesh.node_count * np.arange(1, apart.sum() + 1)[:, None]
    used, elements = np.unique(elements, return_inverse=True)
    originals = used % mesh.node_count
    mesh = replace(mesh, nodes=mesh.nodes[originals], elements=elements.reshape(len(apart), -1))
    return replace(cell, mesh=mesh, ties=cell.ties[originals])
