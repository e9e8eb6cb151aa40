"""An image as a file stores it, with what the file says of its axes and voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_mesh.remarks import note, warn


@dataclass(frozen=True, eq=False)
class Image:
    """One value for each voxel or pixel.

    Attributes:
        values: the array as it is stored, with two or three axes.
        axes: the letter of each of those.
        steps: a voxel's edge along each of those, negative where the axis runs backwards; or None.
        origin: the outer corner of the first voxel.
        doubts: for the keys `axes` and `spacing`, why the file is refused without them.
        assumed: a warning of what was assumed for `steps`.
        labelled: whether the file says that the values are tags, and not grey.
    """

    values: NDArray[Any]
    axes: str
    steps: Sequence[float] | None = None
    origin: Sequence[float] = (0.0, 0.0, 0.0)
    doubts: dict[str, str] = field(default_factory=dict)
    assumed: str = ""
    labelled: bool = False

    def along(self, vectors: Floats) -> "Image":
        """The image whose stored axes advance by these vectors (axes, 2 or 3) in space."""
        lengths = np.linalg.norm(vectors, axis=1)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            return replace(self, steps=lengths.tolist())
        nearest = np.abs(vectors).argmax(axis=1)
        steps = vectors[np.arange(len(vectors)), nearest]
        if len(set(nearest)) == len(nearest) and (np.abs(steps) > (1 - 1e-8) * lengths).all():
            return replace(self, axes="".join("xyz"[k] for k in nearest), steps=steps.tolist())
        cosines = vectors @ vectors.T / np.outer(lengths, lengths) - np.eye(len(lengths))
        if np.abs(cosines).max() > 1e-3:
            raise InputError(
                "its voxels are skew, and only a box along the axes is taken. Resample the image."
            )
        doubt = (
            "its header turns the image, so that it is not a box along the axes. To solve it in "
            f'the axes of its own grid, set axes = "{self.axes}" under [cell].'
        )
        return replace(self, steps=lengths.tolist(), doubts=self.doubts | {"axes": doubt})


def plain_image(values: NDArray[Any], axes: str = "xyz") -> Image:
    """An array without its spare axes of length one. Raises InputError if it is no image."""
    while values.ndim > 3 and 1 in values.shape:
        values = values.squeeze(values.ndim - 1 - values.shape[::-1].index(1))
    if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "biuf":
        raise InputError(
            f"holds {values.dtype} of shape {values.shape}; give a 2D or 3D array of tags, "
            "with one channel."
        )
    return Image(values, axes if values.ndim == 3 else axes.replace("z", ""))


def oriented(
    image: Image, axes: str | None, spacing: Sequence[float] | None, plane: bool
) -> tuple[NDArray[Any], Floats, Floats]:
    """The values (x, y, z) or (x, y), a voxel's edges along those, and the lower corner (3,).

    `axes` and `spacing` win over what the file says. With `plane`, an image that is one voxel
    thick along z is flat. Raises InputError.
    """
    for key, given in (("axes", axes), ("spacing", spacing)):
        if key in image.doubts and not given:
            raise InputError(image.doubts[key])
    values, steps = image.values, np.array(image.steps or [1.0] * image.values.ndim)
    for_a_plane = len(axes or "xyz") == 2 or len(spacing or "xyz") == 2
    if axes:
        axes, steps = axes.replace("z", "") if values.ndim == 2 else f"{axes}z"[:3], np.abs(steps)
    axes = axes or image.axes
    if values.ndim == 2 and "z" in axes:
        raise InputError(
            f"its pixels lie in the {'-'.join(sorted(axes))} plane, and a plane cell lies in x-y. "
            'Turn it, or set axes = "yx" under [cell].'
        )
    order = np.argsort(list(axes))
    values, steps = values.transpose(order), steps[order]
    if plane and values.shape[2:] == (1,):
        values, steps = values[..., 0], steps[:2]
    if for_a_plane and values.ndim == 3:
        raise InputError("has three axes. Name all three in cell.axes and cell.spacing.")
    values = np.flip(values, tuple(np.flatnonzero(steps < 0).tolist()))
    if spacing:
        return values, np.array(spacing[: values.ndim], dtype=float), np.zeros(3)

    edges = " × ".join(f"{abs(step):.6g}" for step in steps)
    if not ((np.abs(steps) > 1e-30) & (np.abs(steps) < 1e30)).all():
        raise InputError(f"gives its voxels the edges {edges}. Set cell.spacing.")
    if image.assumed:
        warn(f"{image.assumed} Set cell.spacing.")
    if image.steps:
        note(f"the file gives voxels of {edges}, and its array has the axes {axes}.")
    origin = np.array(image.origin, dtype=float)
    origin[: values.ndim] += np.minimum(steps, 0) * values.shape
    # A corner that is very far off would only cost digits.
    near = (np.abs(origin) < 1e6 * np.abs(steps).min()).all()
    return values, np.abs(steps), origin if near else np.zeros(3)
