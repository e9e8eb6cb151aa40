"""NRRD images (.nrrd, .nhdr). pynrrd reads their headers."""

import bz2
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import beside
from rve_mesh.readers.image import Image, voxel_image
from rve_mesh.readers.numbers import check_fits, cut_short
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import Values, compressed_array, raw_array, zlib_stream
from rve_readers.spacing import metres, with_edges

_SPATIAL = ("domain", "space", "???", "none")
_DECOMPRESSORS = dict.fromkeys(("gzip", "gz"), zlib_stream) | dict.fromkeys(
    ("bzip2", "bz2"), bz2.BZ2Decompressor
)


def _header(path: Path) -> tuple[dict[str, Any], int]:
    """The fields of the header, and its length in bytes."""
    import nrrd

    try:
        with path.open("rb") as stream:
            return dict(nrrd.read_header(stream)), stream.tell()
    except (nrrd.NRRDError, ValueError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"its NRRD header is not understood ({cause}). Save it again.") from None


def _field(header: dict[str, Any], name: str, default: Any) -> Any:
    """The value of a field whose name may be written with or without its blank."""
    return header.get(name, header.get(name.replace(" ", ""), default))


def data_files(path: Path) -> list[Path]:
    name = _field(_header(path)[0], "data file", None)
    return [beside(path, name)] if name else []


def _values(path: Path, header: dict[str, Any], end: int) -> Values:
    """The array, which stays in its file unless it is text or has an unusual layout."""
    import nrrd

    shape, encoding = header["sizes"].tolist()[::-1], header["encoding"]
    file, start = next(((file, 0) for file in data_files(path)), (path, end))
    skip = _field(header, "byte skip", 0)
    if not _field(header, "line skip", 0):
        # pynrrd has no public function that gives the type without the values.
        dtype = nrrd.reader._determine_datatype(header)
        if encoding == "raw":
            return raw_array(file, -1 if skip < 0 else start + skip, shape, dtype)
        if encoding in _DECOMPRESSORS and not skip:
            return compressed_array(file, start, shape, dtype, _DECOMPRESSORS[encoding])
    check_fits(shape, 8)
    try:
        return np.asarray(nrrd.read(str(path), index_order="C")[0])
    except nrrd.NRRDError as error:
        if "Size of the data" in str(error):
            raise cut_short("its values are not as many as its header says") from None
        raise


def _steps(header: dict[str, Any]) -> list[float]:
    """The distance of the samples along each axis, from `spacings` or from the axis limits.

    The limits are the outer faces of the voxels, unless the samples are centred on nodes.
    """
    sizes = header["sizes"]
    unknown = np.full(len(sizes), np.nan)
    centres = header.get("centerings") or header.get("centers", "cell " * len(sizes)).split()
    extents = _field(header, "axis maxs", unknown) - _field(header, "axis mins", unknown)
    from_limits = extents / (sizes - np.equal(centres, "node"))
    spacings = header.get("spacings", unknown)
    return list(np.where(np.isnan(spacings), from_limits, spacings))


def read(path: Path, _: ReadRequest) -> Image:
    """Raises InputError."""
    header, end = _header(path)
    values = _values(path, header, end)
    # The header lists the fastest axis first.
    spatial = np.isin(header.get("kinds", ["domain"] * values.ndim), _SPATIAL)[::-1]
    if "space directions" in header:
        vectors = np.array(header["space directions"], dtype=float)[::-1]
        spatial &= ~np.isnan(vectors).any(axis=1)
    if (channels := np.prod(np.array(values.shape)[~spatial])) > 1:
        raise InputError(f"has {channels} channels, and those are not slices. Save one alone.")
    if spatial.sum() > 3:
        raise InputError(f"has {spatial.sum()} dimensions. Give an image of two or three.")
    image = voxel_image(values.squeeze(tuple(np.flatnonzero(~spatial))), axes="zyx")
    if "space directions" not in header:
        units = [*header.get("units", ()), *[""] * values.ndim]
        edges = compress(zip(_steps(header), units, strict=False), spatial[::-1])
        named = zip("xyz", edges, strict=False)
        return with_edges(image, {axis: edge for axis, edge in named if np.isfinite(edge[0])})
    origin = header.get("space origin", 0)
    if len(set(units := header.get("space units", ()))) > 1:
        scales = np.array([metres(unit) or np.nan for unit in units])
        if np.isnan(scales).any():
            image = image.doubting("spacing", "gives its axes in unknown units.")
        else:
            vectors, origin = vectors * (scales / scales[0]), origin * (scales / scales[0])
    corner = origin - vectors[spatial].sum(axis=0) / 2
    return replace(image, origin=[*corner, 0.0][:3]).along(vectors[spatial])
