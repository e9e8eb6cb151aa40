"""From an image to the grid of its phases: orient it, segment it, and coarsen it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed
from rve_contracts.images import check_voxels
from rve_mechanics.grid import Grid
from rve_mesh.readers.image import Image, oriented
from rve_mesh.readers.tagging import is_whole
from rve_mesh.remarks import note, warn

_MOST_PHASES = 100
_FRACTION_SHIFT = 0.05
"""Of a tag's own volume: coarsening that changes it by more gets a warning."""


@dataclass(frozen=True)
class ImageOptions:
    """The keys of `[cell]` that bear on an image."""

    axes: str | None = None
    spacing: Sequence[float] | None = None
    thresholds: Sequence[float] = ()
    coarsen: int = 1
    plane: bool = False
    mirror: bool = False


def segmented(values: NDArray[Any], thresholds: Sequence[float]) -> NDArray[Any]:
    """Each voxel's tag: the number of thresholds that its value reaches. Raises InputError."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("holds values that are not finite. Give every voxel a value.")
    tags = np.zeros(values.shape, np.min_scalar_type(len(thresholds)))
    for threshold in thresholds:
        tags += values >= threshold
    if empty := [tag for tag in range(len(thresholds) + 1) if not (tags == tag).any()]:
        raise InputError(
            f"cell.thresholds leave the tag {empty[0]} without a voxel. The values run from "
            f"{values.min():g} to {values.max():g}: choose thresholds between those."
        )
    return tags


def _check_tags(values: NDArray[Any], labelled: bool) -> None:
    distinct = np.unique(values)
    if not is_whole(distinct) or (len(distinct) > _MOST_PHASES and not labelled):
        raise InputError(
            f"holds {len(distinct)} different values, from {distinct[0]:g} to {distinct[-1]:g}. "
            "Segment it into one whole number for each phase, or set thresholds under [cell]."
        )


def coarsened(tags: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    """The most frequent tag in each block of voxels. The shape is a multiple of the `factors`.

    A tie goes to the tag that comes first in its block, which favours no phase.
    """
    offsets = np.ndindex(*factors)
    members = [tags[tuple(map(slice, start, [None] * tags.ndim, factors))] for start in offsets]
    distinct = np.unique(tags)
    # Whichever are fewer: the tags of the image, or the voxels of a block.
    candidates = distinct if len(distinct) < len(members) else members
    winner, best = members[0].copy(), np.zeros(members[0].shape, np.int64)
    for candidate in candidates:
        votes, lead = np.zeros_like(best), np.zeros_like(best)
        for position, member in enumerate(reversed(members)):
            votes += member == candidate
            lead[member == candidate] = position
        score = votes * len(members) + lead
        winner, best = np.where(score > best, candidate, winner), np.maximum(score, best)
    return winner


def _coarser(tags: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    """Coarsen the image, and say what that does to it."""
    whole = [count - count % factor for count, factor in zip(tags.shape, factors, strict=True)]
    if whole != list(tags.shape):
        warn(
            f"cell.coarsen does not divide its {' × '.join(map(str, tags.shape))} voxels, so only "
            f"the first {' × '.join(map(str, whole))} are taken."
        )
    coarse = coarsened(tags[tuple(map(slice, whole))], factors)
    distinct, counts = np.unique(tags, return_counts=True)
    before = counts / tags.size
    kept = np.bincount(np.searchsorted(distinct, coarse.ravel()), minlength=len(distinct))
    after = kept / coarse.size
    shifts = (f"{t:g}: {a:.4f} to {b:.4f}" for t, a, b in zip(distinct, before, after, strict=True))
    say = warn if (np.abs(after - before) > _FRACTION_SHIFT * before).any() else note
    say(f"cell.coarsen takes the fractions of the tags from {listed(shifts)}.")
    return coarse


def image_grid(image: Image, options: ImageOptions) -> Grid:
    """The grid of an image, not yet mirrored. Raises InputError."""
    values, spacing, origin = oriented(image, options.axes, options.spacing, options.plane)
    factors = [min(options.coarsen, count) for count in values.shape]
    shape = [count // factor for count, factor in zip(values.shape, factors, strict=True)]
    if options.coarsen > 1 and max(shape) == 1:
        raise InputError(f"cell.coarsen = {options.coarsen} leaves one voxel of it. Lower that.")
    check_voxels(
        math.prod(shape) * (2 ** len(shape) if options.mirror else 1),
        "Crop the image, or set coarsen under [cell].",
    )
    if options.thresholds:
        values = segmented(values, options.thresholds)
    else:
        _check_tags(values, image.labelled)
    if options.coarsen > 1:
        values = _coarser(values, factors)
    origin[len(shape) :] = 0
    smallest = np.result_type(*(np.min_scalar_type(int(x)) for x in (values.min(), values.max())))
    tags = np.ascontiguousarray(values, smallest if smallest.itemsize < 8 else np.int64)
    return Grid(tags, (spacing * factors).tolist(), origin.tolist())
