"""Turn the seams of spheres away from the faces of the box.

A sphere of gmsh has a seam from pole to pole, which the mesh must follow. Where that grazes a face,
needles of elements lie between the two, and in rubber they take a hundred times the stress round
them.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from rve_mechanics.tensors import Floats

_ANGLES = np.linspace(0, np.pi, 49)
_SEAM = np.column_stack([np.sin(_ANGLES), 0 * _ANGLES, np.cos(_ANGLES)])


def _clearance(offsets: Floats) -> Floats:
    """How far each seam is from ending on a face, touching one, or meeting an edge of the box.

    `offsets` (seams, points, 3) are those of their points from the nearest faces.
    """
    ends = offsets[:, [0, -1]]
    turning = np.stack([offsets.min(axis=1), offsets.max(axis=1)], axis=1)
    to_edges = np.hypot(offsets, np.roll(offsets, 1, axis=2))
    return np.abs(np.concatenate([ends, turning, to_edges], axis=1)).min(axis=(1, 2))


def best_turn(box: Floats, centre: Floats, radii: Floats) -> Floats:
    """The rotation vector that takes the seams of concentric spheres farthest from trouble."""
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4)))
    seams, offset = _SEAM @ turns.as_matrix().mT, (centre + box / 2) % box - box / 2
    clearance = np.min([_clearance(offset + radius * seams) for radius in radii], axis=0)
    return turns.as_rotvec()[clearance.argmax()]
