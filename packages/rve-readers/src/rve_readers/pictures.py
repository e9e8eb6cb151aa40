"""Read PNG and BMP pictures with Pillow."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError
from rve_mesh import Image, ReadRequest, voxel_image
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.stored import Box, StoredArray
from rve_readers.spacing import with_edges

IN_COLOUR = "is a colour image, and its channels are not slices. Save one value for each voxel."
_BIT_DEPTH = 24  # the offset of the byte that holds it in a PNG file


def grey(colours: np.ndarray) -> np.ndarray:
    """Return the grey of pixels (..., channels), ignoring transparency. Colour is an InputError."""
    if colours.shape[-1] > 2 and (colours[..., 1:3] != colours[..., :1]).any():
        raise InputError(IN_COLOUR)
    return colours[..., 0]


def read(path: Path, _: ReadRequest) -> Image:
    """Return the image in a picture, with the axes yx.

    In a picture with a palette, a pixel's value is its grey, or its index if the palette has
    colours.
    """
    import imagecodecs
    from PIL import BmpImagePlugin, ImageMode, PngImagePlugin

    with path.open("rb") as stream:
        start = stream.read(32)
    is_png = start.startswith(b"\x89PNG")
    # Pillow's own `open` has a fixed limit on the number of pixels. Here the memory is the limit.
    opened = PngImagePlugin.PngImageFile if is_png else BmpImagePlugin.BmpImageFile
    with opened(path) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError("is an animation. Save its frames as slices in a folder.")
        shape, mode = picture.size[::-1], ImageMode.getmode(picture.mode)
        resolution = picture.info.get("dpi") or picture.info.get("aspect") or (0, 0)
        palette = np.reshape(picture.getpalette() or [], (-1, 3)).astype(np.uint8)
    is_deep = is_png and start[_BIT_DEPTH] == 16  # Pillow keeps 8 bits of each colour
    dtype = np.dtype(np.uint16 if is_deep else mode.typestr)
    is_grey = bool((palette == palette[:, :1]).all())

    def read_part(box: Box) -> np.ndarray:
        check_fits(shape, len(mode.bands) * dtype.itemsize)
        try:
            with opened(path) as picture:
                values = imagecodecs.png_decode(path.read_bytes()) if is_deep else np.array(picture)
        except (OSError, SyntaxError, imagecodecs.PngError) as error:
            raise cut_short(str(error)) from None
        values = grey(values[box]) if values.ndim == 3 else values[box]
        return palette[values, 0] if mode.mode == "P" and is_grey else values

    image = voxel_image(StoredArray(shape, dtype, read_part), axes="zyx")
    if all(resolution) and resolution[0] != resolution[1]:
        image = with_edges(image, {"x": (1 / resolution[0], ""), "y": (1 / resolution[1], "")})
    return image if is_grey else replace(image, palette=palette.tobytes())
