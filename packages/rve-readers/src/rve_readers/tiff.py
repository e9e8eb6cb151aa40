"""Read TIFF images and stacks, with the headers of ImageJ, OME and tifffile."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rve_contracts.errors import InputError
from rve_mesh import Image, ReadRequest, voxel_image
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.stored import Box, StoredArray, by_planes, mapped_array, plane_count
from rve_mesh.remarks import warn
from rve_readers.pictures import IN_COLOUR, grey
from rve_readers.spacing import numbers_in, with_attributes, with_edges

_NOT_SLICES = {"C": "channels", "T": "time frames"}
_NO_UNIT = 1
_METRIC_UNITS = {3: "cm", 4: "mm", 5: "um"}  # by ResolutionUnit, whose default is the inch


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the log of tifffile, whose complaints would come before the one clear message."""
    logger = logging.getLogger("tifffile")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled


@_quietly()
def _decoded(page: Any) -> np.ndarray:
    """Return the pixels of a page whose file has been closed."""
    check_fits(page.shape, page.dtype.itemsize)
    with closing(page.parent.filehandle) as handle:
        handle.open()
        return np.asarray(page.asarray())


def _lacks(stack: Any, page: Any) -> bool:
    """Return whether a page is absent, or has data beyond the end of the stack's own file."""
    if page is None:
        return True
    end = np.add(page.dataoffsets, page.databytecounts).max(initial=0)
    return page.parent is stack and end > stack.filehandle.size


def _pixels(path: Path, stack: Any) -> tuple[StoredArray, str]:
    """Return the array, and tifffile's letters for its axes. Pages saved one by one are slices."""
    if not (series := stack.series):
        raise cut_short("it has no image")
    if len(series) > 1 and (stack.is_ome or len({part.shape for part in series}) > 1):
        raise InputError(f"holds {len(series)} separate images. Save one of them alone.")
    first, pages = series[0], [page for part in series for page in part.pages]
    shape, letters = first.shape, first.axes
    if len(series) > 1:
        shape, letters = (len(series), *shape), f"Z{letters}"
    by_imagej = (stack.imagej_metadata or {}).get("images", 0), *shape[-2:]
    declared = (stack.shaped_metadata or [{}])[0].get("shape") or by_imagej
    if any(_lacks(stack, page) for page in pages) or math.prod(shape) < math.prod(declared):
        raise cut_short("slices are missing")
    if len(series) == 1 and first.dataoffset is not None and not first.is_multifile:
        # A stack beyond 4 GB may have only one page, with all slices behind it.
        if first.dataoffset + first.nbytes > stack.filehandle.size:
            raise cut_short("slices are missing")
        dtype = first.dtype.newbyteorder(stack.byteorder)
        return mapped_array(path, first.dataoffset, shape, dtype), letters
    if 1 < len(pages) == plane_count(shape):
        return by_planes(shape, first.dtype, lambda k: _decoded(pages[k])), letters

    def read_part(box: Box) -> np.ndarray:
        check_fits(shape, first.dtype.itemsize)
        return np.array([_decoded(page) for page in pages]).reshape(shape)[box]

    return StoredArray(shape, first.dtype, read_part), letters


def _as_grey(values: StoredArray, letters: str, by_tifffile: bool) -> tuple[StoredArray, str]:
    """Return the values and the `letters` of their axes without the colour axis S.

    `by_tifffile` says that tifffile wrote the file from a plain array. Raises InputError for an
    image that has colours other than grey.
    """
    if (axis := letters.find("S")) < 0 or values.shape[axis] == 1:
        return values, letters
    if letters == "SYX" and by_tifffile:
        warn(
            f"its {values.shape[0]} colour planes are taken as slices, for tifffile stores three "
            'or four slices so. Save slices with photometric="minisblack", and colours as grey.'
        )
        return values, "ZYX"
    # tifffile takes any last axis of three or four voxels for colours, even where those are alike.
    if (by_tifffile and len(letters) == 3) or values.shape[axis] < 3:
        raise InputError(IN_COLOUR)

    def read_part(box: Box) -> np.ndarray:
        return grey(np.moveaxis(values[(*box[:axis], slice(None), *box[axis:])], axis, -1))

    shape = (*values.shape[:axis], *values.shape[axis + 1 :])
    return StoredArray(shape, values.dtype, read_part), letters.replace("S", "")


