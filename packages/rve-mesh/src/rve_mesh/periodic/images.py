"""Make an image a periodic cell. Its faces always match, so only its phases need checking."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from rve_contracts.cell import GridCell
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Booleans, Floats
from rve_mesh.periodic.connectivity import Bodies, joined_across_faces
from rve_mesh.periodic.continuity import LEAST, NOT_CONTINUED, cut_warning, is_cut
from rve_mesh.repair import place

_FEWEST_LAYERS, _FEWEST_STEPS, _SHORTFALL = 8, 1.5, 0.7
"""The interfaces at an offset face rise by less than those of any layer inside: by so many voxels,
and by this share of the range of those layers. Both were set on shifted periodic images."""


def mirrored_image(grid: Grid) -> Grid:
    """Eight copies of an image, or four of a plane one, joined at its upper faces."""
    return replace(grid, image=np.pad(grid.image, [(0, n) for n in grid.shape], "symmetric"))


def one_body_of_image(grid: Grid, solid: Booleans, drop: bool) -> Booleans:
    """The `solid` voxels, in the image's shape, without the islands if `drop`.

    Raises InputError unless faces join them into one body.
    """
    part, count = ndimage.label(solid)
    links = [np.zeros((0, 3), dtype=np.int64)]
    for axis in (axis for axis, length in enumerate(grid.shape) if length > 1):
        upper, lower = part.take(-1, axis).ravel(), part.take(0, axis).ravel()
        pairs = np.column_stack([upper, lower, np.full(len(upper), axis)])
        links.append(pairs[(upper > 0) & (lower > 0)])
    body_of_part, endless = joined_across_faces(count + 1, np.concatenate(links))

    def locate(voxel: int) -> str:
        centre = np.add(np.unravel_index(voxel, grid.shape), 0.5)[None]
        return f"the tag {grid.image.flat[voxel]} near {place(grid.positions(centre)[0])}"

    volume = float(np.prod(grid.spacing))
    bodies = Bodies(body_of_part.astype(np.int32)[part.ravel()], endless, solid.ravel())
    kept = bodies.main(
        lambda: (np.where(solid.ravel(), volume, 0.0), volume * solid.size), locate, drop
    )
    return kept.reshape(grid.shape)


def inclinations(phase: NDArray[Any], axis: int) -> Floats:
    """How far the interfaces rise between the layers across an `axis`: (other axes, layers).

    An interface that moves up by one voxel counts 1, and one that moves down −1. The first layer
    is compared with the last.
    """
    layers = np.moveaxis(phase, axis, 0)
    before, rises = np.roll(layers, 1, 0), []
    for other in range(1, phase.ndim):
        a, b = (np.moveaxis(image, other, -1) for image in (before, layers))
        falling, rising = a[..., 1:] != b[..., :-1], a[..., :-1] != b[..., 1:]
        rises.append((falling.view(np.int8) - rising).sum(axis=tuple(range(1, phase.ndim))) / 2)
    return np.array(rises)


def offset_axes(phase: NDArray[Any]) -> list[int]:
    """The axes along which interfaces rise inside the image, but step back or stall at its face.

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


def image_discontinuity(phase: NDArray[Any]) -> str:
    """A warning if the phases of an image do not continue across its faces; or ''."""
    cuts, offset = {}, offset_axes(phase)
    for axis in range(phase.ndim):
        others = tuple(np.delete(range(phase.ndim), axis))
        cut, *inside = (phase != np.roll(phase, 1, axis)).mean(axis=others)
        planes = np.array([share for share in inside if share] or [0.0])
        if cut > LEAST and is_cut(cut, planes):
            cuts[axis] = cut, planes.max()
    if offset and not cuts:
        return (
            f"{NOT_CONTINUED}: inclined interfaces are offset by a voxel or two across "
            f"{' and '.join(f'X{axis + 1}' for axis in offset)}. Take a whole period, or as large "
            "a part as you can."
        )
    return cut_warning(cuts)


def image_cell(grid: Grid, solid: Booleans, drop_islands: bool) -> GridCell:
    """The `solid` voxels (e,) of a whole image, as a cell. Raises InputError."""
    if solid.all():
        return GridCell(grid)
    kept = one_body_of_image(grid, solid.reshape(grid.shape), drop_islands)
    return GridCell(replace(grid, kept=kept))
