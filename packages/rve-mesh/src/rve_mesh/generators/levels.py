"""Cut a periodic field at the levels that give each phase its fraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mesh.remarks import note, warn

_NEAR_ENOUGH = 1e-3  # of the box, as for a mesh


def centres_of(count: int, edge: float = 1.0) -> Floats:
    """Those of so many voxels along an edge that begins at zero."""
    return (np.arange(count) + 0.5) * edge / count


def level_for(field: NDArray[Any], fraction: float) -> float:
    """The level up to which the field fills as nearly that fraction as ties allow.

    Voxels that a symmetry makes equal stay together, so that the image keeps the symmetry.
    """
    wanted = fraction * field.size
    level = float(np.partition(field, place := min(int(wanted), field.size - 1), axis=None)[place])
    if not np.isfinite(level):
        return float(field.max(where=np.isfinite(field), initial=0))
    below, above = level - 1e-6 * abs(level) - 1e-9, level + 1e-6 * abs(level) + 1e-9
    return min(below, above, key=lambda cut: abs(np.count_nonzero(field <= cut) - wanted))


def image_of(
    field: NDArray[Any],
    levels: Sequence[float],
    box: Sequence[float],
    names: dict[str, list[int]],
    fraction: float,
) -> Grid:
    """The tag 2 up to the first level, 3 up to a second, and 1 beyond, in a box round the origin.

    It says how much of the `fraction` of the tag 2 was reached. Raises InputError if none was.
    """
    tags = np.ones(field.shape, np.uint8)
    for tag, level in reversed(list(enumerate(levels, start=2))):
        tags[field <= level] = tag
    counts = np.bincount(tags.ravel(), minlength=len(levels) + 2)[1:]
    if not counts.all():
        raise InputError(f"cell.voxels is too low: no voxel has the tag {counts.argmin() + 1}.")
    size, reached = " × ".join(map(str, tags.shape)), counts[1] / tags.size
    if abs(reached - fraction) > min(_NEAR_ENOUGH, 0.02 * fraction):
        warn(
            f"its {size} voxels reach the fraction {reached:.4f}, and cell.fraction is {fraction}."
        )
    else:
        note(f"its {size} voxels reach the fraction {reached:.4f}.")
    origin = np.pad(-np.array(box) / 2, (0, 3 - len(box)))
    return Grid(tags, np.divide(box, tags.shape).tolist(), origin.tolist(), names)


def check_thickness(what: str, thickness: float, voxels: int, least: float) -> None:
    """Warn if a feature of this thickness, in a box one wide, has too few voxels across."""
    if thickness * voxels < least:
        warn(
            f"its {what} are only {thickness * voxels:.1f} voxels thick, so the image draws them "
            f"badly. Raise cell.voxels to {int(np.ceil(least / thickness))} or more."
        )
