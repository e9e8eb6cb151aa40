"""Find the faces of a cell that disturb its material, and the part that they leave undisturbed.

A scan is a window into a material that has no period. Tying its faces cuts the features that cross
them, and mirroring bends the features there.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.periodic.continuity import NOT_CONTINUED
from rve_mesh.periodic.images import changes, inclinations, offset_axes
from rve_mesh.planning import CellPlan
from rve_mesh.remarks import remarks_on
from rve_mesh.solid.locating import elements_at

_SAMPLES = {2: 128, 3: 32}  # along each axis of a mesh, by its dimension
_SKIN, _RAMP = 0.04, 0.2
"""The weight is zero within 4 % of the edge from a face, and rises to one over the next 20 %."""
_AT_RIGHT_ANGLES = 0.25
"""The phases change less beside a plane of symmetry than elsewhere, by this factor at least."""


@dataclass(frozen=True)
class Window:
    """The part of a cell that its file holds, in a material that is not periodic.

    Attributes:
        box: the lower and upper corner of that part, (2, 3).
        axes: the axes whose faces disturb the material.
        mirrored: whether the rest of the cell consists of mirror images of that part.
        periodic_cell: the cell without the mirror images, if it is periodic already.
    """

    box: Floats
    axes: list[int]
    mirrored: bool
    periodic_cell: Cell | None = None

    def weights(self, points: Floats) -> Floats:
        """Return weights for points (n, 3): one in the middle, tiny at the faces, zero outside."""
        place = (points - self.box[0])[:, self.axes] / np.ptp(self.box, axis=0)[self.axes]
        depth = np.minimum(place, 1 - place)
        ramps = np.sin(np.pi / 2 * np.clip((depth - _SKIN) / _RAMP, 0, 1)) ** 2
        # A phase that lies only at the faces must not vanish.
        return np.asarray((ramps.prod(axis=1) + 1e-6) * (depth >= 0).all(axis=1))


def _phase_image(plan: CellPlan, cell: Cell, box: Floats) -> Integers:
    """Return an image of the phases in a `box` at the cell's lower corner, with −1 for void."""
    layout, d = cell.layout, cell.layout.dimension
    phase = plan.phases.of_elements(layout, voids_removed=True)
    edges = np.ptp(box, axis=0)[:d]
    if isinstance(layout, Grid):
        counts = np.round(edges / layout.spacing).astype(int)
        return layout.as_image(phase.astype(np.int16), -1)[tuple(map(slice, counts))]
    steps = (np.indices((_SAMPLES[d],) * d).reshape(d, -1).T + 0.49) / _SAMPLES[d]
    found = elements_at(layout, box[0] + np.pad(steps * edges, ((0, 0), (0, 3 - d))))
    return np.where(found < 0, -1, phase[found]).reshape((_SAMPLES[d],) * d)


def _cut_axes(image: Integers) -> list[int]:
    """Return the axes whose faces have more interface than the inner layers, beyond chance.

    One in a hundred small periodic images has a face that stands out a little. So one face must
    stand out far, or two must do so together, which leaves one in a thousand.
    """
    excess, deviations = np.zeros((2, image.ndim))
    for axis in range(image.ndim):
        shares = changes(image, axis)
        inside = shares[:-1][shares[:-1] > 0] if shares[:-1].any() else np.zeros(1)
        excess[axis] = shares[-1] / (inside.max() + 1e-9)
        deviations[axis] = (shares[-1] - inside.mean()) / (inside.std() + 1e-9)
    *_, second, first = np.sort(deviations)
    is_clear = excess.max() > 1.75 or first > 6 or (first > 3 and second > 1.5)
    return sorted({*np.flatnonzero(is_clear & (deviations > 1)).tolist(), *offset_axes(image)})


def _is_staircase(image: Integers, axis: int) -> bool:
    """Return whether slightly inclined interfaces only look flat, because voxels draw steps.

    Such interfaces all step in the same direction, one voxel at a time. The flat stretch at a face
    is then no longer than those inside, or the interface jumps back at the face. A curved interface
    that meets the face at a right angle is flattest there.
    """
    changed = changes(image, axis)[:-1] * image.size / image.shape[axis]
    if np.abs(inclinations(image, axis)[:, 1:].sum(axis=1)).max() <= 0.8 * changed.sum():
        return False
    first, *treads, last = np.diff([-1, *np.flatnonzero(changed), len(changed)])
    return max(first, last) <= max(treads, default=len(changed)) or axis in offset_axes(image)


def _is_symmetric(image: Integers, axis: int) -> bool:
    """Return whether the interfaces meet both faces at right angles, as in a quarter of a fibre."""
    distance = max(image.shape[axis] // 16, 1)
    inside = changes(image, axis, distance)[:-distance]
    is_flat = not len(inside) or inside[[0, -1]].max() <= _AT_RIGHT_ANGLES * inside.mean()
    return bool(is_flat) and not _is_staircase(image, axis)


def window_of(plan: CellPlan, cell: Cell) -> Window | None:
    """Return the `Window` of a cell that is cut from a material that is not periodic.

    The `cell` must have been built from the `plan`. The result is None if none of its faces
    disturbs the material.

    >>> from rve_contracts.study import read_study
    >>> from rve_mesh import plan_cell
    >>> plan = plan_cell(read_study("study.toml"))
    >>> window_of(plan, plan.build()) is None  # its layers continue across the faces
    True
    """
    if not plan.mirror:
        is_warned = any(NOT_CONTINUED in warning for warning in cell.warnings)
        cut = _cut_axes(_phase_image(plan, cell, cell.box)) if is_warned else []
        return Window(cell.box, cut, mirrored=False) if cut else None
    box = np.array([cell.box[0], cell.box.mean(axis=0)])
    image = _phase_image(plan, cell, box)
    if not (bent := [axis for axis in range(image.ndim) if not _is_symmetric(image, axis)]):
        return None
    plain = replace(plan, mirror=False)
    with suppress(InputError), remarks_on("", quiet=True, notes=False):
        layout = plain.layout()
        unmirrored, warning = plain.tied(layout, plain.phase_of_elements(layout))
        if not warning and not offset_axes(image):
            return Window(box, bent, True, unmirrored)
    return Window(box, bent, True)
