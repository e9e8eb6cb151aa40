"""The size of a voxel, from the units and the attributes that a file has for it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rve_mechanics.tensors import Floats
from rve_mesh.readers.image import Edges, Image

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
_OF_VOXEL = re.compile(
    r"spacing|(voxel|pixel|element).?size|slice.?(thickness|distance)|^d[xyz]$", re.IGNORECASE
)
_OF_BOX = "L", "lengths"


def metres(unit: str) -> float | None:
    """The length of a unit, or None if it is not known."""
    return next((m for name, m in _METRES.items() if re.fullmatch(name, unit.lower())), None)


def with_edges(image: Image, edges: Edges) -> Image:
    """The image with voxels of these `edges`, all in the unit of x, or with a doubt about them."""
    image = replace(image, edges=edges)
    if not (edges := {axis: edges[axis] for axis in image.axes if axis in edges}):
        return image
    missing = [axis for axis in image.axes if axis not in edges]
    if missing == ["z"] and edges["x"] == edges["y"]:
        edges["z"] = edges["x"]
        image = replace(image, assumed="gives no distance of its slices, so voxels are cubes.")
    elif missing:
        return image.doubting("spacing", f"gives no voxel size along {missing[0]}.")
    scales = {unit: metres(unit) for _, unit in edges.values()}
    if len(scales) > 1 and None in scales.values():
        return image.doubting("spacing", "gives its voxel size in unknown units.")
    lengths = {axis: scales[unit] or 1.0 for axis, (_, unit) in edges.items()}
    return replace(image, steps=[edges[a][0] * (lengths[a] / lengths["x"]) for a in image.axes])


def numbers_in(value: Any) -> Floats:
    """The numbers in an attribute, which may be a number, a list, a table or a text."""
    text = str(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    return np.array(re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?", text), float)


def _sizes(attributes: Mapping[str, Any], shape: Sequence[int]) -> dict[str, Floats]:
    """The attributes that give the size of a voxel or of the box, the former first."""
    names = [name for name in attributes if _OF_VOXEL.search(name) and "unit" not in name.lower()]
    resolution = numbers_in(attributes.get("resolution"))  # it may also count the voxels
    if len(resolution) == len(shape) and sorted(resolution) != sorted(shape):
        names.append("resolution")
    found = {name: numbers_in(attributes.get(name)) for name in (*names, *_OF_BOX)}
    return {name: numbers for name, numbers in found.items() if len(numbers)}


def with_attributes(image: Image, attributes: Mapping[str, Any], is_stack: bool = False) -> Image:
    """The image with the voxels that free attributes such as `spacing` or `dz` describe.

    No convention fixes the order of their axes. Sizes that differ, and that are not understood,
    leave a doubt, as they show that the voxels are no cubes. In a stack of slices, `is_stack`, the
    order of the array is taken if that gives square pixels.
    """
    shape, axes = np.array(image.values.shape), image.axes
    for name in (sizes := _sizes(attributes, image.values.shape)):
        if len(sizes[name]) != len(shape):
            continue
        # Their order may be that of the array or xyz. Either both agree, or one gives cubes.
        orders = sizes[name], sizes[name][["xyz".index(axis) for axis in axes]]
        readings = [order / (shape if name in _OF_BOX else 1) for order in orders]
        cubes = [steps for steps in readings if np.ptp(steps) <= 1e-6 * steps.max()]
        square = is_stack and readings[0][axes.index("x")] == readings[0][axes.index("y")]
        if cubes or square or np.array_equal(readings[0], readings[1]):
            return replace(image, steps=(cubes or readings)[0].tolist())
        return image.doubting(
            "spacing",
            f"its attribute {name} = {sizes[name].tolist()} may be in the order {axes} or xyz, "
            "and the voxels are no cubes.",
        )
    if all(len(sizes.get(f"d{axis}", ())) == 1 for axis in axes):
        return replace(image, steps=[float(sizes[f"d{axis}"][0]) for axis in axes])
    edges = {name: numbers.tolist() for name, numbers in sizes.items() if name not in _OF_BOX}
    if len({edge for numbers in edges.values() for edge in numbers}) > 1:
        named = ", ".join(f"{name} = {numbers[:4]}" for name, numbers in edges.items())
        return image.doubting("spacing", f"its attributes {named} show that voxels are no cubes.")
    return image
