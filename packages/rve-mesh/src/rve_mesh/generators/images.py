"""Draw generated cells as images: cut a periodic field at the level that gives the fraction."""

from collections.abc import Sequence

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mesh.generators.keys import Coated, Laminate, Pattern, Slab, Voxelled
from rve_mesh.remarks import note, warn

_FRACTION_TOLERANCE = 1e-3  # as a share of the box
REACH = 1.5  # an inclusion may grow to this multiple of its radius, to fill its fraction


def centres_of(count: int, edge: float = 1.0) -> Floats:
    """Return the centres of `count` voxels along an edge that begins at zero."""
    return (np.arange(count) + 0.5) * edge / count


def level_for(field: Floats, fraction: float) -> float:
    """Return the level below which a field fills this fraction of its voxels, or nearly so.

    Voxels with equal values stay on the same side, so that the image keeps the field's symmetry.
    """
    wanted = fraction * field.size
    level = float(np.partition(field, place := min(int(wanted), field.size - 1), axis=None)[place])
    if not np.isfinite(level):
        return float(field.max(where=np.isfinite(field), initial=0))
    below, above = level - 1e-6 * abs(level) - 1e-9, level + 1e-6 * abs(level) + 1e-9
    return min(below, above, key=lambda cut: abs(np.count_nonzero(field <= cut) - wanted))


def image_of(
    keys: Voxelled, field: Floats, levels: list[float], box: Sequence[float] = (1.0, 1.0, 1.0)
) -> Grid:
    """Return the image of a field, in a box with these edges that is centred on the origin.

    Voxels up to the first level get the tag 2, those up to a second level get 3, and the others
    get 1. The user is told which fraction was reached. Raises InputError if a tag gets no voxel.
    """
    tags = np.ones(field.shape, np.uint8)
    for tag, level in reversed(list(enumerate(levels, start=2))):
        tags[field <= level] = tag
    counts = np.bincount(tags.ravel(), minlength=len(levels) + 2)[1:]
    if not counts.all():
        raise InputError(f"cell.voxels is too low: no voxel has the tag {counts.argmin() + 1}.")
    reached = counts[1] / tags.size
    text = f"its {' × '.join(map(str, tags.shape))} voxels reach the fraction {reached:.4f}"
    if abs(reached - keys.fraction) > min(_FRACTION_TOLERANCE, 0.02 * keys.fraction):
        warn(f"{text}, and cell.fraction is {keys.fraction}.")
    else:
        note(f"{text}.")
    origin = np.pad(-np.array(box) / 2, (0, 3 - len(box)))
    return Grid(tags, np.divide(box, tags.shape).tolist(), origin.tolist(), keys.names())


def check_thickness(what: str, thickness: float, voxels: int, least: float) -> None:
    """Warn if a feature of this thickness, in a box of width one, is under `least` voxels thick."""
    if thickness * voxels < least:
        warn(
            f"its {what} are only {thickness * voxels:.1f} voxels thick, so the image draws them "
            f"badly. Raise cell.voxels to {int(np.ceil(least / thickness))} or more."
        )


def _extruded(keys: Pattern, field: Floats, box: list[float]) -> tuple[Floats, list[float]]:
    """Return the field and the box of a slab, if the keys ask for one, or else as they are."""
    if not keys.voxels or not isinstance(keys, Slab) or keys.plane:
        return field, box
    layers = keys.voxel_layers(keys.voxels)
    return field[..., None].repeat(layers, 2), [*box, keys.thickness or 1 / keys.voxels]


def balls_image(keys: Coated, box: Floats, centres: Floats, radii: Floats) -> Grid:
    """Return the image of discs or spheres of `radii` (n,) at `centres` (n, d) in a `box` (d,)."""
    assert keys.voxels
    shape = [round(edge * keys.voxels) for edge in box]
    distance = np.full(shape, np.inf)  # to the nearest centre, in its radii
    for centre, radius in zip(centres, radii, strict=True):
        offsets = [
            (centres_of(count, edge) - at + edge / 2) % edge - edge / 2
            for count, edge, at in zip(shape, box, centre, strict=True)
        ]
        reach = REACH * (1 + keys.coating) * radius + 1 / keys.voxels
        near = np.ix_(*(np.abs(along) < reach for along in offsets))
        squares = sum(along[some] ** 2 for along, some in zip(offsets, near, strict=True))
        distance[near] = np.minimum(distance[near], np.sqrt(squares) / radius)
    check_thickness("inclusions", 2 * float(radii.min()), keys.voxels, 3)
    if keys.coating:
        check_thickness("coatings", keys.coating * float(radii.min()), keys.voxels, 1)
    fractions = keys.fraction * keys.shells(np.ones(1))[0] ** len(box)
    field, edges = _extruded(keys, distance, box.tolist())
    return image_of(keys, field, [level_for(field, fraction) for fraction in fractions], edges)


def laminate_image(keys: Laminate, voxels: int) -> Grid:
    """Return the image of a laminate that is `voxels` wide."""
    # The layers lie a little off centre, so that one may have an odd number of voxels.
    across = np.abs((centres_of(voxels) + 0.1 / voxels) * keys.count % 1 - 0.5)
    field, box = _extruded(keys, np.tile(across[:, None], voxels), [1.0, 1.0])
    axes, level = keys.axes[: field.ndim], level_for(field, keys.fraction)
    return image_of(keys, field.transpose(axes), [level], [box[axis] for axis in axes])
