"""Place discs or spheres at random in the periodic unit box, so that they mesh well."""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from rve_mechanics.tensors import Floats

_ATTEMPTS = 12
_ANGLES = np.linspace(0, np.pi, 49)
_SEAM = np.column_stack([np.sin(_ANGLES), 0 * _ANGLES, np.cos(_ANGLES)])


def _overlap(flat: Floats, radii: Floats) -> tuple[float, Floats]:
    """Return the sum of the squared overlaps, and its gradient with respect to the centres."""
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
    """Return centres (n, dimension) for balls of these radii that do not overlap, or None.

    Random centres are pushed apart until the overlaps vanish. That reaches fractions at which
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
    """Return how far the nearest surface is from touching a face, edge or corner, in its radii."""
    to_face = np.minimum(centres, 1 - centres)
    subsets = np.array(list(product((0, 1), repeat=centres.shape[1]))[1:])
    distances = np.sqrt(to_face**2 @ subsets.T)
    return float(np.abs(distances[:, :, None] / shells[:, None, :] - 1).min())


def clear_of_faces(centres: Floats, shells: Floats, rng: np.random.Generator) -> Floats:
    """Shift the centres so that no surface, of radii `shells` (n, k), grazes the box.

    A grazing surface makes slivers of elements. The shift leaves the composite as it is.
    """
    best, clearance = centres, -1.0
    for shift in rng.random((4000, centres.shape[1])):
        moved = (centres + shift) % 1
        if (found := _clearance(moved, shells)) > clearance:
            best, clearance = moved, found
        if clearance > 0.25:
            break
    return best


def _seam_clearance(offsets: Floats) -> Floats:
    """Return how far each seam is from ending on a face, touching one, or meeting a box's edge.

    `offsets` (seams, points, 3) are the distances of their points from the nearest faces.
    """
    ends = offsets[:, [0, -1]]
    turning = np.stack([offsets.min(axis=1), offsets.max(axis=1)], axis=1)
    to_edges = np.hypot(offsets, np.roll(offsets, 1, axis=2))
    return np.abs(np.concatenate([ends, turning, to_edges], axis=1)).min(axis=(1, 2))


def best_turn(centre: Floats, radii: Floats) -> Floats:
    """Return the rotation vector that keeps the seams of concentric spheres clear of the faces.

    A sphere of gmsh has a seam from pole to pole, which the mesh must follow. Where the seam grazes
    a face of the box, needles of elements lie between the two. In rubber they take a hundred times
    the stress of their neighbours.
    """
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    seams, offset = _SEAM @ turns.as_matrix().mT, (centre + 0.5) % 1 - 0.5
    clearance = np.min([_seam_clearance(offset + radius * seams) for radius in radii], axis=0)
    return turns.as_rotvec()[clearance.argmax()]