def _with_spacing(image: Image, stack: Any, is_slice: bool) -> Image:
    """Give the image the voxel size that the headers of its file declare."""
    own, tags = (stack.shaped_metadata or [{}])[0], stack.pages.first.tags
    header = stack.imagej_metadata or own
    if stack.is_ome:
        header = ElementTree.fromstring(stack.ome_metadata).findall(".//{*}Pixels")[0].attrib
    edges = {
        axis.lower(): (float(header[key]), header.get(f"{key}Unit", "um"))
        for axis in "XYZ"
        if (key := f"PhysicalSize{axis}") in header
    }
    if edges or stack.is_ome:
        return with_edges(image, edges)

    unit, code = str(header.get("unit", "")), tags.valueof("ResolutionUnit", _NO_UNIT)
    in_plane = unit if stack.is_imagej else _METRIC_UNITS.get(code, unit)
    for axis in "xy":
        pixels, length = tags.valueof(f"{axis.upper()}Resolution", (1, 1))
        edges[axis] = length / pixels if pixels else 1.0, str(header.get(f"{axis}unit", in_plane))
    square, pixel = edges["x"] == edges["y"], edges["x"][0]
    if len(distances := numbers_in(header.get("spacing"))) == 1:
        distance, has_pixels = distances[0], stack.is_imagej or code != _NO_UNIT or pixel != 1
        if not has_pixels and distance != 1 and (is_slice or "z" in image.axes):
            return image.needing("spacing", f"gives spacing = {distance:g}, but no pixel size.")
        edges["z"] = abs(float(distance)), str(header.get("zunit", unit))
    elif (described := with_attributes(image, own, is_stack=True)) is not image:
        return described
    elif square and (unit in ("", "pixel", "inch") or not stack.is_imagej):
        return image  # equal resolutions alone are those of a screen or printer
    elif stack.is_imagej and "z" in image.axes:
        # ImageJ writes no spacing if that is 1, and it is 1 until somebody sets it.
        edges["z"] = 1.0, str(header.get("zunit", unit))
        if edges["x"] != edges["z"] or not square:
            size = f"{pixel:g} × {edges['y'][0]:g} {unit}".rstrip()
            lack = "no spacing of its slices, which may be that of the pixels or 1"
            image = image.needing("spacing", f"gives pixels of {size}, but {lack}.")
    return with_edges(image, edges)


def read(path: Path, _: ReadRequest, is_slice: bool = False) -> Image:
    """Return the image in a TIFF file. Its axes are zyx unless the file declares others.

    `is_slice` says that the file is known to hold one picture, whatever its shape.
    """
    import tifffile

    with _quietly(), tifffile.TiffFile(path) as stack:
        values, letters = _as_grey(*_pixels(path, stack), stack.is_shaped and not is_slice)
        sizes, needs = dict(zip(letters, values.shape, strict=True)), {}
        for letter, meaning in _NOT_SLICES.items():
            if sizes.get(letter, 1) > 1:
                cause = f"has {sizes[letter]} {meaning}, and those are not slices. Save one alone"
                if sum(size > 1 for size in values.shape) > 3:
                    raise InputError(f"{cause}.")
                needs["axes"] = f'{cause}; or if they are slices, set axes = "zyx" under [cell].'
        if stack.pages.first.tags.valueof("Orientation", 1) != 1:
            fix = "To take it as it is stored, set cell.axes."
            needs["axes"] = f"its tag Orientation turns it. {fix}"
        declared = letters.lower() if sorted(letters) in (list("XY"), list("XYZ")) else "zyx"
        colours = stack.pages.first.colormap
        palette = b"" if colours is None else colours.tobytes()
        image = replace(voxel_image(values, axes=declared), needs=needs, palette=palette)
        return _with_spacing(image, stack, is_slice)
