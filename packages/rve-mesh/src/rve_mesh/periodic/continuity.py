"""Find phases that end at a face of the cell, as those of a cropped scan do.

The faces of an image always match, so periodicity joins whatever lies opposite. An interface may
well lie on a face, as in a laminate. But then some plane inside the cell has about as much of one.
"""

from collections.abc import Mapping

import numpy as np

from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.connectivity import opposite_facets
from rve_mesh.periodic.faces import FacePair
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.locating import elements_at

_SURE_EXCESS, _EXCESS, _EXCESS_OF_MEAN = 1.5, 1.2, 2.0
"""A face is cut if it has 1.5 times the interface of any plane inside. Or with 1.2 times that,
and twice the mean both of all those planes and of the two beside it. A few in a hundred small
periodic images of random fields pass that by chance."""
LEAST, _LEAST_UNMATCHED = 0.002, 0.02
"""Shares of a face. Two meshes draw the outline of one inclusion a little differently."""
NOT_CONTINUED = "the phases do not continue across the faces"


def _cut_area(facets: Facets, pair: FacePair, phase: Integers, within: float) -> float:
    """The area of the upper face that has another phase opposite."""
    if pair.fault:
        points = facets.centres(pair.upper_facets)
        points[:, pair.axis] = facets.mesh.bounds[0, pair.axis] + 2 * within
        found = elements_at(facets.mesh, points)
        opposite = np.where(found < 0, -1, phase[found])
    else:
        opposite = phase[facets.owner[opposite_facets(facets, pair)]]
    cut = phase[facets.owner[pair.upper_facets]] != opposite
    return float(facets.areas(pair.upper_facets[cut]).sum())


def _inner_areas(facets: Facets, interfaces: Integers, axis: int, within: float) -> Floats:
    """The area of these facets in each plane across the axis that has any, inside the cell."""
    lower, upper = facets.mesh.bounds[:, axis]
    heights = facets.mesh.nodes[facets.corners[interfaces], axis]
    inside = (heights[:, 0] > lower + within) & (heights[:, 0] < upper - within)
    flat = np.flatnonzero(inside & (np.ptp(heights, axis=1) <= 2 * within))
    flat = flat[heights[flat, 0].argsort()]
    plane = np.cumsum(np.diff(heights[flat, 0], prepend=lower) > 2 * within)
    areas = np.bincount(plane, facets.areas(interfaces[flat]))
    return np.asarray(areas[areas > 0] if len(flat) else [0.0])


def discontinuity(facets: Facets, pairs: list[FacePair], phase: Integers, within: float) -> str:
    """A warning if the phases (e,), with −1 for void, do not continue across the faces; or ''."""
    mesh = facets.mesh
    own = phase[facets.owner]
    interfaces = np.concatenate(
        [
            facets.shared[own[facets.shared] != own[facets.twin[facets.shared]]],
            np.flatnonzero((facets.twin < 0) & (own >= 0)),
        ]
    )
    edges, cuts = np.ptp(mesh.nodes, axis=0)[: mesh.dimension], {}
    for pair in pairs:
        face = np.delete(edges, pair.axis).prod()
        cut = _cut_area(facets, pair, phase, within) / face
        if cut > (_LEAST_UNMATCHED if pair.fault else LEAST):
            planes = _inner_areas(facets, interfaces, pair.axis, within) / face
            if is_cut(cut, planes):
                cuts[pair.axis] = cut, planes.max()
    return cut_warning(cuts)


def is_cut(cut: float, planes: Floats) -> bool:
    """Whether a face with this share of interface stands out from the `planes` inside."""
    inner, mean = planes.max(), max(planes.mean(), planes[[0, -1]].mean())
    usual = max(_EXCESS * inner, _EXCESS_OF_MEAN * mean)
    return bool(cut > min(_SURE_EXCESS * inner, usual) * (1 + 1e-9))


def cut_warning(cuts: Mapping[int, tuple[float, float]]) -> str:
    """For the shares of interface on the face across each axis, and at most inside; or ''."""
    if not cuts:
        return ""
    faces = (
        f"{cut:.1%} of the face across X{axis + 1} (inside: {inner:.1%})"
        for axis, (cut, inner) in cuts.items()
    )
    return (
        f"{NOT_CONTINUED}: another phase lies opposite on "
        f"{', '.join(faces)}. Periodicity cuts them there, which can make the cell many times too "
        "soft. Take a whole period, or as large a part as you can. cell.mirror helps only if the "
        "material is symmetric about the axes: it makes inclined fibres or layers worse."
    )
