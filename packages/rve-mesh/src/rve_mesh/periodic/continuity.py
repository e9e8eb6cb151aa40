"""Find phases that end at a face of the cell, as those of a cropped scan do.

The faces of an image always match, so periodicity joins whatever lies opposite. An interface may
well lie on a face, as in a laminate. But then some plane inside the cell has about as much of one.
"""

import numpy as np

from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.locating import elements_at

_SURE_EXCESS, _EXCESS, _EXCESS_OF_MEAN = 1.5, 1.2, 2.0
"""A face is cut if it has 1.5 times the interface of any plane inside. It is also cut if it has 1.2
times that, and twice the mean both of all those planes and of the two beside it. A few in a hundred
small periodic images of random fields pass this test by chance."""
LEAST_CUT, _LEAST_UNMATCHED = 0.002, 0.02
"""Smaller shares of a face are ignored. The second limit is for faces whose meshes do not match,
which draw the outline of one inclusion a little differently."""
NOT_CONTINUED = "the phases do not continue across the faces"


def _cut_area(facets: Facets, pair: FacePair, phase: Integers, within: float) -> float:
    """Return the area of the upper face that has another phase opposite."""
    if pair.fault:
        points = facets.centres(pair.upper_facets)
        points[:, pair.axis] = facets.mesh.bounds[0, pair.axis] + 2 * within
        found = elements_at(facets.mesh, points)
        opposite = np.where(found < 0, -1, phase[found])
    else:
        opposite = phase[facets.owner[pair.opposite_facets(facets)]]
    cut = phase[facets.owner[pair.upper_facets]] != opposite
    return float(facets.areas(pair.upper_facets[cut]).sum())


def _inner_areas(facets: Facets, interfaces: Integers, axis: int, within: float) -> Floats:
    """Return the area of the facets `interfaces` in each inner plane that is normal to the axis."""
    lower, upper = facets.mesh.bounds[:, axis]
    heights = facets.mesh.nodes[facets.corners[interfaces], axis]
    inside = (heights[:, 0] > lower + within) & (heights[:, 0] < upper - within)
    flat = np.flatnonzero(inside & (np.ptp(heights, axis=1) <= 2 * within))
    flat = flat[heights[flat, 0].argsort()]
    plane = np.cumsum(np.diff(heights[flat, 0], prepend=lower) > 2 * within)
    return np.bincount(plane, facets.areas(interfaces[flat])).astype(float)


def discontinuity(facets: Facets, pairs: list[FacePair], phase: Integers, within: float) -> str:
    """Return a warning if the phases of a mesh do not continue across its faces, or else ''.

    `phase` (e,) is −1 for void, and `within` is the tolerance for positions.
    """
    own, (one, other) = phase[facets.owner], facets.shared
    interfaces = np.append(one[own[one] != own[other]], facets.free[own[facets.free] >= 0])
    edges, faces = np.ptp(facets.mesh.nodes, axis=0)[: facets.mesh.dimension], {}
    for pair in pairs:
        area = np.delete(edges, pair.axis).prod()
        cut = _cut_area(facets, pair, phase, within) / float(area)
        if cut > (_LEAST_UNMATCHED if pair.fault else LEAST_CUT):
            faces[pair.axis] = cut, _inner_areas(facets, interfaces, pair.axis, within) / area
    return cut_warning(faces)


def cut_warning(faces: dict[int, tuple[float, Floats]]) -> str:
    """Return a warning about the faces that have more interface than the inside, or else ''.

    `faces` gives for each axis the share of its face that is an interface, and the same share for
    each parallel plane inside the cell.
    """
    cuts = []
    for axis, (cut, shares) in faces.items():
        planes = shares[shares > 0] if shares.any() else np.zeros(1)
        inner, mean = planes.max(), max(planes.mean(), planes[[0, -1]].mean())
        usual = max(_EXCESS * inner, _EXCESS_OF_MEAN * mean)
        if cut > min(_SURE_EXCESS * inner, usual) * (1 + 1e-9):
            cuts.append(f"{cut:.1%} of the face across X{axis + 1} (inside: {inner:.1%})")
    if not cuts:
        return ""
    return (
        f"{NOT_CONTINUED}: another phase lies opposite on {', '.join(cuts)}. Periodicity cuts them "
        "there, which can make the cell many times too soft. Take a whole period, or as large a "
        "part as you can. cell.mirror helps only if the material is symmetric about the axes: it "
        "makes inclined fibres or layers worse."
    )
