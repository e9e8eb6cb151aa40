"""From an image to the grid of its phases: orient it, crop it, segment it, and coarsen it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed
from rve_contracts.images import check_voxels
from rve_mechanics.grid import Grid
from rve_mesh.field_of_view import crop_in_circle, finite
from rve_mesh.padding import specimen_box
from rve_mesh.readers.image import Image, OrientedImage, oriented
from rve_mesh.readers.tagging import is_whole
from rve_mesh.remarks import note, warn

_MOST_PHASES = 100
_FRACTION_SHIFT = 0.05
"""Of a tag's own volume: coarsening that changes it by more gets a warning."""
_SLAB = 2**25  # voxels that are read at a time
_SAMPLE = 128  # voxels along each axis that are searched for padding


@dataclass(frozen=True)
class ImageOptions:
    """The keys of `[cell]` that bear on an image."""

    axes: str | None = None
    spacing: Sequence[float] | None = None
    thresholds: Sequence[float] = ()
    coarsen: int = 1
    plane: bool | None = None
    mirror: bool = False
    crop: Sequence[tuple[int, int]] | None = None
    corners: str = "keep"


def _times(counts: Sequence[int]) -> str:
    return " × ".join(map(str, counts))


def _cropped(shape: list[int], crop: Sequence[tuple[int, int]] | None) -> list[range]:
    """The numbers of the voxels that are kept along each axis. Raises InputError."""
    if crop is None:
        return [range(count) for count in shape]
    spans = [*crop, (0, 1)][:3]  # a flat image is one voxel thick
    for axis, (_, stop), count in zip("xyz", spans, [*shape, 1], strict=False):
        if stop > count:
            raise InputError(
                f"cell.crop ends at {stop} along {axis}, and the image has {_times(shape)} voxels "
                f"along {', '.join('xyz'[: len(shape)])}. Keep the crop inside it."
            )
    if len(crop) == 2 and shape[2:] > [1]:
        raise InputError(f"has {_times(shape)} voxels. Give cell.crop a third pair, for z.")
    return [range(*span) for span in spans[: len(shape)]]


