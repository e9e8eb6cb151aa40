"""Find faces of a solid that touch without being joined.

A facet that no other element shares, and that is not on the box, must be the wall of a pore. So a
point just beyond it must lie in no element, in this cell or the next.
"""

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.remarks import warn
from rve_mesh.solid.facets import Facets, by_side, facet_nodes
from rve_mesh.solid.locating import elements_at

_TOUCHING, _NARROW = 0.004, 0.1
"""How far beyond a facet is probed, as shares of its distance from the centre of its element."""


def _beyond(facets: Facets, which: Integers, distance: float, corner: int | None = None) -> Floats:
    """Return a point (n, 3) at this distance outside each facet, at its centre or near a corner."""
    mesh, points = facets.mesh, np.empty((len(which), 3))
    for block, side, chosen, elements in by_side(mesh, which):
        element = block.element
        outline = element.nodes[list(element.faces[side])]
        xi = outline.mean(axis=0)
        if corner is not None:
            xi = 0.4 * xi + 0.6 * outline[corner % len(outline)]
        N = element.values((xi + distance * (xi - element.centre))[None])[0]
        points[chosen] = N @ mesh.nodes[elements]
    return points


def _check_middle_nodes(facets: Facets) -> None:
    """Raise InputError if facets share their corners, but not their other nodes.

    The sums of the nodes' numbers are compared, which is faster than comparing the nodes.
    """
    mesh = facets.mesh
    if all(element.degree == 1 for element in mesh.counts):
        return
    sums = (facet_nodes(mesh, np.arange(len(facets.owner))) + 1).sum(axis=1)
    one, other = facets.shared
    if len(apart := one[sums[one] != sums[other]]):
        raise InputError(
            f"{len(apart):,} faces are joined at their corners only, the first "
            f"{facets.near(apart)}: the nodes between those are hanging. Mesh the cell with one "
            "family of elements, or set cell.order = 1."
        )


def check_joints(facets: Facets, box: Floats, on_box: Integers, solid: Booleans) -> None:
    """Raise InputError if free facets of the `solid` elements (e,) lie against the solid.

    `box` (2, 3) bounds the cell, and `on_box` are the facets on it, which periodicity ties. A gap
    that is only narrow gets a warning.
    """
    _check_middle_nodes(facets)
    free = np.setdiff1d(facets.free[solid[facets.owner[facets.free]]], on_box)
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
            f"are not joined to them; the first is {facets.near(touching)}. They have hanging "
            "nodes, or their parts were meshed apart, and they would open as a crack. Mesh the "
            "parts together, so that they share their nodes and faces."
        )

    points = _beyond(facets, free, _NARROW)
    outside = ((points < box[0]) | (points > box[1]))[:, :d].any(axis=1)
    points[:, :d] = box[0, :d] + (points - box[0])[:, :d] % (box[1] - box[0])[:d]
    found = elements_at(body, points)
    if len(outer := free[(found >= 0) & outside]):
        raise InputError(
            f"the cell is not quite a box: {len(outer):,} outer faces lie just off its sides, the "
            f"first {facets.near(outer)}, and would be left free. Put their nodes on the sides, "
            "or save the mesh with more digits."
        )
    if len(narrow := free[(found >= 0) & (found != own)]):
        warn(
            f"{len(narrow):,} faces look across a gap far narrower than their elements, the first "
            f"{facets.near(narrow)}. It is solved as an open pore. If the two sides are bonded, "
            "mesh them together."
        )
