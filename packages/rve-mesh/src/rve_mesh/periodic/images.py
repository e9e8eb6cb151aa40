"""Check that the phases of an image continue across its faces, whose nodes always match."""

import numpy as np

from rve_mechanics.tensors import Floats
from rve_mesh.periodic.continuity import LEAST_CUT, NOT_CONTINUED, cut_warning

_FEWEST_LAYERS, _FEWEST_STEPS, _SHORTFALL = 8, 1.5, 0.7
"""At an offset face the interfaces rise less than in any layer inside: by at least 1.5 voxels, and
by 0.7 of the range of those layers. Both limits were set on shifted periodic images."""


def changes(phase: np.ndarray, axis: int, distance: int = 1) -> Floats:
    """Return the share of each layer that has another phase `distance` layers further on.

    The layers are normal to the `axis`, and the image is continued periodically.
    """
    others = tuple(np.delete(range(phase.ndim), axis))
    return np.asarray((phase != np.roll(phase, -distance, axis)).mean(axis=others))


def inclinations(phase: np.ndarray, axis: int) -> Floats:
    """Return how far the interfaces rise from each layer normal to the `axis` to the next.

    The result has the shape (other axes, layers). An interface that moves up by one voxel counts 1,
    and one that moves down counts −1. The first layer is compared with the last.
    """
    layers = np.moveaxis(phase, axis, 0)
    before, rises = np.roll(layers, 1, 0), []
    for other in range(1, phase.ndim):
        a, b = (np.moveaxis(image, other, -1) for image in (before, layers))
        falling, rising = a[..., 1:] != b[..., :-1], a[..., :-1] != b[..., 1:]
        rises.append((falling.view(np.int8) - rising).sum(axis=tuple(range(1, phase.ndim))) / 2)
    return np.array(rises)


def offset_axes(phase: np.ndarray) -> list[int]:
    """Return the axes along which interfaces rise inside the image, but not across its face.

    A cut through inclined layers or fibres does so if it misses their period by a voxel or two.
    """
    axes = set()
    for axis in (axis for axis, count in enumerate(phase.shape) if count >= _FEWEST_LAYERS):
        for rises in inclinations(phase, axis):
            face, inside = np.split(rises * np.sign(rises[1:].sum()), [1])
            shortfall = inside.min() - face[0]
            if inside.min() >= 0 and shortfall >= max(_SHORTFALL * np.ptp(inside), _FEWEST_STEPS):
                axes.add(axis)
    return sorted(axes)


def image_discontinuity(phase: np.ndarray) -> str:
    """Return a warning if the phases of an image do not continue across its faces, or else ''."""
    shares = {axis: changes(phase, axis) for axis in range(phase.ndim)}
    faces = {axis: (own[-1], own[:-1]) for axis, own in shares.items() if own[-1] > LEAST_CUT}
    if (warning := cut_warning(faces)) or not (offset := offset_axes(phase)):
        return warning
    return (
        f"{NOT_CONTINUED}: inclined interfaces are offset by a voxel or two across "
        f"{' and '.join(f'X{axis + 1}' for axis in offset)}. Take a whole period, or as large a "
        "part as you can."
    )
