"""TIFF images and stacks, with the headers of ImageJ and OME."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mesh.readers.image import Image, plain_image
from rve_mesh.readers.numbers import check_fits, cut_short
from rve_mesh.remarks import warn

_METRES = {
    "å": 1e-10, "nm": 1e-9, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "\\u00b5m": 1e-6, "micron": 1e-6,
    "microns": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "inch": 0.0254,
}  # fmt: skip
_NOT_SLICES = {"C": "channels", "T": "time frames"}


def _pixels(stack: Any) -> tuple[NDArray[Any], str]:
    """The array and tifffile's letters for its axes. Pages saved one by one are slices."""
    series = stack.series
    if not series:
        raise cut_short("it has no image")
    if len(series) > 1 and (stack.is_ome or len({part.shape for part in series}) > 1):
        raise InputError(f"holds {len(series)} separate images. Save one of them alone.")
    check_fits((len(series), *series[0].shape), series[0].dtype.itemsize)
    for page in (page for part in series for page in part.pages):
        if page is None:
            raise cut_short("slices are missing")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if page.parent is stack and ends.max(initial=0) > stack.filehandle.size:
            raise cut_short("slices are missing")
    values = np.array([part.asarray() for part in series])
    declared = (stack.shaped_metadata or [{}])[0].get("shape") or (
        (stack.imagej_metadata or {}).get("images", 0), *values.shape[-2:],
    )  # fmt: skip
    if values.size < math.prod(declared):
        raise cut_short("slices are missing")
    if len(series) == 1:
        return values[0], series[0].axes
    return values, f"Z{series[0].axes}"


def _grey(values: NDArray[Any], letters: str, by_tifffile: bool) -> tuple[NDArray[Any], str]:
    """Without the axis of the colours, which must all be alike."""
    if "S" not in letters or values.shape[letters.index("S")] == 1:
        return values, letters
    if letters == "SYX" and by_tifffile:
        warn(
            f"its {len(values)} colour planes are taken as slices, for tifffile stores three or "
            'four slices so. Save slices with photometric="minisblack", and colours as grey.'
        )
        return values, "ZYX"
    colours = np.moveaxis(values, letters.index("S"), 0)
    # tifffile takes any last axis of three or four voxels for colours, even where those are alike.
    if by_tifffile or len(colours) < 3 or (colours[1:3] != colours[0]).any():
        raise InputError(
            "is a colour image, and its channels are not slices. Save one value for each voxel."
        )
    return colours[0], letters.replace("S", "")


def _declared_edges(stack: Any) -> dict[str, tuple[float, str]]:
    """A voxel's edge and its unit, along each axis for which the file gives one."""
    if stack.is_ome:
        root = ElementTree.fromstring(stack.ome_metadata)
        pixels = next(node for node in root.iter() if re.search(r"\bPixels$", node.tag)).attrib
        return {
            axis.lower(): (float(pixels[key]), pixels.get(f"{key}Unit", "um"))
            for axis in "XYZ"
            if (key := f"PhysicalSize{axis}") in pixels
        }
    header, tags = stack.imagej_metadata or {}, stack.pages.first.tags
    unit, edges = str(header.get("unit", "")), {}
    for axis in "xy":
        pixels, length = tags.valueof(f"{axis.upper()}Resolution", (1, 1))
        edges[axis] = length / pixels if pixels else 1.0, str(header.get(f"{axis}unit", unit))
    if "spacing" in header or unit not in ("", "pixel"):  # ImageJ leaves out a spacing of 1
        edges["z"] = abs(float(header.get("spacing", 1))), str(header.get("zunit", unit))
    # Equal resolutions alone are those of a screen or printer.
    return edges if "z" in edges or edges["x"] != edges["y"] else {}


def _with_spacing(image: Image, edges: dict[str, tuple[float, str]]) -> Image:
    if not edges:
        return image
    units = {edges[axis][1].lower() for axis in image.axes if axis in edges}
    missing = [axis for axis in image.axes if axis not in edges]
    if missing == ["z"] and edges["x"] == edges["y"]:
        edges = edges | {"z": edges["x"]}
        image = replace(image, assumed="gives no distance of its slices, so voxels are cubes.")
    elif missing or (len(units) > 1 and not units <= _METRES.keys()):
        cause = (
            f"no voxel size along {missing[0]}" if missing else "its voxel size in unknown units"
        )
        return replace(
            image, doubts=image.doubts | {"spacing": f"gives {cause}. Set cell.spacing."}
        )
    metres = {axis: _METRES.get(unit.lower(), 1.0) for axis, (_, unit) in edges.items()}
    return replace(image, steps=[edges[a][0] * (metres[a] / metres["x"]) for a in image.axes])


def read_tiff(path: Path, _: str | None = None) -> Image:
    """The axes are zyx unless the file declares others. Raises InputError."""
    import tifffile

    with tifffile.TiffFile(path) as stack:
        values, letters = _grey(*_pixels(stack), stack.is_shaped)
        edges, orientation = (
            _declared_edges(stack),
            stack.pages.first.tags.valueof("Orientation", 1),
        )
    sizes, doubts = dict(zip(letters, values.shape, strict=True)), {}
    for letter, meaning in _NOT_SLICES.items():
        if sizes.get(letter, 1) > 1:
            cause = f"has {sizes[letter]} {meaning}, and those are not slices. Save one alone"
            if sum(size > 1 for size in values.shape) > 3:
                raise InputError(f"{cause}.")
            doubts["axes"] = f'{cause}; or if they are slices, set axes = "zyx" under [cell].'
    if orientation != 1:
        doubts["axes"] = "its tag Orientation turns it. To take it as it is stored, set cell.axes."
    declared = letters.lower() if sorted(letters) in (list("XY"), list("XYZ")) else "zyx"
    return _with_spacing(replace(plain_image(values, declared), doubts=doubts), edges)
