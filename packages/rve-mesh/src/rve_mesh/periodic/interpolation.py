"""Tie faces whose meshes do not match.

Each node of an upper face follows the fluctuation at the place opposite. Interpolation alone lets
a uniform stress do work on the jump between the faces, and so fails the patch test; one more
constraint for each pair of faces makes the mean jump zero.
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError
from rve_mechanics.elements import Element
from rve_mechanics.elements.element import gauss_rule
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.repair import place
from rve_mesh.solid.facets import by_side

_CANDIDATES = 24  # the nearest facets that are searched for a position
# The polygons round one pore differ a little between the two faces.
_OVERHANG = 0.5  # a node may therefore lie outside the solid opposite by this share of a facet
_AREA_SHORTFALL = 0.08  # and the solid areas may differ by this share of the box's face
_FIX = (
    "The cell is not a box with periodic pores. Cut a rectangular period out of its pattern, or "
    "mesh its pores too, as a void phase. If it is symmetric about the axes, set cell.mirror."
)


class _Patch:
    """Facets on a face of the box that are all the same `side` of one kind of element.

    `nodes` (n, k) are those of the facets' elements, and `positions` are the coordinates of all
    nodes within the face. A point of a facet has c parameters: two, or one on the side of a plane
    cell.
    """

    def __init__(self, element: Element, side: int, nodes: Integers, positions: Floats) -> None:
        self.element, self.nodes, self.X = element, nodes, positions[nodes]
        corners = element.nodes[list(element.faces[side])]
        self.triangular, self.parameters = len(corners) == 3, element.dimension - 1
        self.origin = corners[0]
        self.edges = corners[[1, -1][: self.parameters]] - corners[0]
        self.middle = np.full((len(nodes), self.parameters), 1 / 3 if self.triangular else 0.5)
        self.centres = self.at(np.arange(len(nodes)), self.middle)[1]

    def at(self, which: Integers, st: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the shape functions (n, k), position (n, c) and Jacobian at parameters `st`."""
        xi = self.origin + st @ self.edges
        N, X = self.element.values(xi), self.X[which]
        return N, np.einsum("nk,nkc->nc", N, X), self.edges @ self.element.gradients(xi) @ X

    def integral(self, count: int) -> Floats:
        """Return the weights (count,) by which nodal values give the integral over the facets."""
        which, weights = np.arange(len(self.nodes)), np.zeros(count)
        for s, *t in product(gauss_rule(2)[0], repeat=self.parameters):
            width = 1 - s if self.triangular else 1  # on a triangle, the square's rule collapsed
            N, _, jacobian = self.at(which, np.tile([s, *np.multiply(t, width)], (len(which), 1)))
            areas = np.abs(np.linalg.det(jacobian)) * width
            weights += np.bincount(self.nodes.ravel(), (N * areas[:, None]).ravel(), count)
        return weights

    def locate(self, which: Integers, places: Floats) -> tuple[Floats, Floats]:
        """Return the shape functions (n, k) at the `places`, and how far outside those lie."""
        st = self.middle[which]
        for _ in range(8):
            _, found, jacobian = self.at(which, st)
            step = np.linalg.pinv(jacobian.mT) @ (places - found)[..., None]
            st, before = np.clip(st + step[..., 0], -1, 2), st
            if np.abs(st - before).max() < 1e-12:
                break
        beyond = st.sum(axis=1) if self.triangular else st.max(axis=1)
        return self.at(which, st)[0], np.maximum(-st.min(axis=1), beyond - 1)


