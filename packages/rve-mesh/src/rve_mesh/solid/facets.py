"""The facets of all elements of a mesh, and what lies beyond each."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.repair import label_rows, place


class Facets:
    """Those of `Mesh.facets`, in its order. Raises InputError if three elements share one.

    Attributes:
        corners: (f, c), their nodes.
        owner: (f,), the element of each.
        twin: (f,), the facet of another element that has the same corners, or −1 if it is free.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.corners, self.owner = mesh.facets()
        labels, first = label_rows(self.corners)
        if (crowded := np.flatnonzero(np.bincount(labels) > 2)).size:
            where = place(self.centres(first[crowded[:1]])[0])
            raise InputError(
                f"elements overlap or are listed twice near {where}. Mesh the cell again."
            )
        second = np.flatnonzero(first[labels] != np.arange(len(labels)))
        self.twin = np.full(len(labels), -1)
        self.twin[second], self.twin[first[labels[second]]] = first[labels[second]], second

    @cached_property
    def shared(self) -> Integers:
        """One of each two twins."""
        return np.flatnonzero(self.twin > np.arange(len(self.twin)))

    def _outlines(self, which: Integers) -> tuple[Floats, Floats]:
        """The corners' places (n, c, 3), and 1 for each corner or 0 for one that only fills up."""
        corners = self.corners[which]
        counts = np.ones(corners.shape)
        counts[:, -1] = (corners[:, :-1] != corners[:, -1:]).all(axis=1)
        return self.mesh.nodes[np.where(counts, corners, corners[:, :1])], counts

    def centres(self, which: Integers) -> Floats:
        """The means of the corners, (n, 3)."""
        X, counts = self._outlines(which)
        return np.einsum("nc,ncx->nx", counts, X) / counts.sum(axis=1, keepdims=True)

    def areas(self, which: Integers) -> Floats:
        """Those of the polygons through the corners; lengths in a plane mesh."""
        X, _ = self._outlines(which)
        if self.mesh.dimension == 2:
            return np.linalg.norm(X[:, 1] - X[:, 0], axis=1)
        spokes = X[:, 1:] - X[:, :1]
        return np.linalg.norm(np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1), axis=1) / 2


def by_side(mesh: Mesh, which: Integers) -> Iterator[tuple[Block, int, Integers, Integers]]:
    """Sort facets, numbered as by `Mesh.facets`, by their block and their side of its element.

    Yields the block, the side, the places in `which`, and the rows of the block.
    """
    start = 0
    for block in mesh.blocks:
        rows, sides = np.divmod(which - start, len(block.element.faces))
        inside = (rows >= 0) & (rows < len(block.connectivity))
        for side in np.unique(sides[inside]).tolist():
            chosen = np.flatnonzero(inside & (sides == side))
            yield block, side, chosen, rows[chosen]
        start += len(block.connectivity) * len(block.element.faces)


def facet_nodes(mesh: Mesh, which: Integers) -> Integers:
    """Return all the nodes (f, 9) of these facets. Those with fewer nodes are filled up with −1."""
    nodes = np.full((len(which), 9), -1)
    for block, side, chosen, rows in by_side(mesh, which):
        on_facet = np.abs(block.element.heights(block.element.nodes)[:, side]) < 1e-9
        nodes[chosen, : on_facet.sum()] = block.connectivity[rows][:, on_facet]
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
