"""Read VTK's XML formats, with all their pieces: .vtu, .vti, .vtr, .vts, .pvtu and .pvti."""

import math
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files.text import beside
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh import Image
from rve_mesh.readers.refusals import cut_short, not_read
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_readers.decoding import counts, exactly
from rve_readers.grids import StructuredGrid
from rve_readers.pieces import FilePiece, joined_pieces
from rve_readers.vtk.cells import listed_cells
from rve_readers.vtk.document import Document

Pieces = list[tuple[Document, Element]]


def piece_files(path: Path) -> list[Path]:
    """Return the files that a parallel file lists."""
    sources = (piece.get("Source") for piece in Document(path).dataset.iterfind("Piece"))
    return [beside(path, source) for source in sources if source]


def _points(document: Document, piece: Element, count: int) -> Floats:
    """Return the coordinates (count, 3) of the points of a piece."""
    node = piece.find("Points/DataArray")
    width = 2 if node is not None and node.get("NumberOfComponents") == "2" else 3
    points = document.array(node, width * count, "the array of the points").reshape(count, width)
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - width)))


def _unstructured(document: Document, piece: Element, request: ReadRequest) -> FilePiece:
    """Return the points, the cells and the point arrays of a piece of an unstructured grid."""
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
    """Return the image or the mesh of an ImageData, RectilinearGrid or StructuredGrid."""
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
