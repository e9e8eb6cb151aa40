"""VTK's XML formats, with all their pieces: .vtu, .vti, .vtr, .vts, .pvtu and .pvti."""

import math
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, blame
from rve_contracts.files.text import beside
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.readers.axes import axes_matter
from rve_mesh.readers.image import Image
from rve_mesh.readers.listing import FilePiece, joined_pieces
from rve_mesh.readers.numbers import counts, cut_short, exactly
from rve_mesh.readers.request import ReadRequest
from rve_readers.grids import Grid
from rve_readers.vtk.arrays import Document
from rve_readers.vtk.cells import listed_cells

Pieces = list[tuple[Document, Element]]


def piece_files(path: Path) -> list[Path]:
    """The files that a parallel file lists."""
    sources = (piece.get("Source") for piece in Document(path).dataset.iterfind("Piece"))
    return [beside(path, source) for source in sources if source]


def _pieces(document: Document, path: Path) -> Pieces:
    documents = [document]
    if document.kind in ("PUnstructuredGrid", "PImageData"):
        documents = []
        for file in piece_files(path):
            with blame(f"its piece {file.name}"):
                documents.append(Document(file))
    pieces = [(own, piece) for own in documents for piece in own.dataset.iterfind("Piece")]
    if not pieces:
        raise cut_short("it has no piece")
    return pieces


def _points(document: Document, piece: Element, count: int) -> Floats:
    node = piece.find("Points/DataArray")
    width = 2 if node is not None and node.get("NumberOfComponents") == "2" else 3
    points = document.array(node, width * count, "the array of the points").reshape(count, width)
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - width)))


def _unstructured(document: Document, piece: Element) -> FilePiece:
    sizes = [piece.get(key, "") for key in ("NumberOfPoints", "NumberOfCells")]
    points, cells = counts(sizes, "the size of a piece")

    def topology(name: str, count: int) -> Integers:
        node = piece.find(f"Cells/DataArray[@Name='{name}']")
        return document.array(node, count, f"the array '{name}'").astype(np.int64)

    ends = topology("offsets", cells)
    nodes = topology("connectivity", int(ends.max(initial=0)))
    arrays = document.scalars(piece, "CellData", cells)
    listing = listed_cells(nodes, ends, topology("types", cells), arrays)
    on_points = document.scalars(piece, "PointData", points) if axes_matter() else {}
    return _points(document, piece, points), listing, on_points


def _extent(node: Element, key: str) -> Integers:
    """The first and last index of the points along each axis, (3, 2)."""
    extent = exactly(6, node.get(key, "").split(), int, key).reshape(3, 2)
    if (extent[:, 1] < extent[:, 0]).any() or np.abs(extent).max() > 2**31:
        raise cut_short(f"its {key} holds no points")
    return extent


def _gathered(pieces: Pieces, whole: Integers, place: str) -> dict[str, NDArray[Any]]:
    """The scalar arrays (z, y, x) of all the pieces of a structured grid, put together."""

    def shape(extent: Integers) -> list[int]:
        return np.maximum(extent[:, 1] - extent[:, 0] + (place == "PointData"), 1)[::-1].tolist()

    parts = []
    for document, piece in pieces:
        extent = _extent(piece, "Extent")
        start = (extent[:, 0] - whole[:, 0])[::-1]
        if (start < 0).any() or (start + shape(extent) > shape(whole)).any():
            raise cut_short("a piece lies outside its WholeExtent")
        window = tuple(map(slice, start, start + shape(extent)))
        parts.append(
            (window, shape(extent), document.scalars(piece, place, math.prod(shape(extent))))
        )
    gathered = {}
    for name in dict.fromkeys(name for _, _, arrays in parts for name in arrays):
        own = [
            (window, arrays[name].reshape(size)) for window, size, arrays in parts if name in arrays
        ]
        if sum(values.size for _, values in own) < math.prod(shape(whole)):
            raise cut_short(f"its pieces do not fill its WholeExtent with '{name}'")
        gathered[name], filled = (
            np.zeros(shape(whole), own[0][1].dtype),
            np.zeros(shape(whole), bool),
        )
        for window, values in own:
            gathered[name][window], filled[window] = values, True
        if not filled.all():
            raise cut_short(f"its pieces do not fill its WholeExtent with '{name}'")
    return gathered


def _structured(document: Document, pieces: Pieces, array: str | None) -> Mesh | Image:
    dataset, (_, piece) = document.dataset, pieces[0]
    whole = _extent(dataset, "WholeExtent")
    points = (whole[:, 1] - whole[:, 0] + 1).tolist()
    grid = Grid(points, _gathered(pieces, whole, "CellData"), _gathered(pieces, whole, "PointData"))
    if document.kind.endswith("ImageData"):
        spacing = exactly(3, dataset.get("Spacing", "1 1 1").split(), float, "Spacing")
        origin = exactly(3, dataset.get("Origin", "0 0 0").split(), float, "Origin")
        turn = exactly(9, dataset.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float, "Direction")
        vectors = (turn.reshape(3, 3) * spacing).T
        return grid.image((origin + whole[:, 0] @ vectors).tolist(), vectors, array)
    if len(pieces) > 1:
        raise InputError(f"is a {document.kind} in several pieces. Save it in one, or as .vtu.")
    if document.kind == "StructuredGrid":
        return grid.mesh(_points(document, piece, math.prod(points)), array)
    nodes = zip(piece.iterfind("Coordinates/DataArray"), points, strict=False)
    lines = [document.array(node, count, "an array of coordinates") for node, count in nodes]
    return grid.rectilinear([line.astype(np.float64) for line in lines], array)


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Raises InputError."""
    array = request.array
    document = Document(path)
    if document.kind in ("UnstructuredGrid", "PUnstructuredGrid"):
        return joined_pieces([_unstructured(*piece) for piece in _pieces(document, path)], array)
    if document.kind in ("ImageData", "PImageData", "RectilinearGrid", "StructuredGrid"):
        return _structured(document, _pieces(document, path), array)
    raise InputError(f"is VTK's {document.kind}, which is not read. Save it as .vtu or .vti.")
