"""Compare the opposite faces of a mesh's bounding box."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.repair import label_rows
from rve_mesh.solid.facets import Facets


@dataclass(frozen=True)
class FacePair:
    """The two faces of the box that are normal to one axis.

    Attributes:
        axis: the axis, counted from zero.
        lower: the nodes on the lower face.
        upper: the nodes on the upper face.
        partner: for each upper node, the lower node that is nearest to lying opposite.
        lower_facets: the facets on the lower face, numbered as by `Mesh.facets`.
        upper_facets: the facets on the upper face.
        fault: why the two faces do not match. It is empty if they do.
    """

    axis: int
    lower: Integers
    upper: Integers
    partner: Integers
    lower_facets: Integers
    upper_facets: Integers
    fault: str

    def opposite_facets(self, facets: Facets) -> Integers:
        """Return for each upper facet the lower facet that is nearest to lying opposite."""
        lower = np.delete(facets.centres(self.lower_facets), self.axis, axis=1)
        upper = np.delete(facets.centres(self.upper_facets), self.axis, axis=1)
        return self.lower_facets[KDTree(lower).query(upper)[1]]


def _renumbered(corners: Integers, image: Integers) -> Integers:
    """Move facets to other nodes. The repeated corner is the highest again, as in `Mesh.facets`."""
    rows = np.sort(image[corners], axis=1)
    repeated = np.diff(rows, axis=1, prepend=-1) == 0
    return np.where(repeated, rows[:, -1:], rows)


def _face_pair(mesh: Mesh, corners: Integers, box: Floats, axis: int, within: float) -> FacePair:
    on = [np.abs(mesh.nodes[:, axis] - side) <= within for side in box[:, axis]]
    lower, upper = (np.flatnonzero(side) for side in on)
    low, high = (np.flatnonzero(side[corners].all(axis=1)) for side in on)
    if not len(low) or not len(high):
        fault = "" if not len(lower) and not len(upper) else "one of them has no solid face"
        return FacePair(axis, lower, upper, upper, low, high, fault)
    across = np.delete(mesh.nodes, axis, axis=1)
    gaps, nearest = KDTree(across[lower]).query(across[upper])
    gap = max(gaps.max(), KDTree(across[upper]).query(across[lower])[0].max())
    fault = ""
    if gap > 2 * within:
        fault = f"a node has a gap of {gap:.3g} to the nearest one opposite"
    elif len(lower) != len(upper) or len(np.unique(nearest)) != len(lower):
        fault = f"they have {len(lower)} and {len(upper)} nodes, with a gap of {gap:.3g}"
    else:
        image = np.arange(len(mesh.nodes))
        image[upper] = lower[nearest]
        labels, _ = label_rows(np.vstack([corners[low], _renumbered(corners[high], image)]))
        if (np.bincount(labels) != 2).any():
            fault = "their nodes match, with a gap of 0, but form different facets"
    return FacePair(axis, lower, upper, lower[nearest], low, high, fault)


def face_pairs(mesh: Mesh, box: Floats, within: float) -> list[FacePair]:
    """Compare the opposite faces of a `box` (2, 3), with the tolerance `within` for positions.

    A plane mesh has two pairs of faces, and a solid one has three.
    """
    corners, _ = mesh.facets()
    return [_face_pair(mesh, corners, box, axis, within) for axis in range(mesh.dimension)]


def check_box(mesh: Mesh, pairs: list[FacePair]) -> None:
    """Raise InputError if a side of the bounding box has no facet, as in a skew or round cell."""
    for pair in pairs:
        sides = pair.lower_facets, pair.upper_facets
        for level, facets in zip(mesh.bounds[:, pair.axis], sides, strict=True):
            if not len(facets):
                raise InputError(
                    "the cell is not a box along the axes: no element has a face on the side "
                    f"X{pair.axis + 1} = {level:.6g} of its bounds. Only such a box is taken. Turn "
                    "the cell onto the axes, or cut a rectangular period out of its pattern."
                )
