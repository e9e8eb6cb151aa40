"""The trained range of a set of training states."""

from itertools import permutations

import numpy as np
from scipy.spatial import ConvexHull

from rve_contracts.region import Region
from rve_contracts.tensors import MANDEL, Floats

_MOST_FACETS = 48


def enclosing(strain: Floats) -> Region:
    """The least convex region that holds the strains (n, 6) in every orientation."""
    values = np.linalg.eigvalsh(np.tensordot(strain, MANDEL, axes=1))
    extent = np.abs(values).max()
    # A little room round the identity, for ranges that only stretch or only compress.
    corners = np.vstack([values / extent, 0.02 * np.eye(3), -0.02 * np.eye(3)])
    corners = np.vstack([corners[:, order] for order in permutations(range(3))])
    hull = ConvexHull(corners)
    facets = np.sort(hull.equations[:, :3] / -hull.equations[:, 3:], axis=1)
    vertices = corners[hull.vertices]
    sides = np.diff(corners[hull.simplices], axis=1)
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    _, first, group = np.unique(facets.round(6), axis=0, return_index=True, return_inverse=True)
    # The largest facets give the shape; leaving out the slivers keeps the test cheap.
    kept = facets[first[np.argsort(-np.bincount(group.ravel(), areas))[:_MOST_FACETS]]]
    kept = kept / (kept @ vertices.T).max(axis=1, keepdims=True)
    return Region(kept / (extent * (1 + 1e-9)), np.zeros((0, 6)))
