"""ITK's MetaImage: a header (.mhd) beside its raw values, or both in one file (.mha)."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import beside, decode, read_bytes
from rve_mesh.readers.image import Image, voxel_image
from rve_mesh.readers.numbers import check_fits, counts, cut_short, exactly
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import Values, compressed_array, raw_array, zlib_stream

_TYPES = {
    "CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4",
    "LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8", "FLOAT": "f4",
    "DOUBLE": "f8",
}  # fmt: skip
_LONGEST_HEADER = 2**22


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The entries of the header, by their names in lower case, and its length in bytes."""
    with path.open("rb") as stream:
        data = stream.read(_LONGEST_HEADER)
    last = re.search(rb"(?i)ElementDataFile[ \t]*=[ \t]*LOCAL[ \t]*\r?\n", data)
    end = last.end() if last else len(data)
    pairs = (line.partition("=") for line in decode(data[:end], "a MetaImage").splitlines())
    header = {key.strip().lower(): value.strip() for key, _, value in pairs}
    for key in ("DimSize", "ElementType", "ElementDataFile"):
        if not header.get(key.lower()):
            raise InputError(f"has no {key}, which a MetaImage header needs. Add it.")
    name = header["elementdatafile"]
    if name.upper().split()[0] == "LIST" or re.search(r"%\d*d", name):
        raise InputError("lists a file for each slice, which is not read. Save one raw file.")
    return header, end


def data_files(path: Path) -> list[Path]:
    name = _header(path)[0]["elementdatafile"]
    return [] if name.upper() == "LOCAL" else [beside(path, name)]


def _entry(header: dict[str, str], *synonyms: str, default: str = "") -> str:
    return next((header[key.lower()] for key in synonyms if key.lower() in header), default)


def _is_true(word: str) -> bool:
    return word.lower() in ("true", "t", "1")


def _values(header: dict[str, str], file: Path, start: int, shape: list[int]) -> Values:
    """The array in a `file`, whose data begin at the byte `start`."""
    name = header["elementtype"]
    if name.upper().removeprefix("MET_") not in _TYPES:
        raise InputError(f"has values of the type {name}. Save one number for each voxel.")
    big = _is_true(_entry(header, "BinaryDataByteOrderMSB", "ElementByteOrderMSB"))
    dtype = np.dtype((">" if big else "<") + _TYPES[name.upper().removeprefix("MET_")])
    if not _is_true(_entry(header, "BinaryData", default="true")):
        check_fits(shape, 8)
        words = read_bytes(file)[start:].split()
        return exactly(math.prod(shape), words, dtype, "the image").reshape(shape)
    (skip,) = exactly(1, _entry(header, "HeaderSize", default="0").split(), int, "HeaderSize")
    if _is_true(_entry(header, "CompressedData")):
        return compressed_array(file, start + max(int(skip), 0), shape, dtype, zlib_stream)
    return raw_array(file, -1 if skip < 0 else start + int(skip), shape, dtype)


def read(path: Path, _: ReadRequest) -> Image:
    """Raises InputError."""
    header, end = _header(path)
    if (channels := _entry(header, "ElementNumberOfChannels", default="1")) != "1":
        raise InputError(f"has {channels} channels, and those are not slices. Save one alone.")
    shape = counts(header["dimsize"].split(), "DimSize")
    d = len(shape)
    if d not in (2, 3):
        raise InputError(f"has {d} dimensions. Give an image of two or three.")
    if 0 in shape:
        raise cut_short("DimSize has a zero")
    file, start = next(((file, 0) for file in data_files(path)), (path, end))
    image = voxel_image(_values(header, file, start, shape[::-1]), axes="zyx")

    edges = _entry(header, "ElementSpacing", "ElementSize", default="1 " * d)
    vectors = np.diag(exactly(d, edges.split(), float, "ElementSpacing"))
    if matrix := _entry(header, "TransformMatrix", "Rotation", "Orientation"):
        vectors = vectors @ exactly(d * d, matrix.split(), float, "TransformMatrix").reshape(d, d)
    centre = _entry(header, "Offset", "Origin", "Position", default="0 " * d)
    corner = exactly(d, centre.split(), float, "Offset") - vectors.sum(axis=0) / 2
    return replace(image, origin=[*corner, 0.0][:3]).along(vectors[::-1])
