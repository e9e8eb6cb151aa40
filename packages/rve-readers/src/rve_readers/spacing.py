"""Find the size and direction of an image's voxels, from what its file says about them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_mesh import Image

_METRES = {
    "å|angstroms?": 1e-10,
    "pm": 1e-12,
    "nm|nanomet(er|re)s?": 1e-9,
    r"(u|µ|μ|\\u00b5)m|microns?|micromet(er|re)s?": 1e-6,
    "mm|millimet(er|re)s?": 1e-3,
    "cm|centimet(er|re)s?": 1e-2,
    "m|met(er|re)s?": 1.0,
    "in|inch(es)?": 0.0254,
}
_OF_VOXEL = r"(?i)spacing|(voxel|pixel|element).?size|slice.?(thickness|distance)|^d[xyz]$"
_OF_BOX = "L", "lengths"


def metres(unit: str) -> float | None:
    """Return the length of a unit in metres, or None if the unit is not known."""
    return next((m for name, m in _METRES.items() if re.fullmatch(name, unit.lower())), None)


def along(image: Image, vectors: Floats, corner: Floats) -> Image:
    """Place an image in space. Raises InputError if its voxels are skew.

    Args:
        image: the image as it is stored.
        vectors: the step in space from one voxel to the next along each stored axis, (axes, d).
        corner: the outer corner of the first voxel, (d,).
    """
    lengths = np.linalg.norm(vectors, axis=1)
    image = replace(image, steps=lengths.tolist(), origin=[*corner, 0.0][:3])
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        return image  # it is refused later, unless the study gives the spacing
    nearest = np.abs(vectors).argmax(axis=1)
    steps = vectors[np.arange(len(vectors)), nearest]
    if len(set(nearest)) == len(nearest) and (np.abs(steps) > (1 - 1e-8) * lengths).all():
        return replace(image, axes="".join("xyz"[k] for k in nearest), steps=steps.tolist())
    cosines = vectors @ vectors.T / np.outer(lengths, lengths) - np.eye(len(lengths))
    if np.abs(cosines).max() > 1e-3:
        raise InputError(
            "its voxels are skew, and only a box along the axes is taken. Resample the image."
        )
    cause = "its header turns the image, so that it is not a box along the axes."
    fix = f'To solve it in the axes of its own grid, set axes = "{image.axes}" under [cell].'
    return image.needing("axes", cause, fix)


def with_edges(image: Image, edges: dict[str, tuple[float, str]]) -> Image:
    """Give an image the voxel size that its file declares, converted to the unit of x.

    `edges` holds a length and its unit for some of the letters x, y and z. If they do not
    determine the voxel, the image is marked as needing `cell.spacing`.
    """
    image = replace(image, edges=edges)
    if not (edges := {axis: edges[axis] for axis in image.axes if axis in edges}):
        return image
    missing = [axis for axis in image.axes if axis not in edges]
    if missing == ["z"] and edges["x"] == edges["y"]:
        edges["z"] = edges["x"]
        image = replace(image, assumption="gives no distance of its slices, so voxels are cubes.")
    elif missing:
        return image.needing("spacing", f"gives no voxel size along {missing[0]}.")
    scales = {unit: metres(unit) for _, unit in edges.values()}
    if len(scales) > 1 and None in scales.values():
        return image.needing("spacing", "gives its voxel size in unknown units.")
    lengths = {axis: scales[unit] or 1.0 for axis, (_, unit) in edges.items()}
    return replace(image, steps=[edges[a][0] * (lengths[a] / lengths["x"]) for a in image.axes])


def numbers_in(value: Any) -> Floats:
    """Return the numbers in an attribute, which may be a number, a list, a table or a text."""
    text = str(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    return np.array(re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?", text), float)


def with_attributes(image: Image, attributes: Mapping[str, Any], is_stack: bool = False) -> Image:
    """Give an image the voxel size that free attributes such as `spacing` or `dz` describe.

    No convention fixes the order of their axes. Sizes that differ show that the voxels are no
    cubes, so the image needs `cell.spacing` if they are not understood. For a stack of slices,
    `is_stack`, the order of the array is taken if that gives square pixels.
    """
    shape, axes = np.array(image.values.shape), image.axes
    names = [n for n in attributes if re.search(_OF_VOXEL, n) and "unit" not in n.lower()]
    resolution = numbers_in(attributes.get("resolution"))  # it may also count the voxels
    if len(resolution) == len(shape) and sorted(resolution) != sorted(shape):
        names.append("resolution")
    sizes = {name: numbers_in(attributes.get(name)) for name in (*names, *_OF_BOX)}
    for name in (name for name in sizes if len(sizes[name]) == len(shape)):
        # Their order may be that of the array or xyz. Either both agree, or one gives cubes.
        orders = sizes[name], sizes[name][["xyz".index(axis) for axis in axes]]
        readings = [order / (shape if name in _OF_BOX else 1) for order in orders]
        cubes = [steps for steps in readings if np.ptp(steps) <= 1e-6 * steps.max()]
        square = is_stack and readings[0][axes.index("x")] == readings[0][axes.index("y")]
        if cubes or square or np.array_equal(readings[0], readings[1]):
            return replace(image, steps=(cubes or readings)[0].tolist())
        cause = f"its attribute {name} = {sizes[name].tolist()} may be in the order {axes} or xyz"
        return image.needing("spacing", f"{cause}, and the voxels are no cubes.")
    if all(len(sizes.get(f"d{axis}", ())) == 1 for axis in axes):
        return replace(image, steps=[float(sizes[f"d{axis}"][0]) for axis in axes])
    if len({edge for name in names for edge in sizes[name]}) > 1:
        named = ", ".join(f"{n} = {sizes[n][:4].tolist()}" for n in names if len(sizes[n]))
        return image.needing("spacing", f"its attributes {named} show that voxels are no cubes.")
    return image
