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
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.repair import place

_CANDIDATES = 24
_OVERHANG = 0.5  # of a facet: two polygons round the same pore differ a little


def _along_face(mesh: Mesh, axis: int) -> Floats:
    """The nodes' coordinates within a face across `axis`."""
    return np.delete(mesh.nodes[:, : mesh.dimension], axis, axis=1)


class _Facets:
    """Some facets on a face across `axis`, each with the c parameters of a reference facet.

    c is 2, or 1 on the sides of a plane cell.
    """

    def __init__(self, mesh: Mesh, facets: Integers, axis: int) -> None:
        self.element, self.triangular = mesh.element, len(mesh.element.faces[0]) == 3
        owner, side = np.divmod(facets, len(self.element.faces))
        corners = self.element.nodes[np.array(self.element.faces)[side]]
        self.parameters = mesh.dimension - 1
        self.origin = corners[:, 0]
        self.edges = corners[:, [1, -1][: self.parameters]] - corners[:, :1]
        self.nodes = mesh.elements[owner]
        self.X = _along_face(mesh, axis)[self.nodes]

    def at(self, which: Integers, st: Floats) -> tuple[Floats, Floats, Floats]:
        """The shape functions (n, k), the place (n, c) and its derivatives (n, c, c)."""
        xi = self.origin[which] + np.einsum("na,nab->nb", st, self.edges[which])
        N, X = self.element.values(xi), self.X[which]
        return N, np.einsum("nk,nkc->nc", N, X), self.edges[which] @ self.element.gradients(xi) @ X

    def mean(self, count: int) -> Floats:
        """The weights (count,) with which nodal values give the mean over the facets."""
        which, weights = np.arange(len(self.nodes)), np.zeros(count)
        for s, *t in product(0.5 + np.array([-1, 1]) / np.sqrt(12), repeat=self.parameters):
            width = 1 - s if self.triangular else 1  # on a triangle, the square's rule collapsed
            N, _, jacobian = self.at(which, np.tile([s, *np.multiply(t, width)], (len(which), 1)))
            areas = np.abs(np.linalg.det(jacobian)) * width
            weights += np.bincount(self.nodes.ravel(), (N * areas[:, None]).ravel(), count)
        return weights / weights.sum()

    def locate(self, places: Floats) -> tuple[Integers, Floats, Floats]:
        """For each place: the nodes of its facet's element, their weights, and how far outside."""
        middle = np.full((len(self.nodes), self.parameters), 1 / 3 if self.triangular else 0.5)
        centres, count = self.at(np.arange(len(middle)), middle)[1], min(_CANDIDATES, len(middle))
        which = KDTree(centres).query(places, range(1, count + 1))[1].ravel()
        st, targets = middle[which], np.repeat(places, count, axis=0)
        for _ in range(8):
            _, found, jacobian = self.at(which, st)
            step = np.linalg.pinv(jacobian.mT) @ (targets - found)[..., None]
            st = np.clip(st + step[..., 0], -1, 2)
        beyond = st.sum(axis=1) if self.triangular else st.max(axis=1)
        outside = np.maximum(-st.min(axis=1), beyond - 1).reshape(-1, count)
        best = outside.argmin(axis=1) + count * np.arange(len(places))
        return self.nodes[which[best]], self.at(which[best], st[best])[0], outside.min(axis=1)


def interpolated_cell(mesh: Mesh, box: Floats, pairs: list[FacePair]) -> Cell:
    """The cell of a mesh whose face nodes lie exactly on its box. Raises InputError."""
    count = len(mesh.nodes)
    follows, tied, jumps = sparse.csr_array((count, count)), np.zeros(count, dtype=bool), []
    for pair in pairs:
        if not len(pair.upper_facets) and not len(pair.lower_facets):
            continue
        across = f"across X{pair.axis + 1}"
        if not len(pair.upper_facets) or not len(pair.lower_facets):
            raise InputError(f"the solid reaches only one face {across}. The cell is not periodic.")
        lower, upper = (_Facets(mesh, f, pair.axis) for f in (pair.lower_facets, pair.upper_facets))
        plane = _along_face(mesh, pair.axis)
        nodes, weights, outside = lower.locate(plane[pair.upper])
        for side, overhang in (
            (pair.upper, outside),
            (pair.lower, upper.locate(plane[pair.lower])[2]),
        ):
            if overhang.max() > _OVERHANG:
                raise InputError(
                    f"the solid at {place(mesh.nodes[side[overhang.argmax()]])} has none opposite "
                    f"it {across}. The geometry itself is not periodic; mirror it, or crop it."
                )
        weights[np.abs(weights) < 1e-9] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        new = ~tied[pair.upper]
        rows = np.repeat(pair.upper[new], nodes.shape[1])
        follows += sparse.csr_array(
            (weights[new].ravel(), (rows, nodes[new].ravel())), follows.shape
        )
        tied[pair.upper] = True
        jumps.append(upper.mean(count) - lower.mean(count))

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
