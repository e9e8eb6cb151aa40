"""The trained range: a convex region of log U that encloses the training states."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from scipy.spatial import ConvexHull

from rve_mechanics.tensors import MANDEL, Floats, log_strain
from rve_reduced.region import Region

_MOST_FACETS = 48


def _directed_planes(strain: Floats) -> Floats:
    """Return planes that touch the strains, normal to their principal components and to pairs."""
    strain = np.vstack([strain, 0.01 * np.abs(strain).max() * np.vstack([np.eye(6), -np.eye(6)])])
    _, spread, axes = np.linalg.svd(strain, full_matrices=False)
    axes = axes / spread[:, None]
    diagonals = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
    normals = np.vstack([axes, diagonals])
    normals = np.vstack([normals, -normals])
    return normals / ((1 + 1e-9) * (normals @ strain.T).max(axis=1, keepdims=True))


def enclosing(strain: Floats, directed: bool = False) -> Region:
    """Return a tight convex region around the strains (n, 6).

    The region is the convex hull of the principal strains, so it holds them in every orientation.
    If it is `directed`, further planes keep it near the orientations that occur.
    """
    values = np.linalg.eigvalsh(np.tensordot(strain, MANDEL, axes=1))
    extent = np.abs(values).max()
    # A little room around the identity, for ranges that only stretch or only compress.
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
    planes = _directed_planes(strain) if directed else np.zeros((0, 6))
    return Region(kept / (extent * (1 + 1e-9)), planes)


def _inverse_bounds(values: Floats) -> Floats:
    """Return 1/min and 1/max of the values, with a little room on both sides of zero."""
    room = 0.02 * np.abs(values).max() + 1e-12
    return 1 / ((1 + 1e-6) * np.array([min(values.min(), -room), max(values.max(), room)]))


def enclosing_thin(states: Floats, directed: bool, axial: bool) -> Region:
    """Return the `enclosing` region of states (n, 3, 3) whose range may be thin.

    J may vary far less than the other strains, and so may λ₃ if `axial` is set. They then get
    bounds of their own, which the room around the identity does not widen.
    """
    strain = log_strain(states)
    log_J, region = strain[:, :3].sum(axis=1), enclosing(strain, directed)
    if np.abs(log_J).max() < 0.2 * np.abs(strain).max():
        strain[:, :3] -= log_J[:, None] / 3
        # The region is a prism: the polygon of the deviatoric strains, between two bounds on J.
        depth = np.abs(strain).max() * np.array([1, 1, 1, 0, 0, 0])
        facets = enclosing(np.vstack([strain - depth, strain + depth])).principal
        sides = facets[np.abs(facets.sum(axis=1)) < 1e-6 * np.abs(facets).max(axis=1)]
        ends = _inverse_bounds(log_J)[:, None] * np.ones(3)
        region = replace(region, principal=np.vstack([sides, ends]))
    if axial:
        log_axial = np.log(np.linalg.norm(states[..., 2], axis=1))
        region = replace(region, axial=_inverse_bounds(log_axial))
    return region
