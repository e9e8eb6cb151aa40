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
from rve_mesh.periodic.cracks import (
    face_pairs_of_sites,
    is_split,
    tied_nodes,
    with_conforming_elements,
)
from rve_mesh.periodic.faces import FacePair, face_pairs, facets_on_box
from rve_mesh.periodic.interpolation import interpolated_cell
from rve_mesh.repair import place, without_unused_nodes
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.joints import check_joints
from rve_mesh.solid.merging import connected_parts, node_sites, renumbered, tolerance


def _on_the_box(nodes: Floats, box: Floats, pairs: list[FacePair]) -> Floats:
    nodes = nodes.copy()
    for pair in pairs:
        nodes[pair.lower, pair.axis], nodes[pair.upper, pair.axis] = box[:, pair.axis]
    return nodes


def _solid_part(mesh: Mesh, solid: Booleans) -> Mesh:
    return without_unused_nodes(mesh.subset(solid))


def _matched_cell(survey: "Survey", solid: Booleans) -> Cell:
    """Tied nodes move, within the tolerance, to exactly one period apart."""
    mesh, box, pairs = survey.mesh, survey.box, survey.pairs
    tied = np.hstack([tied_nodes(survey.facets, pair, survey.site, solid) for pair in pairs])
    classes = connected_parts(len(mesh.nodes), *tied)
    nodes = _on_the_box(mesh.nodes[np.unique(classes, return_index=True)[1]][classes], box, pairs)
    _, columns = np.unique(classes[np.unique(mesh.elements[solid])], return_inverse=True)
    ties = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))
    return Cell(_solid_part(replace(mesh, nodes=nodes), solid), box, ties)


def _interpolated(survey: "Survey", solid: Booleans) -> Cell:
    mesh, box = _solid_part(survey.mesh, solid), survey.box
    pairs = face_pairs(mesh, box, survey.within)
    on_faces = np.concatenate([side for pair in pairs for side in (pair.lower, pair.upper)])
    split = is_split(survey.site[np.unique(survey.mesh.elements[solid])])
    if len(mouths := on_faces[split[on_faces]]):
        raise InputError(
            f"opposite faces do not match, and a crack meets one of them near "
            f"{place(mesh.nodes[mouths[0]])}. Interpolation cannot keep its two sides apart. Mesh "
            "the cell with matching faces, or set mirror = true under [cell]."
        )
    return interpolated_cell(replace(mesh, nodes=_on_the_box(mesh.nodes, box, pairs)), box, pairs)


class Survey:
    """A mesh in its bounding box, with its facets and its pairs of opposite faces.

    With `cracks`, facets that coincide but have different nodes are taken as the sides of a crack.
    Without it they are refused. `site` (n,) gives the first node at the position of each node.
    """

    def __init__(self, mesh: Mesh, cracks: bool = True) -> None:
        self.mesh, self.box, self.within = mesh, mesh.bounds, tolerance(mesh)
        self.site = node_sites(mesh) if cracks else np.arange(mesh.node_count)
        self._cracked = is_split(self.site).any()
        self.pairs = face_pairs_of_sites(mesh, self.site, self.within)

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.mesh)

    def check_box(self) -> None:
        """Raise InputError unless it is a box along the axes."""
        check_box(self.mesh, self.pairs)
        warn_of_cut_corners(self.facets, self.pairs)

    def check_joints(self, solid: Booleans) -> None:
        """Raise InputError if faces of the solid touch and are not joined."""
        closed = Facets(renumbered(self.mesh, self.site)) if self._cracked else self.facets
        check_joints(closed, self.box, facets_on_box(self.pairs), solid)

    def check_match(self, solid: Booleans) -> None:
        """Raise InputError unless opposite faces match. It advises to interpolate if that works."""
        faults = [
            f"across X{p.axis + 1} ({'xyz'[p.axis]}), {p.fault}" for p in self.pairs if p.fault
        ]
        if not faults:
            return
        _interpolated(self, solid)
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
        matching = not any(pair.fault for pair in self.pairs)
        cell = _matched_cell(self, solid) if matching else _interpolated(self, solid)
        return with_conforming_elements(cell) if self._cracked else cell


def periodic_cell(
    mesh: Mesh, solid: Booleans | None = None, interpolate: bool = False, cracks: bool = False
) -> Cell:
    """The `solid` elements (e,) of the mesh, as a cell in the bounding box of all of them.

    Its ties give ũ(X + period) = ũ(X). Faces that do not match are tied if `interpolate`. Raises
    InputError if they may not be, if the mesh is no box, or if its parts are not joined.
    With `cracks`, element faces that coincide but have different nodes stay open.

    >>> from rve_mesh import voxel_mesh
    >>> periodic_cell(voxel_mesh(np.ones((2, 2, 2)), [1, 1, 1])).ties.shape  # nodes, independent
    (27, 8)
    """
    solid = np.ones(len(mesh.elements), dtype=bool) if solid is None else solid
    return Survey(mesh, cracks).cell(solid, interpolate)
