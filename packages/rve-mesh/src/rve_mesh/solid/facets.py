"""The facets of all elements of a mesh, and the neighbour beyond each.

A facet is a face of a solid element, or an edge of a plane element.
"""

from collections.abc import Iterator

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.repair import label_rows, place


class Facets:
    """The facets of a mesh, in the order of `Mesh.facets`.

    Raises InputError if three elements share a facet.

    Attributes:
        corners: the corner nodes of each facet, (f, c).
        owner: the element of each facet, (f,).
        shared: the pairs of facets (2, s) at which two elements meet.
        free: the facets that no other element shares.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.corners, self.owner = mesh.facets()
        labels, first = label_rows(self.corners)
        counts = np.bincount(labels)
        if counts.max() > 2:
            where = self.near(first[counts > 2])
            raise InputError(f"elements overlap or are listed twice {where}. Mesh the cell again.")
        second = np.flatnonzero(first[labels] != np.arange(len(labels)))
        second = second[first[labels[second]].argsort()]
        self.shared = np.array([first[labels[second]], second])
        self.free = np.flatnonzero(counts[labels] == 1)

    def _outlines(self, which: Integers) -> tuple[Floats, Floats]:
        """Return the corners' positions (n, c, 3), and weights (n, c) that are 0 for padding."""
        corners = self.corners[which]
        counts = np.ones(corners.shape)
        counts[:, -1] = (corners[:, :-1] != corners[:, -1:]).all(axis=1)
        return self.mesh.nodes[np.where(counts, corners, corners[:, :1])], counts

    def centres(self, which: Integers) -> Floats:
        """Return the mean of the corners of each of these facets, (n, 3)."""
        X, counts = self._outlines(which)
        return np.einsum("nc,ncx->nx", counts, X) / counts.sum(axis=1, keepdims=True)

    def near(self, which: Integers) -> str:
        """Say where the first of these facets lies, for a message."""
        return f"near {place(self.centres(which[:1])[0])}"

    def areas(self, which: Integers) -> Floats:
        """Return the areas of the polygons through the corners, or the lengths in a plane mesh."""
        X, _ = self._outlines(which)
        if self.mesh.dimension == 2:
            return np.linalg.norm(X[:, 1] - X[:, 0], axis=1)
        spokes = X[:, 1:] - X[:, :1]
        return np.linalg.norm(np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1), axis=1) / 2


def by_side(mesh: Mesh, which: Integers) -> Iterator[tuple[Block, int, Integers, Integers]]:
    """Group facets, numbered as by `Mesh.facets`, by their block and their side of its element.

    Yields the block, the side, the group's indices in `which`, and the nodes of its elements.
    """
    start = 0
    for block in mesh.blocks:
        rows, sides = np.divmod(which - start, len(block.element.faces))
        inside = (rows >= 0) & (rows < len(block.connectivity))
        for side in np.unique(sides[inside]).tolist():
            chosen = np.flatnonzero(inside & (sides == side))
            yield block, side, chosen, block.connectivity[rows[chosen]]
        start += len(block.connectivity) * len(block.element.faces)


def facet_nodes(mesh: Mesh, which: Integers) -> Integers:
    """Return all the nodes (f, 9) of these facets. A facet with fewer nodes is padded with −1."""
    nodes = np.full((len(which), 9), -1)
    for block, side, chosen, elements in by_side(mesh, which):
        on_facet = np.abs(block.element.heights(block.element.nodes)[:, side]) < 1e-9
        nodes[chosen, : on_facet.sum()] = elements[:, on_facet]
    return nodes


def facing_nodes(
    mesh: Mesh, one: Integers, other: Integers, site: Integers
) -> tuple[Integers, Integers, Integers]:
    """Match the nodes of the facets `one[k]` and `other[k]` that have the same `site` (n,).

    Returns k, the node of the one facet and the node of the other, for each match.
    """
    a, b = facet_nodes(mesh, one), facet_nodes(mesh, other)
    same = (site[a][:, :, None] == site[b][:, None, :]) & (a >= 0)[:, :, None] & (b >= 0)[:, None]
    pair, i, j = np.nonzero(same)
    return pair, a[pair, i], b[pair, j]
