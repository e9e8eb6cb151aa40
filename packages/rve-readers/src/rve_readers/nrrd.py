"""Read NRRD images (.nrrd, .nhdr). pynrrd reads their headers."""

from bz2 import BZ2Decompressor
from itertools import compress
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import beside
from rve_mesh import Image, ReadRequest, voxel_image
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.stored import Values
from rve_readers.raw_images import compressed_array, raw_array, zlib_stream
from rve_readers.spacing import along, metres, with_edges

_SPATIAL = ("domain", "space", "???", "none")


def _header(path: Path) -> tuple[dict[str, Any], Path, int]:
    """Return the fields of the header, and the file and the byte at which the values begin.

    The names of some fields may be written without their space, so all are offered in that form.
    """
    try:
        with path.open("rb") as stream:
            header, end = dict(nrrd.read_header(stream)), stream.tell()
    except (nrrd.NRRDError, ValueError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"its NRRD header is not understood ({cause}). Save it again.") from None
    header |= {name.replace(" ", ""): value for name, value in header.items()}
    name = header.get("datafile")
    return (header, beside(path, name), 0) if name else (header, path, end)


def data_files(path: Path) -> list[Path]:
    """Return the file of the values, unless they follow the header in its own file."""
    return list({_header(path)[1]} - {path})


def _values(path: Path, header: dict[str, Any], file: Path, start: int) -> Values:
    """Return the array, which stays in its file unless it is text or has an unusual layout."""
    shape, encoding = header["sizes"].tolist()[::-1], header["encoding"]
    if not header.get("lineskip"):
        # pynrrd has no public function that gives the type without the values.
        dtype = nrrd.reader._determine_datatype(header)
        if encoding == "raw":
            return raw_array(file, start, header.get("byteskip", 0), shape, dtype)
        if encoding in ("gzip", "gz", "bzip2", "bz2") and not header.get("byteskip"):
            decompressor = zlib_stream if encoding.startswith("gz") else BZ2Decompressor
            return compressed_array(file, start, shape, dtype, decompressor)
    check_fits(shape, 8)
    try:
        return np.asarray(nrrd.read(str(path), index_order="C")[0])
    except nrrd.NRRDError as error:
        if "Size of the data" in str(error):
            raise cut_short("its values are not as many as its header says") from None
        raise


def _steps(header: dict[str, Any]) -> list[float]:
    """Return the distance of the samples along each axis, from `spacings` or the axis limits.

    The limits are the outer faces of the voxels, unless the samples are centred on nodes.
    """
    sizes = header["sizes"]
    unknown = np.full(len(sizes), np.nan)
    centres = header.get("centerings") or header.get("centers", "cell " * len(sizes)).split()
    extents = header.get("axismaxs", unknown) - header.get("axismins", unknown)
    from_limits = extents / (sizes - np.equal(centres, "node"))
    spacings = header.get("spacings", unknown)
    return list(np.where(np.isnan(spacings), from_limits, spacings))


def read(path: Path, _: ReadRequest) -> Image:
    """Return the image that a NRRD header describes."""
    header, file, start = _header(path)
    values = _values(path, header, file, start)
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
            image = image.needing("spacing", "gives its axes in unknown units.")
        else:
            vectors, origin = vectors * (scales / scales[0]), origin * (scales / scales[0])
    return along(image, vectors[spatial], origin - vectors[spatial].sum(axis=0) / 2)
