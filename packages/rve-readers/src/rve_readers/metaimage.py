"""Read ITK's MetaImage: a header (.mhd) beside its raw values, or both in one file (.mha)."""

import math
import re
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import beside, decode, read_bytes
from rve_mesh import Image, ReadRequest, voxel_image
from rve_mesh.readers.refusals import check_fits, cut_short, not_read
from rve_mesh.readers.stored import Values
from rve_readers.decoding import counts, exactly
from rve_readers.raw_images import compressed_array, raw_array, zlib_stream
from rve_readers.spacing import along

_SIZES = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {f"{u}{name}": f"{u.lower() or 'i'}{n}" for u in ("", "U") for name, n in _SIZES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_TRUE = "true", "t", "1"
_LONGEST_HEADER = 2**22


class _Header:
    """The entries of a header, and the `file` and the byte `start` at which the values begin."""

    def __init__(self, path: Path) -> None:
        data = np.fromfile(path, "u1", _LONGEST_HEADER).tobytes()
        last = re.search(rb"(?i)ElementDataFile[ \t]*=[ \t]*LOCAL[ \t]*\r?\n", data)
        end = last.end() if last else len(data)
        pairs = (line.partition("=") for line in decode(data[:end], "a MetaImage").splitlines())
        self._entries = {key.strip().lower(): value.strip() for key, _, value in pairs}
        for key in ("DimSize", "ElementType", "ElementDataFile"):
            if not self.get(key):
                raise InputError(f"has no {key}, which a MetaImage header needs. Add it.")
        name = self.get("ElementDataFile")
        if name.upper().split()[0] == "LIST" or re.search(r"%\d*d", name):
            raise not_read("lists a file for each slice", "Save one raw file.")
        self.file, self.start = (path, end) if name.upper() == "LOCAL" else (beside(path, name), 0)

    def get(self, *synonyms: str, default: str = "") -> str:
        """Return the value of the first of these entries that the header has."""
        keys = (key.lower() for key in synonyms)
        return next((self._entries[key] for key in keys if key in self._entries), default)

    def numbers(self, *synonyms: str, default: np.ndarray) -> np.ndarray:
        """Return the numbers of an entry, which must have the size and type of the default."""
        words = self.get(*synonyms, default=" ".join(map(str, default.ravel()))).split()
        return exactly(default.size, words, default.dtype, synonyms[0]).reshape(default.shape)


def data_files(path: Path) -> list[Path]:
    """Return the file of the raw values, unless they follow the header in its own file."""
    return list({_Header(path).file} - {path})


def _values(header: _Header, shape: list[int]) -> Values:
    """Return the array, which stays in its file unless it is text."""
    name = header.get("ElementType")
    if not (code := _TYPES.get(name.upper().removeprefix("MET_"))):
        raise InputError(f"has values of the type {name}. Save one number for each voxel.")
    big = header.get("BinaryDataByteOrderMSB", "ElementByteOrderMSB").lower() in _TRUE
    dtype = np.dtype((">" if big else "<") + code)
    if header.get("BinaryData", default="true").lower() not in _TRUE:
        check_fits(shape, 8)
        words = read_bytes(header.file)[header.start :].split()
        return exactly(math.prod(shape), words, dtype, "the image").reshape(shape)
    skip = int(header.numbers("HeaderSize", default=np.array(0)))
    if header.get("CompressedData").lower() in _TRUE:
        return compressed_array(header.file, header.start + max(skip, 0), shape, dtype, zlib_stream)
    return raw_array(header.file, header.start, skip, shape, dtype)


def read(path: Path, _: ReadRequest) -> Image:
    """Return the image that a MetaImage header describes."""
    header = _Header(path)
    if (channels := header.get("ElementNumberOfChannels", default="1")) != "1":
        raise InputError(f"has {channels} channels, and those are not slices. Save one alone.")
    shape = counts(header.get("DimSize").split(), "DimSize")
    if (d := len(shape)) not in (2, 3):
        raise InputError(f"has {d} dimensions. Give an image of two or three.")
    if 0 in shape:
        raise cut_short("DimSize has a zero")
    image = voxel_image(_values(header, shape[::-1]), axes="zyx")
    vectors = np.diag(header.numbers("ElementSpacing", "ElementSize", default=np.ones(d)))
    if header.get(*(synonyms := ("TransformMatrix", "Rotation", "Orientation"))):
        vectors = vectors @ header.numbers(*synonyms, default=np.eye(d))
    centre = header.numbers("Offset", "Origin", "Position", default=np.zeros(d))
    return along(image, vectors[::-1], centre - vectors.sum(axis=0) / 2)
