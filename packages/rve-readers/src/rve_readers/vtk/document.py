"""Decode the data arrays of a VTK XML file: text, base64 or raw bytes, compressed or not."""

import base64
import lzma
import re
import zlib
from itertools import accumulate, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from rve_contracts.errors import InputError
from rve_mesh.readers.refusals import check_fits, cut_short, not_read
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.stored import read_normalized
from rve_readers.decoding import counts, exactly, from_bytes, xml_root
from rve_readers.raw_images import zlib_stream
from rve_readers.vtk.cells import NUMBER_TYPES


def _text(node: Element) -> str:
    """Return the text of a node, without that of the nodes within it."""
    return " ".join([node.text or "", *(child.tail or "" for child in node)])


def _from_base64(text: bytes, what: str) -> bytes:
    """Decode base64. A header may be encoded apart from its data, and then has its own padding."""
    try:
        return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
    except ValueError:
        raise cut_short(f"{what} is not valid base64") from None


def _decompressed(block: bytes, size: int, compressor: str, what: str) -> bytes:
    """Return at most `size` bytes of a compressed block."""
    try:
        if compressor == "vtkZLibDataCompressor":
            return zlib_stream().decompress(block, size + 1)[:size]
        if compressor == "vtkLZMADataCompressor":
            return lzma.LZMADecompressor().decompress(block, size)
        if compressor == "vtkLZ4DataCompressor":
            import imagecodecs

            return bytes(imagecodecs.lz4_decode(block, out=size))
    except (zlib.error, lzma.LZMAError, RuntimeError):
        raise cut_short(f"{what} does not decompress") from None
    raise not_read(f"is compressed by {compressor[:40]!r}", "Save it with zlib.")


class Document:
    """A VTK XML file.

    Attributes:
        kind: the type of its data set, such as UnstructuredGrid.
        dataset: the XML element that holds its pieces.
    """

    def __init__(self, path: Path) -> None:
        data, self._appended, self._raw = read_normalized(path), b"", False
        # Raw bytes are not XML, so they are taken out before it is parsed.
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, self._raw = data[start.end() :], b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        root = xml_root(data)
        self.kind, self._compressor = root.get("type", ""), root.get("compressor")
        datasets = [child for child in root if child.tag == self.kind]
        if root.tag != "VTKFile" or not datasets:
            raise InputError("is XML, but has no data set of VTK. Save it again.")
        self.dataset = datasets[0]
        self._order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._word = self._order + ("u8" if root.get("header_type") == "UInt64" else "u4")
        offsets = (node.get("offset") for node in root.iter() if node.get("offset"))
        self._offsets = counts(["0", *offsets], "an offset")

    def _stored(self, node: Element, what: str) -> bytes:
        """Return the header and the data of a binary array, which may still be compressed."""
        if node.get("format") != "appended":
            return _from_base64(_text(node).encode(), what)
        (start,) = counts([node.get("offset", "")], "an offset")
        end = min((offset for offset in self._offsets if offset > start), default=None)
        stored = self._appended[start:end]
        return stored if self._raw else _from_base64(stored.partition(b"<")[0], what)

    def _unpacked(self, stored: bytes, size: int, what: str) -> bytes:
        """Return the `size` bytes of an array that follow its header."""
        width = np.dtype(self._word).itemsize
        if not self._compressor:
            if from_bytes(stored, self._word, 1, what)[0] > size:
                raise cut_short(f"{what} has not the size that its piece asks for")
            return stored[width:]
        count, full, last = from_bytes(stored, self._word, 3, what).tolist()
        lengths = from_bytes(stored, self._word, count, what, 3 * width).tolist()
        if (count - 1) * full + (last or full) != size:
            raise cut_short(f"{what} has not the size that its piece asks for")
        check_fits([size], 1)
        blocks = (stored[a:b] for a, b in pairwise(accumulate([(3 + count) * width, *lengths])))
        return b"".join(_decompressed(b, min(full, size), self._compressor, what) for b in blocks)

    def array(self, node: Element | None, count: int, what: str) -> np.ndarray:
        """Return the `count` values of a DataArray. `what` names it in an InputError."""
        if not count:
            return np.zeros(0, dtype=np.int64)
        if node is None:
            raise cut_short(f"{what} is missing")
        if node.get("type") not in NUMBER_TYPES:
            raise InputError(f"{what} has the type {node.get('type')!r}. Save it as numbers.")
        dtype = np.dtype(self._order + NUMBER_TYPES[node.attrib["type"]])
        if node.get("format", "ascii") == "ascii":
            return exactly(count, _text(node).split(), dtype, what)
        data = self._unpacked(self._stored(node, what), count * dtype.itemsize, what)
        return from_bytes(data, dtype, count, what)

    def scalars(self, piece: Element, place: str, count: int, request: ReadRequest) -> Arrays:
        """Return the scalar arrays (count,) in the `CellData` or `PointData` of a piece.

        If a phase is anisotropic, the components of the other arrays are among them.
        """
        found: Arrays = {}
        for node in piece.iterfind(f"{place}/DataArray"):
            name, width = node.get("Name", ""), node.get("NumberOfComponents", "").strip() or "1"
            if node.get("type") in NUMBER_TYPES and (width == "1" or request.anisotropic):
                (size,) = counts([width], f"the components of '{name}'")
                values = self.array(node, count * size, f"the array '{name}'")
                found |= request.components(name, values.reshape(count, size))
        return found
