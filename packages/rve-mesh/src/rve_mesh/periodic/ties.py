"""Tie the opposite faces of a mesh, which makes it a periodic cell."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.periodic.connectivity import one_body
from rve_mesh.periodic.continuity import discontinuity
from rve_mesh.periodic.cracks import face_pairs_of_sites, tied_nodes, with_conforming_elements
from rve_mesh.periodic.faces import FacePair, check_box, face_pairs
from rve_mesh.periodic.interpolation import interpolated_cell
from rve_mesh.remarks import warn
from rve_mesh.repair import place, renumbered, without_unused_nodes
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.joints import check_joints
from rve_mesh.solid.sites import connected_parts, first_of_each, is_split, node_sites, tolerance


class BoxedMesh:
    """A mesh in its bounding box, with the checks and steps that make it a periodic cell.

    With `cracks`, facets that coincide but have different nodes are taken as the sides of a crack.
    Without it they are refused.

    Attributes:
        box: the lower and upper corner, (2, 3).
        within: the distance up to which two positions count as one.
        site: for each node (n,), the first node at the same position.
        pairs: the opposite faces of the box.
        on_box: the facets that lie on those faces.
    """

    def __init__(self, mesh: Mesh, cracks: bool = True) -> None:
        self.mesh, self.box, self.within = mesh, mesh.bounds, tolerance(mesh)
        self.site = node_sites(mesh) if cracks else np.arange(mesh.node_count)
        self._cracked = is_split(self.site).any()
        self.pairs = face_pairs_of_sites(mesh, self.site, self.within)
        self.on_box = np.hstack([np.append(p.lower_facets, p.upper_facets) for p in self.pairs])

    @cached_property
    def facets(self) -> Facets:
        """The facets of the mesh. Raises InputError if elements overlap."""
        return Facets(self.mesh)

    def check_box(self) -> None:
        """Raise InputError unless the mesh is a box along the axes.

        A convex body that does not fill its box gets a warning. It is more likely to be a cylinder
        or a prism than a porous cell.
        """
        check_box(self.mesh, self.pairs)
        if len(self.facets.free) == len(self.on_box):
            return
        outer_nodes = np.unique(self.facets.corners[self.facets.free])
        outline = self.mesh.nodes[outer_nodes, : self.mesh.dimension]
        edges = np.ptp(outline, axis=0)
        filled = Quadrature(self.mesh).weights.sum() / edges.prod()
        if 0.999 * ConvexHull((outline - outline[0]) / edges).volume < filled < 0.999:
            warn(
                f"the mesh is a convex body that fills {filled:.1%} of its box, and the corners "
                "outside it are solved as pores. If they are none, give a cell that is a box."
            )

    def check_joints(self, solid: Booleans) -> None:
        """Raise InputError if faces of the `solid` elements (e,) touch and are not joined."""
        closed = Facets(renumbered(self.mesh, self.site)) if self._cracked else self.facets
        check_joints(closed, self.box, self.on_box, solid)

    def check_match(self, solid: Booleans) -> None:
        """Raise InputError unless opposite faces match. It advises to interpolate if that works."""
        faults = [f"X{p.axis + 1} ({'xyz'[p.axis]}), {p.fault}" for p in self.pairs if p.fault]
        if faults:
            self._interpolated(solid)
            raise InputError(
                "the cell is not periodic, because opposite faces do not match: across "
                f"{'; across '.join(faults)}. Mesh it with matching faces, or set "
                'periodic = "interpolate" under [cell].'
            )

    def discontinuity(self, phase: Integers) -> str:
        """Return a warning if the phases (e,) do not continue across the faces, or else ''."""
        return discontinuity(self.facets, self.pairs, phase, self.within)

    def _snapped(self, nodes: Floats, pairs: list[FacePair]) -> Floats:
        """Return the positions with those of the faces' nodes moved exactly onto the box."""
        nodes = nodes.copy()
        for pair in pairs:
            nodes[pair.lower, pair.axis], nodes[pair.upper, pair.axis] = self.box[:, pair.axis]
        return nodes

    def _matched(self, solid: Booleans) -> Cell:
        """Tie each node to the one opposite. The two move to be exactly one period apart."""
        tied = [tied_nodes(self.facets, pair, self.site, solid) for pair in self.pairs]
        classes = connected_parts(self.mesh.node_count, *np.hstack(tied))
        nodes = self._snapped(self.mesh.nodes[first_of_each(classes)], self.pairs)
        mesh = replace(self.mesh.subset(solid), nodes=nodes)
        _, columns = np.unique(classes[np.unique(mesh.elements)], return_inverse=True)
        ties = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))
        return Cell(without_unused_nodes(mesh), self.box, ties)

    def _interpolated(self, solid: Booleans) -> Cell:
        """Tie each node of an upper face to the position opposite. Raises InputError."""
        mesh = without_unused_nodes(self.mesh.subset(solid))
        pairs = face_pairs(mesh, self.box, self.within)
        on_faces = np.concatenate([side for pair in pairs for side in (pair.lower, pair.upper)])
        split = is_split(self.site[np.unique(self.mesh.elements[solid])])
        if len(mouths := on_faces[split[on_faces]]):
            raise InputError(
                f"opposite faces do not match, and a crack meets one of them near "
                f"{place(mesh.nodes[mouths[0]])}. Interpolation cannot keep its two sides apart. "
                "Mesh the cell with matching faces, or set mirror = true under [cell]."
            )
        mesh = replace(mesh, nodes=self._snapped(mesh.nodes, pairs))
        return interpolated_cell(mesh, self.box, pairs)

    def cell(self, solid: Booleans, interpolate: bool, drop_islands: bool = False) -> Cell:
        """Check the mesh, and return the cell of its `solid` elements as `periodic_cell` does."""
        self.check_box()
        self.check_joints(solid)
        if not interpolate:
            self.check_match(solid)
        solid = one_body(self.facets, self.pairs, solid, drop_islands)
        matching = not any(pair.fault for pair in self.pairs)
        cell = self._matched(solid) if matching else self._interpolated(solid)
        return with_conforming_elements(cell) if self._cracked else cell


def periodic_cell(
    mesh: Mesh, solid: Booleans | None = None, interpolate: bool = False, cracks: bool = False
) -> Cell:
    """Tie the opposite faces of a mesh, so that the fluctuation obeys ũ(X + period) = ũ(X).

    Args:
        mesh: a mesh that fills a box along the axes, except for its pores.
        solid: which elements (e,) are kept, by default all. The box is that of all the elements.
        interpolate: whether faces with different meshes are tied by interpolation, or refused.
        cracks: whether element faces that coincide but have different nodes stay open.

    Raises:
        InputError: if the mesh is no box, if its parts are not joined, or if its faces cannot be
            tied.

    >>> from rve_mesh import voxel_mesh
    >>> periodic_cell(voxel_mesh(np.ones((2, 2, 2)), [1, 1, 1])).ties.shape  # nodes, independent
    (27, 8)
    """
    solid = np.ones(len(mesh.elements), dtype=bool) if solid is None else solid
    return BoxedMesh(mesh, cracks).cell(solid, interpolate)
