"""Short fibres, as an image."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mesh.generators.images import REACH, check_thickness, image_of, level_for
from rve_mesh.generators.keys import Voxelled
from rve_mesh.remarks import note, warn

Share = Annotated[float, Field(ge=0, le=1)]
_LONGEST, _THICKEST, _FEWEST = 0.9, 0.15, 6  # the default length, diameter and count of the fibres
_VOXELS_ACROSS = 5  # a fibre's diameter, by default


class ShortFibres(Voxelled):
    """The keys of `short-fibres`."""

    aspect: float = Field(ge=1, le=200)
    orientation: tuple[Share, Share, Share] = (1 / 3, 1 / 3, 1 / 3)
    count: int | None = Field(default=None, ge=1, le=10_000)
    gap: float = Field(default=0.1, ge=0.01, le=10)

    @field_validator("orientation")
    @classmethod
    def _sums_to_one(cls, diagonal: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(diagonal) - 1) > 0.0151:
            raise ValueError("give a11, a22 and a33, whose sum is 1, such as [0.7, 0.2, 0.1].")
        return tuple(entry / sum(diagonal) for entry in diagonal)

    def size(self) -> tuple[int, float]:
        """Return the number of fibres, and the diameter at which they fill the fraction."""
        diameter, slenderness = min(_LONGEST / self.aspect, _THICKEST), math.pi / 4 * self.aspect
        count = self.count or max(_FEWEST, math.ceil(self.fraction / slenderness / diameter**3))
        return count, (self.fraction / count / slenderness) ** (1 / 3)


def _radial_distances(
    centres: Floats, directions: Floats, length: float, radius: float, voxels: int
) -> Floats:
    """Return each voxel's distance, in radii, to the axis of the nearest cylinder beside it."""
    field, reach = np.full(voxels**3, np.inf), REACH * radius + 1 / voxels
    for centre, p in zip(centres, directions, strict=True):
        extent = length / 2 * np.abs(p) + reach
        low, high = (np.rint((centre + sign * extent) * voxels).astype(int) for sign in (-1, 1))
        steps = np.ix_(*map(np.arange, low, high))
        x, y, z = ((step + 0.5) / voxels - at for step, at in zip(steps, centre, strict=True))
        along = x * p[0] + y * p[1] + z * p[2]
        squares = x**2 + y**2 + z**2 - along**2
        near = np.nonzero((np.abs(along) <= length / 2) & (squares < reach**2))
        places = np.ravel_multi_index(tuple(low[:, None] + near), (voxels,) * 3, mode="wrap")
        np.minimum.at(field, places, np.sqrt(np.abs(squares[near])) / radius)
    return field.reshape(voxels, voxels, voxels)


def short_fibres(keys: ShortFibres) -> Grid:
    """Return the image of equal cylinders, `aspect` diameters long and `gap` diameters apart."""
    from rve_mesh.generators.rods import Rods, orientation_tensor  # slow to import

    count, diameter = keys.size()
    voxels = keys.voxels or 16 * math.ceil(_VOXELS_ACROSS / diameter / 16)
    keys.check_image(voxels)
    rods = Rods(keys.aspect * diameter, (1 + keys.gap) * diameter, np.array(keys.orientation))
    if rods.distance > 0.5 or not (packed := rods.pack(count, np.random.default_rng(keys.seed))):
        raise InputError(
            f"{count} fibres of this size and orientation do not fit in the box. Raise cell.count, "
            "or lower cell.fraction or cell.gap."
        )
    found = ", ".join(f"{entry:.3f}" for entry in orientation_tensor(packed[1]).diagonal())
    note(f"{len(packed[0])} fibres, {rods.length:.3g} long, with the orientation [{found}].")
    if len(packed[0]) < count:
        warn(f"only {len(packed[0])} of {count} fibres fit. Lower cell.gap or cell.fraction.")
    check_thickness("fibres", diameter, voxels, 3)
    field = _radial_distances(*packed, rods.length, diameter / 2, voxels)
    level = level_for(field, keys.fraction * len(packed[0]) / count)
    return image_of(keys, field, [level])
