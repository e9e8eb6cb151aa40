"""Find faces of a solid that touch without being joined.

A facet that no other element shares, and that is not on the box, must be the wall of a pore. So a
point just beyond it must lie in no element, in this cell or the next.
"""

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.remarks import warn
from rve_mesh.repair import place
from rve_mesh.solid.facets import Facets, by_side, facet_nodes
from rve_mesh.solid.locating import elements_at

_TOUCHING, _NARROW = 0.004, 0.1
"""Distances beyond a facet, as shares of its distance from the centre of its element."""


def _beyond(facets: Facets, which: Integers, distance: float, corner: int | None = None) -> Floats:
    """A point (n, 3) at this distance outside each facet: at its centre, or towards a corner."""
    mesh, points = facets.mesh, np.empty((len(which), 3))
    for block, side, chosen, rows in by_side(mesh, which):
        element = block.element
        outline = element.nodes[list(element.faces[side])]
        xi = outline.mean(axis=0)
        if corner is not None:
            xi = 0.4 * xi + 0.6 * outline[corner % len(outline)]
        N = element.values((xi + distance * (xi - element.centre))[None])[0]
        points[chosen] = N @ mesh.nodes[block.connectivity[rows]]
    return points


def _check_middle_nodes(facets: Facets) -> None:
    """Twins have the same corners. The sums of their nodes' numbers tell if they have the rest."""
    mesh = facets.mesh
    if all(element.degree == 1 for element in mesh.counts):
        return
    sums = (facet_nodes(mesh, np.arange(len(facets.twin))) + 1).sum(axis=1)
    apart = facets.shared[sums[facets.shared] != sums[facets.twin[facets.shared]]]
    if len(apart):
        raise InputError(
            f"{len(apart):,} faces are joined at their corners only, the first near "
            f"{place(facets.centres(apart[:1])[0])}: the nodes between those are hanging. Mesh "
            "the cell with one family of elements, or set cell.order = 1."
        )


def check_joints(facets: Facets, box: Floats, on_box: Integers, solid: Booleans) -> None:
    """Raise InputError if free facets of the `solid` elements lie against the solid.

    `on_box` are the facets that periodicity ties. A gap that is only narrow gets a warning.
    """
    _check_middle_nodes(facets)
    free = np.setdiff1d(np.flatnonzero((facets.twin < 0) & solid[facets.owner]), on_box)
    if not len(free):
        return
    body, d = facets.mesh.subset(solid), facets.mesh.dimension
    own = (np.cumsum(solid) - 1)[facets.owner[free]]

    corners = [None, *range(facets.corners.shape[1])]
    points = np.concatenate([_beyond(facets, free, _TOUCHING, corner) for corner in corners])
    found = elements_at(body, points).reshape(len(corners), -1)
    if len(touching := free[((found >= 0) & (found != own)).any(axis=0)]):
        raise InputError(
            f"{len(touching):,} faces inside the cell lie against or within other elements, and "
            f"are not joined to them; the first is near {place(facets.centres(touching[:1])[0])}. "
            "They have hanging nodes, or their parts were meshed apart, and they would open as a "
            "crack. Mesh the parts together, so that they share their nodes and faces."
        )

    points = _beyond(facets, free, _NARROW)
    outside = ((points < box[0]) | (points > box[1]))[:, :d].any(axis=1)
    points[:, :d] = box[0, :d] + (points - box[0])[:, :d] % (box[1] - box[0])[:d]
    found = elements_at(body, points)
    if len(outer := free[(found >= 0) & outside]):
        raise InputError(
            f"the cell is not quite a box: {len(outer):,} outer faces lie just off its sides, the "
            f"first near {place(facets.centres(outer[:1])[0])}, and would be left free. Put their "
            "nodes on the sides, or save the mesh with more digits."
        )
    if len(narrow := free[(found >= 0) & (found != own)]):
        warn(
            f"{len(narrow):,} faces look across a gap far narrower than their elements, the first "
            f"near {place(facets.centres(narrow[:1])[0])}. It is solved as an open pore. If the "
            "two sides are bonded, mesh them together."
        )
