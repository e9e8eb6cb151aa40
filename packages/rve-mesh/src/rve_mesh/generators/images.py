"""Balls and layers as images."""

from collections.abc import Sequence

import numpy as np

from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mesh.generators.keys import Coated, Laminate, Pattern, Slab
from rve_mesh.generators.levels import centres_of, check_thickness, image_of, level_for

_REACH = 1.5  # in radii: no ball grows further to fill its fraction


def _finished(keys: Pattern, field: Floats, fractions: Sequence[float], box: list[float]) -> Grid:
    """A cross-section becomes a slab, unless the cell is plane."""
    assert keys.voxels
    if isinstance(keys, Slab) and not keys.plane:
        layers = keys.voxel_layers(keys.voxels)
        field, box = field[..., None].repeat(layers, 2), [*box, keys.thickness or 1 / keys.voxels]
    if isinstance(keys, Laminate):
        order = (
            [keys.normal - 1, 2 - keys.normal] if keys.plane else np.roll(range(3), keys.normal - 1)
        )
        field, box = field.transpose(order), [box[axis] for axis in order]
    levels = [level_for(field, fraction) for fraction in fractions]
    return image_of(field, levels, box, keys.names(), keys.fraction)


def balls_image(keys: Coated, box: Floats, centres: Floats, radii: Floats) -> Grid:
    """Discs or spheres of these `radii` (n,) at `centres` (n, d), in a periodic `box` (d,)."""
    assert keys.voxels
    shape = [round(edge * keys.voxels) for edge in box]
    distance = np.full(shape, np.inf)  # to the nearest centre, in its radii
    for centre, radius in zip(centres, radii, strict=True):
        offsets = [
            (centres_of(count, edge) - at + edge / 2) % edge - edge / 2
            for count, edge, at in zip(shape, box, centre, strict=True)
        ]
        reach = _REACH * (1 + keys.coating) * radius + 1 / keys.voxels
        near = np.ix_(*(np.abs(along) < reach for along in offsets))
        squares = sum(along[some] ** 2 for along, some in zip(offsets, near, strict=True))
        distance[near] = np.minimum(distance[near], np.sqrt(squares) / radius)
    check_thickness("inclusions", 2 * float(radii.min()), keys.voxels, 3)
    if keys.coating:
        check_thickness("coatings", keys.coating * float(radii.min()), keys.voxels, 1)
    fractions = keys.fraction * keys.shells(np.ones(1))[0] ** len(box)
    return _finished(keys, distance, fractions.tolist(), box.tolist())


def laminate_image(keys: Laminate) -> Grid:
    assert keys.voxels
    # A little off centre, so that a layer may have an odd number of voxels.
    across = np.abs((centres_of(keys.voxels) + 0.1 / keys.voxels) * keys.count % 1 - 0.5)
    return _finished(keys, np.tile(across[:, None], keys.voxels), [keys.fraction], [1.0, 1.0])
