"""Turn an image into the grid of its phases: orient it, crop it, segment it, and coarsen it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_contracts.images import check_voxels
from rve_mechanics.grid import Grid
from rve_mesh.field_of_view import crop_in_circle, finite, segmented
from rve_mesh.keys import ImageKeys
from rve_mesh.padding import specimen_box
from rve_mesh.readers.image import Image, OrientedImage, oriented
from rve_mesh.readers.tagging import is_whole
from rve_mesh.remarks import note, warn

_MOST_PHASES = 100
_FRACTION_SHIFT = 0.05  # coarsening gets a warning if it changes a tag's volume by a larger share
_SLAB = 2**25  # voxels that are read at a time
_SAMPLE = 128  # voxels along each axis that are searched for padding
_PADDED = "a region at its boundary has one value, or the grey of air, so it seems to lie outside"

Region = list[range]
"""The indices of a box of voxels along each axis of the cell."""


def _times(counts: Sequence[int]) -> str:
    return " × ".join(map(str, counts))


def _cropped(shape: list[int], crop: Sequence[tuple[int, int]] | None) -> Region:
    """Return the voxels that `cell.crop` keeps. Raises InputError if it does not fit the image."""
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


def _voxel_counts(tags: np.ndarray) -> Counter[float]:
    """Return the number of voxels that have each tag."""
    counts = Counter[float]()
    for part in np.array_split(tags.ravel("K"), 1 + tags.size // 2**20):
        if part.dtype.kind in "bu" and part.itemsize <= 2:  # many times faster than sorting
            distinct = np.flatnonzero(numbers := np.bincount(part))
            numbers = numbers[distinct]
        else:
            distinct, numbers = np.unique(part, return_counts=True)
        counts.update(dict(zip(distinct.tolist(), numbers.tolist(), strict=True)))
    return counts


def coarsened(tags: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """Return the most frequent tag in each block of voxels. The `factors` must divide the shape.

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


def _report_fractions(fine: Counter[float], coarse: Counter[float]) -> None:
    """Say what coarsening does to the volume of each tag."""
    fractions = {tag: (fine[tag] / fine.total(), coarse[tag] / coarse.total()) for tag in fine}
    shifts = (f"{tag:g}: {a:.4f} to {b:.4f}" for tag, (a, b) in sorted(fractions.items()))
    say = warn if any(abs(b - a) > _FRACTION_SHIFT * a for a, b in fractions.values()) else note
    say(f"cell.coarsen takes the fractions of the tags from {listed(shifts)}.")


