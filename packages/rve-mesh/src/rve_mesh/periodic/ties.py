"""Tie the opposite faces of a mesh, which makes it a periodic cell."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.periodic.box import check_box, warn_of_cut_corners
from rve_mesh.periodic.connectivity import one_body
from rve_mesh.periodic.continuity import discontinuity
from rve_mesh.periodic.faces import FacePair, face_pairs, facets_on_box
from rve_mesh.periodic.interpolation import interpolated_cell
from rve_mesh.repair import without_unused_nodes
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.joints import check_joints
from rve_mesh.solid.merging import connected_parts, tolerance


def _on_the_box(nodes: Floats, box: Floats, pairs: list[FacePair]) -> Floats:
    nodes = nodes.copy()
    for pair in pairs:
        nodes[pair.lower, pair.axis], nodes[pair.upper, pair.axis] = box[:, pair.axis]
    return nodes


def _solid_part(mesh: Mesh, solid: Booleans) -> Mesh:
    return without_unused_nodes(mesh.subset(solid))


def _matched_cell(mesh: Mesh, box: Floats, pairs: list[FacePair], solid: Booleans) -> Cell:
    """Tied nodes move, within the tolerance, to exactly one period apart."""
    upper, partner = (np.concatenate([getattr(p, n) for p in pairs]) for n in ("upper", "partner"))
    classes = connected_parts(len(mesh.nodes), upper, partner)
    nodes = _on_the_box(mesh.nodes[np.unique(classes, return_index=True)[1]][classes], box, pairs)
    _, columns = np.unique(classes[np.unique(mesh.elements[solid])], return_inverse=True)
    ties = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))
    return Cell(_solid_part(replace(mesh, nodes=nodes), solid), box, ties)


def _interpolated(mesh: Mesh, box: Floats, solid: Booleans, within: float) -> Cell:
    mesh = _solid_part(mesh, solid)
    pairs = face_pairs(mesh, box, within)
    return interpolated_cell(replace(mesh, nodes=_on_the_box(mesh.nodes, box, pairs)), box, pairs)


class Survey:
    """A mesh in its bounding box, with its facets and its pairs of opposite faces."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.box, self.within = mesh, mesh.bounds, tolerance(mesh)
        self.pairs = face_pairs(mesh, self.box, self.within)

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.mesh)

    def check_box(self) -> None:
        """Raise InputError unless it is a box along the axes."""
        check_box(self.mesh, self.pairs)
        warn_of_cut_corners(self.facets, self.pairs)

    def check_joints(self, solid: Booleans) -> None:
        """Raise InputError if faces of the solid touch and are not joined."""
        check_joints(self.facets, self.box, facets_on_box(self.pairs), solid)

    def check_match(self, solid: Booleans) -> None:
        """Raise InputError unless opposite faces match. It advises to interpolate if that works."""
        faults = [
            f"across X{p.axis + 1} ({'xyz'[p.axis]}), {p.fault}" for p in self.pairs if p.fault
        ]
        if not faults:
            return
        _interpolated(self.mesh, self.box, solid, self.within)
        raise InputError(
            f"the cell is not periodic, for opposite faces do not match: {'; '.join(faults)}. "
            'Mesh it with matching faces, or set periodic = "interpolate" under [cell].'
        )

    def discontinuity(self, phase: Integers) -> str:
        """A warning if the phases (e,) do not continue across the faces; or ''."""
        return discontinuity(self.facets, self.pairs, phase, self.within)

    def cell(self, solid: Booleans, interpolate: bool, drop_islands: bool = False) -> Cell:
        """Check it and tie it, as `periodic_cell` does."""
        self.check_box()
        self.check_joints(solid)
        if not interpolate:
            self.check_match(solid)
        solid = one_body(self.facets, self.pairs, solid, drop_islands)
        if any(pair.fault for pair in self.pairs):
            return _interpolated(self.mesh, self.box, solid, self.within)
        return _matched_cell(self.mesh, self.box, self.pairs, solid)


def periodic_cell(mesh: Mesh, solid: Booleans | None = None, interpolate: bool = False) -> Cell:
    """The `solid` elements (e,) of the mesh, as a cell in the bounding box of all of them.

    Its ties give ũ(X + period) = ũ(X). Faces that do not match are tied if `interpolate`. Raises
    InputError if they may not be, if the mesh is no box, or if its parts are not joined.

    >>> from rve_mesh import voxel_mesh
    >>> periodic_cell(voxel_mesh(np.ones((2, 2, 2)), [1, 1, 1])).ties.shape  # nodes, independent
    (27, 8)
    """
    solid = np.ones(len(mesh.elements), dtype=bool) if solid is None else solid
    return Survey(mesh).cell(solid, interpolate)
