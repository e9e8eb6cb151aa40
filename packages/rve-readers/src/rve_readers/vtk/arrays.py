"""The data arrays of a VTK XML file: as text, base64 or raw bytes, and compressed or not."""

import base64
import binascii
import lzma
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_contracts.files.text import read_bytes
from rve_mesh.readers.axes import axes_matter, components
from rve_mesh.readers.numbers import (
    check_fits,
    counts,
    cut_short,
    exactly,
    from_bytes,
    inflated,
    plain_text,
    xml_root,
)

_TYPES = {
    "Float32": "f4", "Float64": "f8",
    **{f"{u}Int{8 * n}": f"{u.lower() or 'i'}{n}" for u in ("", "U") for n in (1, 2, 4, 8)},
}  # fmt: skip


def _from_base64(text: bytes, what: str) -> bytes:
    """A header may be encoded apart from its data, and then has padding of its own."""
    try:
        return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
    except binascii.Error:
        raise cut_short(f"{what} is not valid base64") from None


def _decompressed(block: bytes, size: int, compressor: str, what: str) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return inflated(block, size, what)
    try:
        if compressor == "vtkLZMADataCompressor":
            return lzma.LZMADecompressor().decompress(block, size)
        if compressor == "vtkLZ4DataCompressor":
            import imagecodecs

            return bytes(imagecodecs.lz4_decode(block, out=size))
    except (lzma.LZMAError, RuntimeError):
        raise cut_short(f"{what} does not decompress") from None
    raise InputError(f"is compressed by {compressor[:40]!r}, which is not read. Save it with zlib.")


class Document:
    """A VTK XML file. `dataset` is the element that holds its pieces."""

    def __init__(self, path: Path) -> None:
        data, self._appended, self._raw = plain_text(read_bytes(path)), b"", False
        # Raw bytes are not XML, so they are taken out before it is parsed.
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, self._raw = data[start.end() :], b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = xml_root(data)
        self.kind = self.root.get("type", "")
        dataset = next((child for child in self.root if child.tag == self.kind), None)
        if self.root.tag != "VTKFile" or dataset is None:
            raise InputError("is XML, but has no data set of VTK. Save it again.")
        self.dataset = dataset
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        offsets = (node.get("offset") for node in self.root.iter() if node.get("offset"))
        self._offsets = counts(["0", *offsets], "an offset")

    def _stored(self, node: Element, what: str) -> bytes:
        if node.get("format") != "appended":
            return _from_base64(_text(node).encode(), what)
        (start,) = counts([node.get("offset", "")], "an offset")
        end = min((offset for offset in self._offsets if offset > start), default=None)
        stored = self._appended[start:end]
        return stored if self._raw else _from_base64(stored.partition(b"<")[0], what)

    def _unpacked(self, stored: bytes, size: int, what: str) -> bytes:
        """The `size` bytes of an array, from behind its header."""
        width, compressor = np.dtype(self._word).itemsize, self.root.get("compressor")
        if not compressor:
            if from_bytes(stored, self._word, 1, what)[0] > size:
                raise cut_short(f"{what} has not the size that its piece asks for")
            return stored[width:]
        blocks, full, last = from_bytes(stored, self._word, 3, what).tolist()
        lengths = from_bytes(stored, self._word, blocks, what, 3 * width).tolist()
        if (blocks - 1) * full + (last or full) != size:
            raise cut_short(f"{what} has not the size that its piece asks for")
        check_fits([size], 1)
        parts, start = [], (3 + blocks) * width
        for length in lengths:
            parts.append(
                _decompressed(stored[start : start + length], min(full, size), compressor, what)
            )
            start += length
        return b"".join(parts)

    def array(self, node: Element | None, count: int, what: str) -> NDArray[Any]:
        """The `count` values of a DataArray. Raises InputError."""
        if not count:
            return np.zeros(0, dtype=np.int64)
        if node is None:
            raise cut_short(f"{what} is missing")
        if node.get("type") not in _TYPES:
            raise InputError(f"{what} has the type {node.get('type')!r}. Save it as numbers.")
        dtype = np.dtype(self._order + _TYPES[node.attrib["type"]])
        if node.get("format", "ascii") == "ascii":
            return exactly(count, _text(node).split(), dtype, what)
        data = self._unpacked(self._stored(node, what), count * dtype.itemsize, what)
        return from_bytes(data, dtype, count, what)

    def scalars(self, piece: Element, place: str, count: int) -> dict[str, NDArray[Any]]:
        """Return the scalar arrays in the `CellData` or `PointData` of a piece.

        If material axes matter, the components of the other arrays are among them.
        """
        found: dict[str, NDArray[Any]] = {}
        for node in piece.iterfind(f"{place}/DataArray"):
            name, width = node.get("Name", ""), node.get("NumberOfComponents", "").strip() or "1"
            if node.get("type") in _TYPES and (width == "1" or axes_matter()):
                (size,) = counts([width], f"the components of '{name}'")
                values = self.array(node, count * size, f"the array '{name}'")
                found |= components(name, values.reshape(count, size))
        return found


def _text(node: Element) -> str:
    """Its own text, without that of the notes within it."""
    return " ".join([node.text or "", *(child.tail or "" for child in node)])
