"""The trained range of a set of training states."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
from scipy.spatial import ConvexHull

from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import MANDEL, Floats, log_strain
from rve_reduced.region import UNBOUNDED_REGION, Region

_MOST_FACETS = 48


def short_of(limits: Floats) -> Region:
    """The strains short of the `limits` (paths, 3, 3) at which solved paths ended, NaN if none.

    Only a few orientations are ever solved, so a limit found in one is taken to hold in all.
    """
    values = np.log(np.linalg.eigvalsh(limits[np.isfinite(limits).all(axis=(1, 2))]))
    return Region(values / (values**2).sum(axis=1, keepdims=True), np.zeros((0, 6)))


def short_of_histories(limits: Floats, laws: Iterable[ElasticLaw]) -> Region:
    """Return the strains short of the `limits` (paths, 3, 3) of a cell with these laws.

    A cell that yields gives way in a band, which depends on the direction of the load. So each
    limit cuts only a cone round its own direction, whose height falls to zero at 60° from it.
    Otherwise a limit holds in every orientation. Rows of NaN are no limits.

    >>> short_of_histories(np.full((1, 3, 3), np.nan), []).reach(np.ones(6)).item()
    0.0
    """
    limits = limits[np.isfinite(limits).all(axis=(1, 2))]
    if not len(limits) or not any(law.flow_modulus for law in laws):
        return short_of(limits)
    strains = np.pad(log_strain(limits), ((0, 0), (0, 1)))
    sizes = np.linalg.norm(strains, axis=1)[:, None, None]
    across = np.broadcast_to(np.diag([1.0] * 6 + [0]), (len(limits), 7, 7))
    cones = np.concatenate([2 * strains[:, None] / sizes, across], axis=1) / sizes
    return replace(UNBOUNDED_REGION, cones=cones)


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


def _inverse_bounds(values: Floats) -> Floats:
    """1/least and 1/largest, with a little room on a side to which the values do not reach."""
    room = 0.02 * np.abs(values).max() + 1e-12
    return 1 / ((1 + 1e-6) * np.array([min(values.min(), -room), max(values.max(), room)]))


def enclosing_thin(states: Floats, directed: bool, axial: bool) -> Region:
    """`enclosing` for states (n, 3, 3) whose J, or λ₃ if `axial`, may vary far less than the rest.

    Those get bounds of their own, which the room round the identity does not widen.
    """
    strain = log_strain(states)
    log_J, region = strain[:, :3].sum(axis=1), enclosing(strain, directed)
    if np.abs(log_J).max() < 0.2 * np.abs(strain).max():
        strain[:, :3] -= log_J[:, None] / 3
        # The hull of a prism has the sides of the deviators' polygon, and two ends.
        depth = np.abs(strain).max() * np.array([1, 1, 1, 0, 0, 0])
        facets = enclosing(np.vstack([strain - depth, strain + depth])).principal
        sides = facets[np.abs(facets.sum(axis=1)) < 1e-6 * np.abs(facets).max(axis=1)]
        ends = _inverse_bounds(log_J)[:, None] * np.ones(3)
        region = replace(region, principal=np.vstack([sides, ends]))
    if axial:
        region = replace(
            region, axial=_inverse_bounds(np.log(np.linalg.norm(states[..., 2], axis=1)))
        )
    return region
