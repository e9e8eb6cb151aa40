"""Find the corners of a scan that lie outside the scanner's round field of view, or its specimen.

Such corners hold one value, or mere noise, in all slices. A cell may look like that too, for
instance with one fibre in its middle. So the circle must also enclose a microstructure: one that
is not made of concentric rings, and that either the circle cuts or is too dense to miss the corners
by chance. The limits were set on generated cells, and on round cuts from them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.special import xlogy

from rve_mechanics.tensors import Booleans, Floats
from rve_mesh.padding import corner_greys
from rve_mesh.readers.image import OrientedImage

_FEWEST_ACROSS, _MOST_ACROSS, _SLICES = 12, 160, 8  # voxels of the sample that is examined
_IMPURITY = 0.1  # the corners may hold this share of the circle's density of material, as noise


@dataclass(frozen=True)
class Circle:
    """The `centre` (2,) and the `radius` of a field of view, as lengths."""

    centre: Floats
    radius: float

    def distances(self, points: Floats) -> Floats:
        """Return the distances of points (..., 2) from the centre."""
        return np.hypot(*np.moveaxis(points - self.centre, -1, 0))


def _log_likelihood(hits: Floats, count: Floats) -> Floats:
    """Return the binomial log-likelihood of so many `hits` among `count` pixels, at its maximum."""
    others = np.maximum(count - hits, 0)
    return np.asarray(xlogy(hits, hits) + xlogy(others, others) - xlogy(count, count))


def _best_circle(share: Floats, points: Floats, pitch: float) -> Circle:
    """Return the circle that best separates pixels with a high `share` of material from the rest.

    `points` (x, y, 2) are the centres of the pixels, and `pitch` is their distance.
    """

    def scored(centre: Floats) -> tuple[float, Circle]:
        ring = (4 / pitch * Circle(centre, 0).distances(points)).astype(int).ravel()
        count, hits = (np.cumsum(np.bincount(ring, x)) for x in (None, share.ravel()))
        score = _log_likelihood(hits, count) + _log_likelihood(hits[-1] - hits, count[-1] - count)
        score[hits * count[-1] <= hits[-1] * count] = -np.inf  # the inside must be the denser part
        return score.max(), Circle(centre, (score.argmax() + 1) * pitch / 4)

    circle, step = Circle(points.mean(axis=(0, 1)), 0), np.ptp(points, axis=(0, 1)).max() / 4
    while step > pitch / 8:
        trials = circle.centre + step * np.array(list(product((0, -1, 1, -2, 2), repeat=2)))
        circle, step = max(map(scored, trials), key=lambda pair: pair[0])[1], step / 2
    return circle


def _materials(values: np.ndarray, tags: np.ndarray) -> Iterator[Booleans]:
    """Yield a mask of the material for each distinct background in the slices (x, y, slices).

    The background is the tag, or the range of grey values, that fills a corner of the image.
    """
    for image in (tags,) if tags is values else (tags, values):
        seen: list[tuple[float, float]] = []
        for low, middle, high in corner_greys(image):
            if (low == high or image is not tags) and not any(a <= middle <= b for a, b in seen):
                seen.append((low, high))
                yield (image < low) | (image > high)


def _irregularity(tags: np.ndarray, ring: np.ndarray, across_slices: bool) -> float:
    """Return the chance that two pixels in one `ring` differ in their `tags` (pixels, slices).

    A concentric interface mixes two rings at most, and does not count.
    """
    rng = np.random.default_rng(0)
    first, second = (np.lexsort((rng.random(len(ring)), ring)) for _ in range(2))
    others = rng.permutation(tags[second], axis=1) if across_slices else tags[second]
    count = np.bincount(ring)
    chance = np.bincount(ring[first], (tags[first] != others).mean(axis=1)) / np.maximum(count, 1)
    return float(np.average(ndimage.minimum_filter1d(chance, 3), weights=count))


def _pieces(pattern: Booleans, region: Booleans) -> int:
    """Count the connected parts of a `pattern` (x, y, slices) and its complement in a `region`."""
    parts = (side & region[..., None] for side in (pattern, ~pattern))
    return sum(ndimage.label(part, np.ones((3, 3, 3)))[1] for part in parts)


def _is_field_of_view(
    circle: Circle, material: Booleans, tags: np.ndarray, points: Floats, pitch: float
) -> bool:
    """Return whether the `circle` round the `material` (x, y, slices) bounds a microstructure."""
    distance, radius = circle.distances(points), circle.radius
    width = np.ptp(points, axis=(0, 1)).min() + pitch
    core, outside = distance < min(0.85 * radius, radius - 2 * pitch), distance > radius + pitch
    rim = np.abs(distance - radius + 1.25 * pitch) <= 0.75 * pitch
    if not (0.25 < radius / width < 1 and outside.mean() > 0.02 and core.any() and rim.any()):
        return False
    density, at_rim = material[core].mean(), material[rim].mean()
    if material[outside].mean() > _IMPURITY * density:
        return False
    off_centre = np.abs(circle.centre - points.mean(axis=(0, 1))).max() / width
    # A wall follows the circle to within a pixel, on a quarter of its length at least.
    is_segmented = np.array_equal(material, tags != np.median(tags[outside]))
    beyond = np.abs(distance - radius - 0.75 * pitch) <= pitch / 2
    is_sharp = not is_segmented or material[beyond].mean() < 0.1  # grey values are blurred
    arc = rim.sum() * np.prod(points[1, 1] - points[0, 0]) / (1.5 * pitch)
    wall = at_rim if is_sharp and arc > max(np.pi / 2 * radius, 24 * pitch) else 0.0
    # A fibre may change along its length, but no fibre is as wide as its cell.
    fills_image = bool(wall > 0.97 and radius > 0.47 * width and off_centre < 0.1)
    irregularity = _irregularity(tags[core], (distance[core] / pitch).astype(int), fills_image)
    strays = np.mean(tags[outside] != np.median(tags[outside]))
    if strays >= _IMPURITY * irregularity:
        return False

    # The circle is a wall, with several features inside.
    features = _pieces(tags == np.median(tags[core]), core)
    if fills_image or (wall > 0.97 and features >= 3):
        return True
    # Grey values that fade towards the corners are the hardening of the beam.
    if off_centre > 0.2 or not (is_segmented or at_rim > 0.9):
        return False
    if wall > 0.75 and features >= 8:
        return True

    # Inclusions that only keep away from the faces leave a frame, which is no corner.
    occupied = points[material.any(axis=2) & ~outside]
    framed = (points >= occupied.min(axis=0)) & (points <= occupied.max(axis=0))
    corners = np.mean(outside & framed.all(axis=2))
    # The circle cuts many features, or the corners lack more than ten whole inclusions.
    changes = sum((tags != np.roll(tags, 1, axis))[core].mean() for axis in (0, 1))
    is_fine = changes * radius / pitch > 4  # interfaces on a diameter
    if corners > 0.04 and is_fine and at_rim > 0.6 * density and _pieces(material, rim) >= 16:
        return True
    missing = ndimage.label(material)[1] * corners / np.mean(~outside)
    return bool(corners > 0.08 and missing > 10 and strays < _IMPURITY / 2 * irregularity)


def _largest_crop(circle: Circle, spacing: Floats, box: list[range]) -> list[list[int]]:
    """Return the spans of the largest rectangle in the `box` whose pixels lie in the circle."""
    half_width = np.linspace(0, circle.radius, 2000)
    half = np.column_stack([half_width, np.sqrt(circle.radius**2 - half_width**2)])
    starts, stops = [part.start for part in box], [part.stop for part in box]
    low = np.clip(np.ceil((circle.centre - half) / spacing - 0.5), starts, stops)
    high = np.clip(np.floor((circle.centre + half) / spacing + 0.5), starts, stops)
    best = np.prod(high - low, axis=1).argmax()
    return np.column_stack([low[best], high[best]]).astype(int).tolist()


def segmented(values: np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
    """Return how many thresholds each value reaches. Without thresholds, return the values."""
    if not thresholds:
        return values
    tags = np.zeros_like(values, np.min_scalar_type(len(thresholds)))
    for threshold in thresholds:
        tags += values >= threshold
    return tags


def finite(values: np.ndarray) -> np.ndarray:
    """Return the values with one very low number in place of NaN, with which some scanners pad."""
    if values.dtype.kind != "f":
        return values
    return np.where(np.isfinite(values), values, np.float32(-1e30))


def _fields_of_view(
    image: OrientedImage, sample: list[range], thresholds: Sequence[float]
) -> Iterator[tuple[list[int], Circle, float]]:
    """Yield the two axes, the circle and the pixel pitch of each field of view in a `sample`."""
    values = np.atleast_3d(finite(image.read(sample)))
    tags = segmented(values, thresholds)
    for axis in (2, 1, 0):
        plane = [other for other in range(3) if other != axis]
        if min(values.shape[other] for other in plane) < _FEWEST_ACROSS:
            continue
        lines = [(np.array(sample[k]) + 0.5) * image.spacing[k] for k in plane]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        pitch = max(line[1] - line[0] for line in lines)
        slices = np.moveaxis(tags, axis, 2)
        greys = slices if tags is values else np.moveaxis(values, axis, 2)
        for material in _materials(greys, slices):
            if material.any():
                circle = _best_circle(material.mean(axis=2), points, pitch)
                if _is_field_of_view(circle, material, slices, points, pitch):
                    yield plane, circle, pitch


def crop_in_circle(
    image: OrientedImage, box: Sequence[range], thresholds: Sequence[float]
) -> list[range] | None:
    """Return the largest crop inside a round field of view, or None if the `box` lies inside it.

    The result is also None for an image that has no such field. `box` and the result hold the
    indices of the voxels along each axis, and the `thresholds` turn grey values into tags.
    """
    # A small crop shows too little of the circle, so a few whole slices are examined first.
    slices = [range(count) for count in image.shape[:2]] + list(box[2:])
    regions = [(slices, _SLICES)] * (slices != list(box)) + [(list(box), _MOST_ACROSS)]
    for region, depth in regions:
        most = (_MOST_ACROSS, _MOST_ACROSS, depth)
        sample = [part[:: math.ceil(len(part) / n)] for part, n in zip(region, most, strict=False)]
        for plane, circle, pitch in _fields_of_view(image, sample, thresholds):
            spacing = image.spacing[plane]
            corners = np.array(list(product(*((box[k][0], box[k][-1]) for k in plane)))) + 0.5
            if circle.distances(corners * spacing).max() <= circle.radius + pitch / 2:
                continue
            safe = Circle(circle.centre, circle.radius - 0.75 * pitch)
            spans = _largest_crop(safe, spacing, [region[k] for k in plane])
            fitting = dict(zip(plane, spans, strict=True))
            return [range(*fitting[k]) if k in plane else part for k, part in enumerate(box)]
    return None
