"""Find the elements in which points lie."""

import numpy as np
from scipy.spatial import KDTree

from rve_mechanics.elements import Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers

_BATCH = 2000  # elements at a time, which bounds the memory
_BULGE = 0.15  # a curved element may reach beyond its nodes by this share of its size


def _inside(element: Element, X: Floats, points: Floats) -> Booleans:
    """Return whether each point (n, d) lies in its element, whose nodes are X (n, k, d).

    Newton's method solves N(ξ) X = x for the reference coordinates ξ.
    """
    size = np.ptp(X, axis=1)
    X, points = (X - X[:, :1]) / size[:, None], (points - X[:, 0]) / size
    xi = np.tile(element.centre, (len(points), 1))
    residual, moving = np.empty_like(points), np.arange(len(points))
    for iteration in range(12):
        at = xi[moving] if iteration else element.centre[None]
        residual[moving] = points[moving] - (element.values(at)[:, None] @ X[moving])[:, 0]
        jacobian = element.gradients(at) @ X[moving]
        jacobian[np.abs(np.linalg.det(jacobian)) < 1e-14] = np.eye(element.dimension)
        step = np.linalg.solve(jacobian.mT, residual[moving, :, None])[..., 0]
        xi[moving] = np.clip(at + step, -0.5, 1.5)
        moving = moving[np.abs(xi[moving] - at).max(axis=1) > 1e-8]
        if not len(moving):
            break
    arrived = np.abs(residual).max(axis=1) < 1e-6
    return arrived & (element.heights(xi).max(axis=1) < 1e-6)


def elements_at(mesh: Mesh, points: Floats) -> Integers:
    """Return for each of the points (n, 3) an element that contains it, or −1 if none does."""
    found, d = np.full(len(points), -1), mesh.dimension
    for block in mesh.blocks:
        X = mesh.nodes[block.connectivity, :d]
        size = np.ptp(X, axis=1)
        centre = X.min(axis=1) + size / 2
        reach = size * (0.5 + 1e-6 + _BULGE * (block.element.degree - 1))
        unit = np.median(size, axis=0)  # so that long elements do not search wide
        tree = KDTree(points[:, :d] / unit)
        for start in range(0, len(X), _BATCH):
            batch = slice(start, start + _BATCH)
            radii = (reach[batch] / unit).max(axis=1)
            near = tree.query_ball_point(centre[batch] / unit, radii, p=np.inf)
            rows = start + np.repeat(np.arange(len(near)), [len(hits) for hits in near])
            hits = np.concatenate(near).astype(np.int64)
            boxed = (np.abs(points[hits, :d] - centre[rows]) <= reach[rows]).all(axis=1)
            if boxed.any():
                rows, hits = rows[boxed], hits[boxed]
                inside = _inside(block.element, X[rows], points[hits, :d])
                found[hits[inside]] = block.rows.start + rows[inside]
    return found
