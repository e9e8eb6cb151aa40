"""Find what surrounds the specimen in a grey scan, whatever its shape: padding, or noisy air.

Padding has one exact value where all else has noise, and air has a grey of its own. A phase may
look like either, for instance if it is clipped to black. But a phase also occurs inside the scan,
or is entangled with the rest, or leaves only one other phase. The limits were set on grey pictures
of generated cells, with and without clipping and uneven brightness.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import ndimage

from rve_mechanics.tensors import Booleans
from rve_mesh.readers.stored import Box

_SIZEABLE = 0.005  # the smallest share of a scan that counts as padding; less than one slice
_SPECK, _BLUR = 12, 4  # voxels: the volume of a speck of noise, and the width of an edge
_TRACE = 0.001  # a tag with a smaller share of the scan may be noise


def corner_greys(values: np.ndarray) -> Iterator[tuple[float, float, float]]:
    """Yield the lowest, middle and highest grey of each corner in the x-y plane.

    The range covers about four standard deviations of the noise to either side.
    """
    size = max(2, min(values.shape[:2]) // 16)
    for corner in product((slice(size), slice(-size, None)), repeat=2):
        low, middle, high = np.quantile(values[corner].astype(float), [0.05, 0.5, 0.95])
        yield low - 0.7 * (high - low), middle, high + 0.7 * (high - low)


def _faces(image: np.ndarray) -> np.ndarray:
    """Return the values on the boundary of an image."""
    axes = (axis for axis, count in enumerate(image.shape) if count > 1)
    return np.concatenate([image.flat[:1], *(image.take([0, -1], axis).ravel() for axis in axes)])


def _free_box(outside: Booleans) -> Box:
    """Return a large box that has no voxel that is `outside`. It may be empty.

    The box shrinks by one layer at a time, on the side that has the largest share of such voxels.
    """
    ends = np.array([(0, count) for count in outside.shape])
    sides = list(product(range(outside.ndim), (0, 1)))

    def share(axis: int, layer: int) -> float:
        box = (layer if k == axis else slice(*pair) for k, pair in enumerate(ends))
        return float(outside[tuple(box)].mean())

    while np.diff(ends).all():
        worst, axis, upper = max((share(k, ends[k, up] - up), k, up) for k, up in sides)
        if not worst:
            for k, up in sides:  # layers that were removed early may be free by now
                while 0 <= (layer := ends[k, up] + up - 1) < outside.shape[k]:
                    if share(k, layer):
                        break
                    ends[k, up] += 2 * up - 1
            break
        ends[axis, upper] += 1 - 2 * upper
    return tuple(slice(*pair) for pair in ends)


def _is_noisy(values: np.ndarray, step: float) -> bool:
    """Return whether a specimen has noise, and is not a smooth field that fades into a constant.

    White noise changes the sign of its slope at two voxels in three. Filtered noise does so as
    seldom as a smooth field. It is then recognized by a large `step`, which is the change of the
    grey value at the border of the specimen.
    """
    lines = np.moveaxis(values, np.argmax(values.shape), 0).astype(float)
    slopes = np.sign(np.diff(lines, axis=0))
    if len(np.unique(lines)) <= 16 or np.mean(slopes != 0) < 0.3:
        return False
    return bool(np.mean(slopes[1:] * slopes[:-1] < 0) > 0.2 or step > 0.1 * np.ptp(lines))


def _gaps(region: Booleans) -> int:
    """Return the number of voxels in the narrow gaps and holes of a region."""
    return int(np.sum(ndimage.grey_closing(region, 3) & ~region))


def _region(values: np.ndarray, low: float, high: float) -> Booleans:
    """Return the voxels with values from `low` to `high`.

    If much noise is clipped to one exact value, only the solid parts of that value's region are
    kept.
    """
    region = (values >= low) & (values <= high)
    if low < high or (gaps := _gaps(region)) < 0.01 * values.size:
        return region
    solid = ndimage.grey_opening(region, 5)
    return solid if gaps > 0.5 * np.sum(region & ~solid) > 0.01 * values.size else region


def _box_within(values: np.ndarray, tags: np.ndarray, low: float, high: float) -> Box | None:
    """Return a box inside the specimen if its outside has the greys `low` to `high`, or None."""
    region, _ = ndimage.label(_region(values, low, high))
    sizes = np.bincount(region.ravel())
    sizes[0] = 0
    enclosed = np.delete(sizes, np.unique(_faces(region)))
    speck = _SPECK if low < high or enclosed.any() else 0  # if noise reaches these values
    outside = (sizes > enclosed.max(initial=speck))[region]
    if outside.sum() < max(_SIZEABLE * values.size, _SPECK, 10 * enclosed[enclosed > _SPECK].sum()):
        return None
    specimen = ~ndimage.maximum_filter(outside, 2 * _BLUR + 1)
    shares = np.bincount(tags[specimen], minlength=int(tags.max()) + 1) / values.size
    if shares.sum() < 0.05 or np.sum(shares > _TRACE) < 2:
        return None
    if low == high:  # noise pierces a phase that is only partly clipped
        is_apart = _gaps(outside) < 0.03 * outside.sum()
    else:  # a grey with a tag of its own is a phase, and one that fades is uneven brightness
        tag, distance = tags[outside].max(), np.abs((values - low) / (high - low) - 0.5)
        fading = np.sum((distance > 0.3) & (distance < 0.6)) / outside.sum()
        is_apart = tag == tags[outside].min() and shares[tag] > 0.05 and fading < 0.15
    if not is_apart:
        return None
    box = _free_box(outside)
    is_compact = values[box].size > 0.25 * np.sum(~outside)  # a cube holds 0.37 of its sphere
    border = values[ndimage.maximum_filter(outside, 3) & ~outside]
    step = np.median(np.abs(border - (low + high) / 2))
    return box if is_compact and _is_noisy(values[box], step) else None


def specimen_box(values: np.ndarray, tags: np.ndarray) -> Box:
    """Return a large box of a scan that has no padding or air. Without those it is the whole.

    `values` are the greys of the scan, and `tags` is its segmentation, of the same shape.
    """
    greys, counts = np.unique(_faces(values), return_counts=True)
    exact = [(grey, grey) for grey in greys[np.argsort(-counts)[:3]].astype(float)]
    for low, high in exact + [(low, high) for low, _, high in corner_greys(values) if low < high]:
        if box := _box_within(values, tags, low, high):
            inner = specimen_box(values[box], tags[box])  # air may lie inside the padding
            pairs = zip(box, inner, strict=True)
            return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs)
    return tuple(slice(0, count) for count in values.shape)