class _Scan:
    """The cropped part of an image, which is read once, slab by slab.

    Attributes:
        box: the voxels that the crop keeps.
        factors: the number of voxels that are merged along each axis.
        axis: the axis along which the file stores its planes.
    """

    def __init__(self, image: OrientedImage, keys: ImageKeys) -> None:
        self.image, self.keys = image, keys
        self.box = _cropped(image.shape, keys.crop)
        self.factors = [min(keys.coarsen, len(part)) for part in self.box]
        self.axis = image.order.index(0)

    def _check_inside(self, crop: Region) -> None:
        """Raise InputError, and suggest a crop, if the box reaches outside the specimen.

        `crop` is the part of the box in which no padding was found.
        """
        cause = _PADDED
        if circular := crop_in_circle(self.image, crop, self.keys.thresholds):
            if crop == self.box:
                crop, cause = circular, "its corners seem to lie outside the round outline of"
            pairs = zip(crop, circular, strict=True)
            crop = [range(max(a.start, b.start), min(a.stop, b.stop)) or b for a, b in pairs]
        elif crop == self.box:
            return
        raise InputError(
            f"{cause} the field of view or the specimen. That region would be solved as material. "
            f"A large box inside is crop = {[[part.start, part.stop] for part in crop]}: set that "
            "under [cell], or a part of it. If all of the image belongs to the cell, set "
            'corners = "keep".'
        )

    def _slabs(self) -> Iterator[np.ndarray]:
        """Yield the values of the box in slabs of whole blocks, in the order of the file.

        A grey scan is sampled on the way, and checked for padding after its last slab.
        """
        box, axis, checked = self.box, self.axis, self.keys.corners != "keep"
        if checked and not self.keys.thresholds:
            self._check_inside(box)
        lines = [np.linspace(p[0], p[-1], min(len(p), _SAMPLE)).round().astype(int) for p in box]
        sample = np.zeros([len(line) for line in lines], self.image.stored.dtype)
        layer = self.factors[axis] * math.prod(map(len, box)) // len(box[axis])
        height = self.factors[axis] * max(_SLAB // layer, 1)
        starts = range(0, len(box[axis]), height)
        for start in starts if self.image.steps[axis] > 0 else reversed(starts):
            slab = [*box[:axis], box[axis][start : start + height], *box[axis + 1 :]]
            values = self.image.read(slab)
            if checked and self.keys.thresholds:
                taken = list(map(np.isin, lines, slab))
                within = (x[t] - part[0] for x, t, part in zip(lines, taken, slab, strict=True))
                sample[np.ix_(*taken)] = values[np.ix_(*within)]
            if (whole := values.shape - np.mod(values.shape, self.factors)).all():
                yield values[tuple(map(slice, whole))]
        if checked and self.keys.thresholds:
            inner = specimen_box(sample := finite(sample), segmented(sample, self.keys.thresholds))
            kept = [line[part] for line, part in zip(lines, inner, strict=True)]
            self._check_inside([range(line[0], line[-1] + 1) for line in kept])

    def tags(self, labelled: bool) -> np.ndarray:
        """Return the segmented and coarsened voxels. Raises InputError.

        Unless the file is `labelled`, an image with very many values is taken for a grey one.
        """
        counts, extremes, parts = Counter[float](), [], []
        for values in self._slabs():
            extremes += [values.min(), values.max()]
            if not np.isfinite(extremes).all():
                continue  # it may be padding, which gets a better message
            counts.update(_voxel_counts(tags := segmented(values, self.keys.thresholds)))
            if not is_whole(np.array([*counts])) or (len(counts) > _MOST_PHASES and not labelled):
                raise InputError(
                    f"holds {len(counts)} different values, from {min(counts):g} to "
                    f"{max(counts):g}. Segment it into one whole number for each phase, or set "
                    "thresholds under [cell]."
                )
            parts.append(coarsened(tags, self.factors) if max(self.factors) > 1 else tags)
        if not np.isfinite(extremes).all():
            raise InputError("holds values that are not finite. Give every voxel a value.")
        thresholds = self.keys.thresholds
        if thresholds and (empty := set(range(len(thresholds) + 1)) - counts.keys()):
            raise InputError(
                f"cell.thresholds leave the tag {min(empty)} without a voxel. The values run from "
                f"{min(extremes):g} to {max(extremes):g}: choose thresholds between those."
            )
        tags = np.concatenate(parts if self.image.steps[self.axis] > 0 else parts[::-1], self.axis)
        sizes = [len(part) for part in self.box]
        if (taken := np.multiply(tags.shape, self.factors).tolist()) != sizes:
            warn(
                f"cell.coarsen does not divide its {_times(sizes)} voxels, so only the first "
                f"{_times(taken)} are taken."
            )
        if max(self.factors) > 1:
            _report_fractions(counts, _voxel_counts(tags))
        return tags


def image_grid(image: Image, keys: ImageKeys) -> Grid:
    """Return the grid of tags that the keys of a study make of an image. It is not yet mirrored.

    Raises InputError. An image that is too large is refused before any of it is read.
    """
    whole = oriented(image, keys.axes, keys.spacing, bool(keys.plane))
    scan = _Scan(whole, keys)
    shape = [len(part) // factor for part, factor in zip(scan.box, scan.factors, strict=True)]
    if keys.coarsen > 1 and max(shape) == 1:
        raise InputError(f"cell.coarsen = {keys.coarsen} leaves one voxel of it. Lower that.")
    check_voxels(
        math.prod(shape) * (2 ** len(shape) if keys.mirror else 1),
        f"The image has {_times(whole.shape)} voxels. Set crop or coarsen under [cell], or give "
        "them to `rve-mesh info` as --crop and --coarsen.",
    )
    tags, origin = scan.tags(image.labelled), np.zeros(3)
    origin[: tags.ndim] = whole.origin[: tags.ndim] + whole.spacing * [p[0] for p in scan.box]
    smallest = np.result_type(*(np.min_scalar_type(int(x)) for x in (tags.min(), tags.max())))
    tags = np.ascontiguousarray(tags, smallest if smallest.itemsize < 8 else np.int64)
    return Grid(tags, (whole.spacing * scan.factors).tolist(), origin.tolist())
