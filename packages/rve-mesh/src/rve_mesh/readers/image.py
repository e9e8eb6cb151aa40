"""An image as a file stores it, and the same image in the axes of the cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_mesh.readers.refusals import check_fits
from rve_mesh.readers.stored import Values
from rve_mesh.remarks import note, warn


@dataclass(frozen=True, eq=False)
class Image:
    """An image as a file stores it, with one value for each voxel or pixel. See `voxel_image`.

    Attributes:
        values: the array, with two or three axes. It may still be in its file.
        axes: the letter x, y or z of each axis of the array.
        steps: a voxel's edge along each axis of the array, negative where the axis runs backwards.
            It is None if the file gives no voxel size.
        origin: the outer corner of the first voxel.
        needs: the keys `axes` or `spacing` that a study must set for this file, each with the
            message that refuses the file otherwise.
        assumption: a warning about what was assumed for `steps`.
        labelled: whether the file says that the values are tags, and not grey values.
        palette: the colours that the values stand for, if any. All slices must have the same.
        edges: a voxel's edge and its unit as the file declares them, by the letter of the axis. A
            single slice may declare z too.
    """

    values: Values
    axes: str
    steps: Sequence[float] | None = None
    origin: Sequence[float] = (0.0, 0.0, 0.0)
    needs: dict[str, str] = field(default_factory=dict)
    assumption: str = ""
    labelled: bool = False
    palette: bytes = b""
    edges: dict[str, tuple[float, str]] = field(default_factory=dict)

    def needing(self, key: str, cause: str, fix: str = "") -> "Image":
        """Return the image marked so that it is refused for `cause`, unless a study sets `key`."""
        return replace(self, needs=self.needs | {key: f"{cause} {fix or f'Set cell.{key}.'}"})


def voxel_image(values: Values, spacing: Sequence[float] | None = None, axes: str = "xyz") -> Image:
    """Return an array of tags or grey values as the image that the reader of a `Format` returns.

    Args:
        values: an array with two or three axes. Further axes of length one are dropped.
        spacing: the edges of a voxel along x, y and z, or of a pixel along x and y. By default
            they are 1. The key `cell.spacing` of a study overrides them.
        axes: the order of the array's axes. For a flat array, z is ignored.

    Raises:
        InputError: if the array is no image.

    >>> voxel_image(np.ones((5, 4, 3)), spacing=[0.1, 0.1, 0.5], axes="zyx").steps
    [0.5, 0.1, 0.1]
    """
    while values.ndim > 3 and 1 in values.shape:
        values = values.squeeze(values.ndim - 1 - values.shape[::-1].index(1))
    if values.ndim not in (2, 3) or 0 in values.shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"holds {values.dtype} of shape {values.shape}; give a 2D or 3D array of tags, "
            "with one channel."
        )
    axes = axes if values.ndim == 3 else axes.replace("z", "")
    steps = None if spacing is None else [float(spacing["xyz".index(axis)]) for axis in axes]
    return Image(values, axes, steps)


@dataclass(frozen=True, eq=False)
class OrientedImage:
    """An image in the axes of the cell: x, y and z, or x and y.

    Attributes:
        stored: the array as it is stored.
        order: the stored axis of each axis of the cell.
        steps: a voxel's edge along each axis of the cell, negative where it is stored backwards.
        origin: the lower corner, (3,).
    """

    stored: Values
    order: list[int]
    steps: Floats
    origin: Floats

    @property
    def shape(self) -> list[int]:
        """The number of voxels along each axis of the cell."""
        return [self.stored.shape[axis] for axis in self.order]

    @property
    def spacing(self) -> Floats:
        """The length of a voxel's edge along each axis of the cell."""
        return np.abs(self.steps)

    def read(self, box: Sequence[range]) -> np.ndarray:
        """Return the values of the voxels with these indices along each axis. Raises InputError."""
        check_fits([len(part) for part in box], self.stored.dtype.itemsize)
        slices = [
            slice(count - 1 - part[-1], count - part[0], part.step)
            if step < 0
            else slice(part[0], part[-1] + 1, part.step)
            for part, count, step in zip(box, self.shape, self.steps, strict=True)
        ]
        values = np.asarray(self.stored[tuple(slices[k] for k in np.argsort(self.order))])
        return np.flip(values.transpose(self.order), tuple(np.flatnonzero(self.steps < 0)))


def oriented(
    image: Image, axes: str | None, spacing: Sequence[float] | None, plane: bool
) -> OrientedImage:
    """Return the image in the axes of the cell, without reading its values.

    `axes` and `spacing` are the keys of the study, and override what the file says. With `plane`,
    an image that is one voxel thick along z becomes flat. Raises InputError.
    """
    for key, given in (("axes", axes), ("spacing", spacing)):
        if key in image.needs and not given:
            raise InputError(image.needs[key])
    values, steps = image.values, np.array(image.steps or [1.0] * image.values.ndim)
    keys_are_flat = len(axes or "xyz") == 2 or len(spacing or "xyz") == 2
    if axes:
        axes, steps = axes.replace("z", "") if values.ndim == 2 else f"{axes}z"[:3], np.abs(steps)
    axes = axes or image.axes
    if values.ndim == 2 and "z" in axes:
        raise InputError(
            f"its pixels lie in the {'-'.join(sorted(axes))} plane, and a plane cell lies in x-y. "
            'Turn it, or set axes = "yx" under [cell].'
        )
    order = np.argsort(list(axes))
    steps = steps[order]
    if plane and values.ndim == 3 and values.shape[order[2]] == 1:
        values, steps = values.squeeze(int(order[2])), steps[:2]
        order = np.argsort(list(axes.replace("z", "")))
    if keys_are_flat and values.ndim == 3:
        raise InputError("has three axes. Name all three in cell.axes and cell.spacing.")
    if spacing:
        steps = np.where(steps < 0, -1.0, 1.0) * spacing[: values.ndim]
        return OrientedImage(values, order.tolist(), steps, np.zeros(3))

    edges = " × ".join(f"{abs(step):.6g}" for step in steps)
    if not ((np.abs(steps) > 1e-30) & (np.abs(steps) < 1e30)).all():
        raise InputError(f"gives its voxels the edges {edges}. Set cell.spacing.")
    if image.assumption:
        warn(f"{image.assumption} Set cell.spacing.")
    if image.steps:
        note(f"the file gives voxels of {edges}, and its array has the axes {axes}.")
    origin = np.array(image.origin, dtype=float)
    origin[: values.ndim] += np.minimum(steps, 0) * np.take(values.shape, order)
    # An origin that is very far from zero would only cost digits in the coordinates.
    near = (np.abs(origin) < 1e6 * np.abs(steps).min()).all()
    return OrientedImage(values, order.tolist(), steps, origin if near else np.zeros(3))