def _slabs(image: OrientedImage, box: list[range], factors: list[int]) -> Iterator[list[range]]:
    """Parts of the `box` that hold whole blocks, in the order in which the file stores them."""
    axis = image.order.index(0)
    layer = factors[axis] * math.prod(map(len, box)) // len(box[axis])
    height = factors[axis] * max(_SLAB // layer, 1)
    starts = range(0, len(box[axis]), height)
    for start in starts if image.steps[axis] > 0 else reversed(starts):
        yield [part[start : start + height] if k == axis else part for k, part in enumerate(box)]


def _voxel_counts(tags: NDArray[Any]) -> Counter[Any]:
    """The number of voxels with each tag."""
    counts = Counter[Any]()
    for part in np.array_split(tags.ravel("K"), 1 + tags.size // 2**20):
        if part.dtype.kind in "bu" and part.itemsize <= 2:  # many times faster than sorting
            distinct = np.flatnonzero(numbers := np.bincount(part))
            numbers = numbers[distinct]
        else:
            distinct, numbers = np.unique(part, return_counts=True)
        counts.update(dict(zip(distinct.tolist(), numbers.tolist(), strict=True)))
    return counts


def segmented(values: NDArray[Any], thresholds: Sequence[float]) -> NDArray[Any]:
    """Each voxel's tag: the number of thresholds that its value reaches, or else that value."""
    if not thresholds:
        return values
    tags = np.zeros_like(values, np.min_scalar_type(len(thresholds)))
    for threshold in thresholds:
        tags += values >= threshold
    return tags


def _unpadded(image: OrientedImage, box: list[range], thresholds: Sequence[float]) -> list[range]:
    """A large part of the grey `box` without padding or air."""
    numbers = [np.linspace(p[0], p[-1], min(len(p), _SAMPLE)).round().astype(int) for p in box]
    values = np.zeros([len(line) for line in numbers], image.stored.dtype)
    for slab in _slabs(image, box, [1] * len(box)):
        taken = [np.isin(line, part) for line, part in zip(numbers, slab, strict=True)]
        within = (line[t] - part[0] for line, t, part in zip(numbers, taken, slab, strict=True))
        values[np.ix_(*taken)] = image.read(slab)[np.ix_(*within)]
    inner = specimen_box(values := finite(values), segmented(values, thresholds))
    return [range(x[part][0], x[part][-1] + 1) for x, part in zip(numbers, inner, strict=True)]


def _check_inside(image: OrientedImage, box: list[range], thresholds: Sequence[float]) -> None:
    """Raise InputError, with a crop that fits, if the `box` reaches outside the specimen."""
    crop = _unpadded(image, box, thresholds) if thresholds else box
    cause = "a region at its boundary has one value, or the grey of air, so it seems to lie outside"
    if circular := crop_in_circle(image, crop, partial(segmented, thresholds=thresholds)):
        if crop == box:
            crop, cause = circular, "its corners seem to lie outside the round outline of"
        pairs = zip(crop, circular, strict=True)
        crop = [range(max(a.start, b.start), min(a.stop, b.stop)) or b for a, b in pairs]
    elif crop == box:
        return
    raise InputError(
        f"{cause} the field of view or the specimen. That region would be solved as material. A "
        f"large box inside is crop = {[[part.start, part.stop] for part in crop]}: set that under "
        '[cell], or a part of it. If all of the image belongs to the cell, set corners = "keep".'
    )


def _check_tags(counts: Counter[Any], labelled: bool) -> None:
    if not is_whole(np.array(list(counts))) or (len(counts) > _MOST_PHASES and not labelled):
        raise InputError(
            f"holds {len(counts)} different values, from {min(counts):g} to {max(counts):g}. "
            "Segment it into one whole number for each phase, or set thresholds under [cell]."
        )


def coarsened(tags: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    """The most frequent tag in each block of voxels. The shape is a multiple of the `factors`.

    A tie goes to the tag that comes first in its block, which favours no phase.
    """
    shape, size, d = np.floor_divide(tags.shape, factors), math.prod(factors), tags.ndim
    split = tags.reshape(np.column_stack([shape, factors]).ravel())
    blocks = split.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2)).reshape(-1, size)
    distinct = np.array(list(_voxel_counts(blocks)), tags.dtype)
    winner, best = blocks[:, 0], np.zeros(len(blocks), np.int64)
    # The candidates are whichever are fewer: the tags of the image, or the voxels of a block.
    for candidate in distinct if len(distinct) < size else blocks.T:
        votes = blocks == np.reshape(candidate, (-1, 1))
        score = np.count_nonzero(votes, axis=1) * size - votes.argmax(axis=1)
        winner, best = np.where(score > best, candidate, winner), np.maximum(score, best)
    return winner.reshape(shape)


def _report_fractions(fine: Counter[Any], coarse: Counter[Any]) -> None:
    """Say what coarsening does to the volume of each tag."""
    fractions = {tag: (fine[tag] / fine.total(), coarse[tag] / coarse.total()) for tag in fine}
    shifts = (f"{tag:g}: {a:.4f} to {b:.4f}" for tag, (a, b) in sorted(fractions.items()))
    say = warn if any(abs(b - a) > _FRACTION_SHIFT * a for a, b in fractions.values()) else note
    say(f"cell.coarsen takes the fractions of the tags from {listed(shifts)}.")


def _tags(
    image: OrientedImage,
    box: list[range],
    factors: list[int],
    thresholds: Sequence[float],
    labelled: bool,
) -> NDArray[Any]:
    """The segmented and coarsened voxels of the `box`, read slab by slab. Raises InputError."""
    counts, extremes, parts = Counter[Any](), [], []
    axis = image.order.index(0)
    for slab in _slabs(image, box, factors):
        values = image.read(slab)
        extremes += [values.min(), values.max()]
        if not np.isfinite(extremes).all():
            raise InputError("holds values that are not finite. Give every voxel a value.")
        counts.update(_voxel_counts(tags := segmented(values, thresholds)))
        _check_tags(counts, labelled)
        parts.append(coarsened(tags, factors) if max(factors) > 1 else tags)
    if thresholds and (empty := set(range(len(thresholds) + 1)) - counts.keys()):
        raise InputError(
            f"cell.thresholds leave the tag {min(empty)} without a voxel. The values run from "
            f"{min(extremes):g} to {max(extremes):g}: choose thresholds between those."
        )
    tags = np.concatenate(parts if image.steps[axis] > 0 else parts[::-1], axis)
    if max(factors) > 1:
        _report_fractions(counts, _voxel_counts(tags))
    return tags


def image_grid(image: Image, options: ImageOptions) -> Grid:
    """The grid of an image, not yet mirrored.

    Raises InputError. An image that is too large is refused before any of it is read.
    """
    whole = oriented(image, options.axes, options.spacing, bool(options.plane))
    box = _cropped(whole.shape, options.crop)
    counts = [len(part) for part in box]
    factors = [min(options.coarsen, count) for count in counts]
    shape = [count // factor for count, factor in zip(counts, factors, strict=True)]
    if options.coarsen > 1 and max(shape) == 1:
        raise InputError(f"cell.coarsen = {options.coarsen} leaves one voxel of it. Lower that.")
    check_voxels(
        math.prod(shape) * (2 ** len(shape) if options.mirror else 1),
        f"The image has {_times(whole.shape)} voxels. Set crop or coarsen under [cell], or give "
        "them to `rve-mesh info` as --crop and --coarsen.",
    )
    if options.corners != "keep":
        _check_inside(whole, box, options.thresholds)
    if (taken := np.multiply(shape, factors).tolist()) != counts:
        warn(
            f"cell.coarsen does not divide its {_times(counts)} voxels, so only the first "
            f"{_times(taken)} are taken."
        )
    box = [part[:count] for part, count in zip(box, taken, strict=True)]
    tags = _tags(whole, box, factors, options.thresholds, image.labelled)
    origin = np.zeros(3)
    origin[: len(box)] = whole.origin[: len(box)] + whole.spacing * [part[0] for part in box]
    smallest = np.result_type(*(np.min_scalar_type(int(x)) for x in (tags.min(), tags.max())))
    tags = np.ascontiguousarray(tags, smallest if smallest.itemsize < 8 else np.int64)
    return Grid(tags, (whole.spacing * factors).tolist(), origin.tolist())
