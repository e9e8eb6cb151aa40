"""Read VTK's XML formats, with all their pieces: .vtu, .vti, .vtr, .vts, .pvtu and .pvti.

Their data arrays may be text, base64 or raw bytes, and compressed or not.
"""

import base64
import lzma
import math
import re
import zlib
from collections import defaultdict
from itertools import accumulate, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files.text import beside
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh import Image
from rve_mesh.readers.refusals import check_fits, cut_short, not_read
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.stored import read_normalized
from rve_readers.decoding import counts, exactly, from_bytes, xml_root, zlib_stream
from rve_readers.grids import FilePiece, StructuredGrid, joined_pieces
from rve_readers.vtk.cells import NUMBER_TYPES, listed_cells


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


Pieces = list[tuple[Document, Element]]


def piece_files(path: Path) -> list[Path]:
    """Return the files that a parallel file lists."""
    sources = (piece.get("Source") for piece in Document(path).dataset.iterfind("Piece"))
    return [beside(path, source) for source in sources if source]


def _points(document: Document, piece: Element, count: int) -> Floats:
    node = piece.find("Points/DataArray")
    width = 2 if node is not None and node.get("NumberOfComponents") == "2" else 3
    points = document.array(node, width * count, "the array of the points").reshape(count, width)
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - width)))


def _unstructured(document: Document, piece: Element, request: ReadRequest) -> FilePiece:
    sizes = [piece.get(key, "") for key in ("NumberOfPoints", "NumberOfCells")]
    points, cells = counts(sizes, "the size of a piece")

    def topology(name: str, count: int) -> Integers:
        node = piece.find(f"Cells/DataArray[@Name='{name}']")
        return document.array(node, count, f"the array '{name}'").astype(np.int64)

    ends = topology("offsets", cells)
    nodes = topology("connectivity", int(ends.max(initial=0)))
    arrays = document.scalars(piece, "CellData", cells, request)
    listing = listed_cells(nodes, ends, topology("types", cells), arrays)
    on_points = document.scalars(piece, "PointData", points, request) if request.anisotropic else {}
    return _points(document, piece, points), listing, on_points


def _extent(node: Element, key: str) -> Integers:
    """Return the first and the last index of the points along x, y and z, (2, 3)."""
    extent = exactly(6, node.get(key, "").split(), int, key).reshape(3, 2).T
    if (extent[1] < extent[0]).any() or np.abs(extent).max() > 2**31:
        raise cut_short(f"its {key} holds no points")
    return extent


def _assembled(pieces: Pieces, whole: Integers, place: str, request: ReadRequest) -> Arrays:
    """Join the pieces' `CellData` or `PointData` into flat arrays of the whole grid."""

    def shape_of(extent: Integers) -> list[int]:
        return np.maximum(extent[1] - extent[0] + (place == "PointData"), 1)[::-1].tolist()

    shape, parts, arrays = shape_of(whole), defaultdict(list), {}
    for document, piece in pieces:
        extent = _extent(piece, "Extent")
        start, size = (extent[0] - whole[0])[::-1], shape_of(extent)
        if (start < 0).any() or (start + size > shape).any():
            raise cut_short("a piece lies outside its WholeExtent")
        for name, values in document.scalars(piece, place, math.prod(size), request).items():
            parts[name].append((tuple(map(slice, start, start + size)), values.reshape(size)))
    for name, own in parts.items():
        # The sizes are compared first, so that a wrong WholeExtent takes no memory.
        if enough := sum(values.size for _, values in own) >= math.prod(shape):
            arrays[name], filled = np.zeros(shape, own[0][1].dtype), np.zeros(shape, bool)
            for window, values in own:
                arrays[name][window], filled[window] = values, True
        if not enough or not filled.all():
            raise cut_short(f"its pieces do not fill its WholeExtent with '{name}'")
    return {name: values.ravel() for name, values in arrays.items()}


def _structured(document: Document, pieces: Pieces, request: ReadRequest) -> Mesh | Image:
    dataset, (_, piece) = document.dataset, pieces[0]
    whole = _extent(dataset, "WholeExtent")
    points = (whole[1] - whole[0] + 1).tolist()
    on_cells = _assembled(pieces, whole, "CellData", request)
    on_points = _assembled(pieces, whole, "PointData", request)
    grid = StructuredGrid(points, on_cells, on_points, request)
    if document.kind.endswith("ImageData"):
        spacing = exactly(3, dataset.get("Spacing", "1 1 1").split(), float, "Spacing")
        origin = exactly(3, dataset.get("Origin", "0 0 0").split(), float, "Origin")
        turn = exactly(9, dataset.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float, "Direction")
        vectors = (turn.reshape(3, 3) * spacing).T
        return grid.image(origin + whole[0] @ vectors, vectors)
    if len(pieces) > 1:
        raise InputError(f"is a {document.kind} in several pieces. Save it in one, or as .vtu.")
    if document.kind == "StructuredGrid":
        return grid.mesh(_points(document, piece, math.prod(points)))
    nodes = zip(piece.iterfind("Coordinates/DataArray"), points, strict=False)
    lines = [document.array(node, count, "an array of coordinates") for node, count in nodes]
    return grid.rectilinear([line.astype(np.float64) for line in lines])


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Return the mesh in a VTK XML file, or its image if it holds a regular grid."""
    document = Document(path)
    documents = []
    if document.kind in ("UnstructuredGrid", "ImageData", "RectilinearGrid", "StructuredGrid"):
        documents.append(document)
    elif document.kind in ("PUnstructuredGrid", "PImageData"):
        for file in piece_files(path):
            with blame(f"its piece {file.name}"):
                documents.append(Document(file))
    else:
        raise not_read(f"is VTK's {document.kind}", "Save it as .vtu or .vti.")
    pieces = [(own, piece) for own in documents for piece in own.dataset.iterfind("Piece")]
    if not pieces:
        raise cut_short("it has no piece")
    if document.kind.endswith("UnstructuredGrid"):
        return joined_pieces([_unstructured(*piece, request) for piece in pieces], request)
    return _structured(document, pieces, request)
