"""Compare the opposite faces of a mesh."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.repair import label_rows


@dataclass(frozen=True)
class FacePair:
    """The two faces of the box across one axis.

    `lower` and `upper` are nodes, and `partner` is the nearest lower node of each upper one.
    `lower_facets` and `upper_facets` index `facets(mesh)`. `fault` is empty if the faces match.
    """

    axis: int
    lower: Integers
    upper: Integers
    partner: Integers
    lower_facets: Integers
    upper_facets: Integers
    fault: str


def facets(mesh: Mesh) -> Integers:
    """The corner nodes of every face of every element, element by element."""
    return mesh.facets()[0]


def _renumbered(corners: Integers, image: Integers) -> Integers:
    """Facets on other nodes. A repeated corner is again the highest, as `Mesh.facets` has it."""
    rows = np.sort(image[corners], axis=1)
    repeated = np.diff(rows, axis=1, prepend=-1) == 0
    return np.where(repeated, rows[:, -1:], rows)


def face_pair(mesh: Mesh, box: Floats, axis: int, within: float) -> FacePair:
    """Compare the two faces of the `box` (2, 3) across an axis, to the distance `within`."""
    on = [np.abs(mesh.nodes[:, axis] - side) <= within for side in box[:, axis]]
    lower, upper = (np.flatnonzero(side) for side in on)
    corners = facets(mesh)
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
    """Those across each axis along which the fields vary."""
    return [face_pair(mesh, box, axis, within) for axis in range(mesh.dimension)]


def facets_on_box(pairs: list[FacePair]) -> Integers:
    return np.concatenate([side for p in pairs for side in (p.lower_facets, p.upper_facets)])
