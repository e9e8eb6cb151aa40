"""The trained range of a set of training states."""

from itertools import combinations, permutations

import numpy as np
from scipy.spatial import ConvexHull

from rve_mechanics.reduced.region import Region
from rve_mechanics.tensors import MANDEL, Floats

_MOST_FACETS = 48


def short_of(limits: Floats) -> Region:
    """The strains short of the `limits` (paths, 3, 3) at which solved paths ended, NaN if none.

    Only a few orientations are ever solved, so a limit found in one is taken to hold in all.
    """
    values = np.log(np.linalg.eigvalsh(limits[np.isfinite(limits).all(axis=(1, 2))]))
    return Region(values / (values**2).sum(axis=1, keepdims=True), np.zeros((0, 6)))


def _directed_planes(strain: Floats) -> Floats:
    """Planes that touch the strains, across their principal components and pairs of them."""
    strain = np.vstack([strain, 0.01 * np.abs(strain).max() * np.vstack([np.eye(6), -np.eye(6)])])
    _, spread, axes = np.linalg.svd(strain, full_matrices=False)
    axes = axes / spread[:, None]
    normals = np.vstack(
        [axes, *(a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1))]
    )
    normals = np.vstack([normals, -normals])
    return normals / ((1 + 1e-9) * (normals @ strain.T).max(axis=1, keepdims=True))


def enclosing(strain: Floats, directed: bool = False) -> Region:
    """A tight convex region round the strains (n, 6): in every orientation, unless `directed`."""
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
    return Region(
        kept / (extent * (1 + 1e-9)), _directed_planes(strain) if directed else np.zeros((0, 6))
    )