class _Face:
    """All the facets on one face of the box, which is normal to the `axis`."""

    def __init__(self, mesh: Mesh, facets: Integers, axis: int) -> None:
        self.mesh, self.axis = mesh, axis
        self.positions = np.delete(mesh.nodes[:, : mesh.dimension], axis, axis=1)
        sides = by_side(mesh, facets)
        self.patches = [_Patch(b.element, side, n, self.positions) for b, side, _, n in sides]
        self.centres = np.concatenate([patch.centres for patch in self.patches])
        self.integral = np.sum([patch.integral(len(mesh.nodes)) for patch in self.patches], axis=0)
        self.area = self.integral.sum()

    def locate(self, places: Floats) -> tuple[Integers, Floats, Floats]:
        """Return for each place the nodes of its element, their weights, and its overhang."""
        count = min(_CANDIDATES, len(self.centres))
        candidates = KDTree(self.centres).query(places, range(1, count + 1))[1].ravel()
        nodes = np.zeros((len(candidates), self.mesh.elements.shape[1]), dtype=np.int64)
        weights, outside, start = np.zeros(nodes.shape), np.empty(len(candidates)), 0
        for patch in self.patches:
            rows = np.flatnonzero((candidates >= start) & (candidates < start + len(patch.nodes)))
            if len(rows):
                which, own = candidates[rows] - start, slice(patch.nodes.shape[1])
                nodes[rows, own] = patch.nodes[which]
                weights[rows, own], outside[rows] = patch.locate(which, places[rows // count])
            start += len(patch.nodes)
        best = outside.reshape(-1, count).argmin(axis=1) + count * np.arange(len(places))
        return nodes[best], weights[best], outside[best]

    def opposite(self, nodes: Integers, other: "_Face") -> tuple[Integers, Floats]:
        """Return the nodes and weights that interpolate on the `other` face, for these `nodes`.

        Raises InputError if a part of this face has no solid opposite, and so would stay free.
        """
        places = np.vstack([self.positions[nodes], self.centres])
        found, weights, overhang = other.locate(places)
        if overhang.max() > _OVERHANG:
            level = self.mesh.nodes[nodes[0], self.axis]
            solid = f"the solid at {place(np.insert(places[overhang.argmax()], self.axis, level))}"
            raise InputError(f"{solid} has none opposite it across X{self.axis + 1}. {_FIX}")
        return found[: len(nodes)], weights[: len(nodes)]


def interpolated_cell(mesh: Mesh, box: Floats, pairs: list[FacePair]) -> Cell:
    """Return the cell of a mesh whose face nodes lie exactly on its `box` (2, 3).

    Raises InputError if the solid on a face has none opposite it.
    """
    count = len(mesh.nodes)
    follows, tied, jumps = sparse.csr_array((count, count)), np.zeros(count, dtype=bool), []
    for pair in pairs:
        if not len(pair.upper_facets) and not len(pair.lower_facets):
            continue
        if not len(pair.upper_facets) or not len(pair.lower_facets):
            raise InputError(f"the solid reaches only one face across X{pair.axis + 1}. {_FIX}")
        lower, upper = (_Face(mesh, f, pair.axis) for f in (pair.lower_facets, pair.upper_facets))
        nodes, weights = upper.opposite(pair.upper, lower)
        lower.opposite(pair.lower, upper)  # only as a check
        if abs(lower.area - upper.area) > _AREA_SHORTFALL * np.ptp(lower.positions, axis=0).prod():
            raise InputError(
                f"the solid has the areas {lower.area:.4g} and {upper.area:.4g} on the two faces "
                f"across X{pair.axis + 1}. {_FIX}"
            )
        weights[np.abs(weights) < 1e-9] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        new = ~tied[pair.upper]
        rows = np.repeat(pair.upper[new], nodes.shape[1])
        entries = weights[new].ravel(), (rows, nodes[new].ravel())
        follows += sparse.csr_array(entries, follows.shape)
        tied[pair.upper] = True
        jumps.append(upper.integral / upper.area - lower.integral / lower.area)

    # A node on an edge of the box follows nodes that follow others in turn.
    ties = follows + sparse.diags_array((~tied).astype(float))
    for _ in range(4):
        ties = ties @ ties
        ties.data[np.abs(ties.data) < 1e-12] = 0
        ties.eliminate_zeros()
    ties = sparse.csr_array(ties[:, np.flatnonzero(~tied)])
    ties = sparse.csr_array(sparse.diags_array(1 / ties.sum(axis=1)) @ ties)
    _, sizes, rows_of = np.linalg.svd(np.reshape(jumps, (-1, count)) @ ties, full_matrices=False)
    return Cell(mesh, box, ties, rows_of[sizes > 1e-13])
