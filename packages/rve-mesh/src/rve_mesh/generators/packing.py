"""Seeded random packings of discs or spheres in the periodic unit box."""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from rve_mechanics.tensors import Floats

_ATTEMPTS = 12


def _overlap(flat: Floats, radii: Floats) -> tuple[float, Floats]:
    """The sum of squared overlaps and its gradient."""
    centres = flat.reshape(len(radii), -1)
    tree = KDTree(centres % 1 % 1, boxsize=1)
    a, b = tree.query_pairs(2 * radii.max(), output_type="ndarray").T
    offset = (centres[a] - centres[b] + 0.5) % 1 - 0.5
    distance = np.linalg.norm(offset, axis=1)
    depth = np.maximum(radii[a] + radii[b] - distance, 0)
    repulsion = (2 * depth / np.maximum(distance, 1e-12))[:, None] * offset
    gradient = np.zeros_like(centres)
    np.subtract.at(gradient, a, repulsion)
    np.add.at(gradient, b, repulsion)
    return float(depth @ depth), gradient.ravel()


def pack(radii: Floats, dimension: int, rng: np.random.Generator) -> Floats | None:
    """Centres (n, dimension) of balls that do not overlap, or None if none were found.

    Random centres are pushed apart until the overlaps vanish, which reaches fractions where
    placing one ball after another jams.
    """
    if radii.max() >= 0.5:
        return None
    for _ in range(_ATTEMPTS):
        start = rng.random(len(radii) * dimension)
        options = {"maxiter": 2000, "ftol": 0, "gtol": 1e-12}
        found = minimize(_overlap, start, (radii * 1.002,), "L-BFGS-B", True, options=options)
        if _overlap(found.x, radii)[0] == 0:
            return found.x.reshape(-1, dimension) % 1
    return None


def _clearance(centres: Floats, shells: Floats) -> float:
    """How far the nearest surface is from touching a face, edge or corner, over its radius."""
    to_face = np.minimum(centres, 1 - centres)
    subsets = np.array(list(product((0, 1), repeat=centres.shape[1]))[1:])
    distances = np.sqrt(to_face**2 @ subsets.T)
    return float(np.abs(distances[:, :, None] / shells[:, None, :] - 1).min())


def clear_of_faces(centres: Floats, shells: Floats, rng: np.random.Generator) -> Floats:
    """Shift the pattern so that no surface, of radii `shells` (n, k), grazes the box.

    A grazing surface makes slivers; the shift leaves the composite as it is.
    """
    best, clearance = centres, -1.0
    for shift in rng.random((4000, centres.shape[1])):
        moved = (centres + shift) % 1
        if (found := _clearance(moved, shells)) > clearance:
            best, clearance = moved, found
        if clearance > 0.25:
            break
    return best
