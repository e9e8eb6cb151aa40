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
from rve_mechanics.elements.element import gauss_rule
from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.repair import place
from rve_mesh.solid.facets import by_side

_CANDIDATES = 24
_OVERHANG = 0.5  # of a facet: two polygons round the same pore differ a little
_AREA_SHORTFALL = 0.08  # of a face of the box, for the same reason
_MEND = (
    "The cell is not a box with periodic pores. Cut a rectangular period out of its pattern, or "
    "mesh its pores too, as a void phase. If it is symmetric about the axes, set cell.mirror."
)


def _along_face(mesh: Mesh, axis: int) -> Floats:
    """The nodes' coordinates within a face across `axis`."""
    return np.delete(mesh.nodes[:, : mesh.dimension], axis, axis=1)


class _Patch:
    """The same side of some elements of a block, on a face across `axis`.

    Each facet has the c parameters of a reference facet: 2, or 1 on the sides of a plane cell.
    """

    def __init__(self, mesh: Mesh, block: Block, side: int, rows: Integers, axis: int) -> None:
        self.element = block.element
        corners = self.element.nodes[list(self.element.faces[side])]
        self.triangular, self.parameters = len(corners) == 3, mesh.dimension - 1
        self.origin = corners[0]
        self.edges = corners[[1, -1][: self.parameters]] - corners[0]
        self.nodes = block.connectivity[rows]
        self.X = _along_face(mesh, axis)[self.nodes]
        self.middle = np.full((len(rows), self.parameters), 1 / 3 if self.triangular else 0.5)
        self.centres = self.at(np.arange(len(rows)), self.middle)[1]

    def at(self, which: Integers, st: Floats) -> tuple[Floats, Floats, Floats]:
        """The shape functions (n, k), the place (n, c) and its derivatives (n, c, c)."""
        xi = self.origin + st @ self.edges
        N, X = self.element.values(xi), self.X[which]
        return N, np.einsum("nk,nkc->nc", N, X), self.edges @ self.element.gradients(xi) @ X

    def integral(self, count: int) -> Floats:
        """The weights (count,) with which nodal values give the integral over the facets."""
        which, weights = np.arange(len(self.nodes)), np.zeros(count)
        for s, *t in product(gauss_rule(2)[0], repeat=self.parameters):
            width = 1 - s if self.triangular else 1  # on a triangle, the square's rule collapsed
            N, _, jacobian = self.at(which, np.tile([s, *np.multiply(t, width)], (len(which), 1)))
            areas = np.abs(np.linalg.det(jacobian)) * width
            weights += np.bincount(self.nodes.ravel(), (N * areas[:, None]).ravel(), count)
        return weights

    def locate(self, which: Integers, places: Floats) -> tuple[Floats, Floats]:
        """The shape functions (n, k) of these facets at the places, and how far outside."""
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
    """All the facets on one face of the box."""

    def __init__(self, mesh: Mesh, facets: Integers, axis: int) -> None:
        self.patches = [
            _Patch(mesh, b, side, rows, axis) for b, side, _, rows in by_side(mesh, facets)
        ]
        self.centres = np.concatenate([patch.centres for patch in self.patches])
        self.integral = np.sum([patch.integral(len(mesh.nodes)) for patch in self.patches], axis=0)
        self.area, self.width = self.integral.sum(), mesh.elements.shape[1]

    def locate(self, places: Floats) -> tuple[Integers, Floats, Floats]:
        """For each place: the nodes of its facet's element, their weights, and how far outside."""
        count = min(_CANDIDATES, len(self.centres))
        candidates = KDTree(self.centres).query(places, range(1, count + 1))[1].ravel()
        nodes = np.zeros((len(candidates), self.width), dtype=np.int64)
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


def _opposite(
    mesh: Mesh, axis: int, nodes: Integers, face: _Face, other: _Face
) -> tuple[Integers, Floats]:
    """For each of the `nodes` of a face, the nodes and weights of its place on the other.

    Raises InputError if a part of the face has no solid opposite, and so would stay free.
    """
    places = np.vstack([_along_face(mesh, axis)[nodes], face.centres])
    found, weights, overhang = other.locate(places)
    if overhang.max() > _OVERHANG:
        where = np.insert(places[overhang.argmax()], axis, mesh.nodes[nodes[0], axis])
        raise InputError(
            f"the solid at {place(where)} has none opposite it across X{axis + 1}. {_MEND}"
        )
    return found[: len(nodes)], weights[: len(nodes)]


def _check_areas(mesh: Mesh, axis: int, lower: _Face, upper: _Face) -> None:
    whole = np.ptp(_along_face(mesh, axis), axis=0).prod()
    if abs(lower.area - upper.area) > _AREA_SHORTFALL * whole:
        raise InputError(
            f"the solid has the areas {lower.area:.4g} and {upper.area:.4g} on the two faces "
            f"across X{axis + 1}. {_MEND}"
        )


def interpolated_cell(mesh: Mesh, box: Floats, pairs: list[FacePair]) -> Cell:
    """The cell of a mesh whose face nodes lie exactly on its box. Raises InputError."""
    count = len(mesh.nodes)
    follows, tied, jumps = sparse.csr_array((count, count)), np.zeros(count, dtype=bool), []
    for pair in pairs:
        if not len(pair.upper_facets) and not len(pair.lower_facets):
            continue
        if not len(pair.upper_facets) or not len(pair.lower_facets):
            raise InputError(f"the solid reaches only one face across X{pair.axis + 1}. {_MEND}")
        lower, upper = (_Face(mesh, f, pair.axis) for f in (pair.lower_facets, pair.upper_facets))
        nodes, weights = _opposite(mesh, pair.axis, pair.upper, upper, lower)
        _opposite(mesh, pair.axis, pair.lower, lower, upper)  # only as a check
        _check_areas(mesh, pair.axis, lower, upper)
        weights[np.abs(weights) < 1e-9] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        new = ~tied[pair.upper]
        rows = np.repeat(pair.upper[new], nodes.shape[1])
        follows += sparse.csr_array(
            (weights[new].ravel(), (rows, nodes[new].ravel())), follows.shape
        )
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
