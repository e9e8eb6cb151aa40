"""The grids of an XDMF file, as one mesh or image."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.readers.axes import axes_matter, components
from rve_mesh.readers.image import Image
from rve_mesh.readers.listing import SOLVED, Cells, FilePiece, joined_pieces
from rve_mesh.readers.numbers import counts, cut_short
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.tagging import is_whole
from rve_mesh.remarks import note
from rve_readers.grids import Grid
from rve_readers.xdmf.document import Document, attribute

_TOPOLOGIES = (
    # XDMF's number and names, and the kind with its dimension and its number of nodes
    (4, "triangle", "triangle", 2, 3),
    (5, "quadrilateral", "quad", 2, 4),
    (6, "tetrahedron", "tetra", 3, 4),
    (7, "pyramid", "pyramid", 3, 5),
    (8, "wedge", "wedge", 3, 6),
    (9, "hexahedron", "hexahedron", 3, 8),
    (34, "edge_3", "line3", 1, 3),
    (35, "quadrilateral_9 quad_9", "quad9", 2, 9),
    (36, "triangle_6 tri_6", "triangle6", 2, 6),
    (37, "quadrilateral_8 quad_8", "quad8", 2, 8),
    (38, "tetrahedron_10 tet_10", "tetra10", 3, 10),
    (39, "pyramid_13", "pyramid13", 3, 13),
    (40, "wedge_15", "wedge15", 3, 15),
    (41, "wedge_18", "wedge18", 3, 18),
    (48, "hexahedron_20 hex_20", "hexahedron20", 3, 20),
    (50, "hexahedron_27 hex_27", "hexahedron27", 3, 27),
)
_BY_NUMBER = {row[0]: row[2:] for row in _TOPOLOGIES}
_BY_NAME = {name: row[2:] for row in _TOPOLOGIES for name in row[1].split()}
_POINTS_AND_LINES = {1: "polyvertex", 2: "polyline"}
_STRUCTURED = ("corectmesh", "rectmesh", "smesh")


def data_files(path: Path) -> list[Path]:
    """Those of its heavy data that are there. One that is needed and absent is named later."""
    document = Document(path)
    places = map(document.place, document.root.iter("DataItem"))
    return sorted({place[0] for place in places if place and place[0].is_file()})


def _uniform_grids(document: Document) -> list[Element]:
    """Of a series in time, those of its first step."""
    found, waiting, seen = [], document.children(document.root, "Domain"), set()
    while waiting:
        node = waiting.pop(0)
        if node in seen:
            continue
        seen.add(node)
        inner = document.children(node, "Grid")
        if attribute(node, "GridType") == "subset":
            raise InputError("has a grid of the type Subset, which is not read. Save it as .vtu.")
        if attribute(node, "CollectionType") == "temporal" and len(inner) > 1:
            note(f"of its {len(inner)} steps in time, the first is taken.")
            inner = inner[:1]
        found += [node] if node.tag == "Grid" and not inner else []
        waiting += inner
    if not found:
        raise cut_short("it has no grid")
    return found


def _only(document: Document, grid: Element, tag: str) -> Element:
    if len(nodes := document.children(grid, tag)) != 1:
        raise cut_short(f"a grid has {len(nodes)} nodes {tag}")
    return nodes[0]


def _scalars(
    document: Document, grid: Element, centre: str, wanted: str | None
) -> dict[str, NDArray[Any]]:
    """All of them, or where the file has the `wanted` one, that alone."""
    known = wanted in {node.get("Name", "") for node in document.root.iter("Attribute")}
    return {
        node.get("Name", ""): document.array(document.items(node)[0])
        for node in document.children(grid, "Attribute")
        if (not known or node.get("Name") == wanted)
        and attribute(node, "Center", default="node") == centre
        and attribute(node, "AttributeType", "Type", default="scalar") == "scalar"
    }


def _further_arrays(
    document: Document, grid: Element, centre: str, count: int, wanted: str | None
) -> dict[str, NDArray[Any]]:
    """Return the attributes on `count` cells or nodes that may hold material axes, as scalars."""
    found: dict[str, NDArray[Any]] = {}
    for node in document.children(grid, "Attribute") if axes_matter() else ():
        name, own = node.get("Name", ""), attribute(node, "Center", default="node") == centre
        if own and name != wanted:
            values = document.array(document.items(node)[0])
            if count and values.size and not values.size % count:
                found |= components(name, values.reshape(count, -1))
    return found


def _points(document: Document, geometry: Element) -> Floats:
    kind = attribute(geometry, "GeometryType", "Type", default="xyz")
    arrays = [document.array(item).astype(np.float64).ravel() for item in document.items(geometry)]
    if kind in ("x_y_z", "x_y") and len({len(x) for x in arrays}) == 1 and len(arrays) in (2, 3):
        points = np.column_stack(arrays)
    elif kind in ("xyz", "xy") and len(arrays[0]) % len(kind) == 0:
        points = arrays[0].reshape(-1, len(kind))
    else:
        raise InputError(f"its geometry of the type {kind!r} gives no points. Save it as .vtu.")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _mixed(numbers: Integers) -> tuple[list[tuple[Cells, Integers]], int]:
    """The cells of each kind with their places in the list, and the length of that list."""
    listed, start, count = numbers.tolist(), 0, 0
    found: dict[int, list[tuple[int, int]]] = {}
    while start < len(listed):
        if listed[start] in _POINTS_AND_LINES:
            start += 2 + max([0, *listed[start + 1 : start + 2]])
        elif listed[start] in _BY_NUMBER:
            found.setdefault(listed[start], []).append((count, start + 1))
            start += 1 + _BY_NUMBER[listed[start]][2]
        else:
            raise InputError(
                f"has elements of XDMF's type {listed[start]}, which is not solved. {SOLVED}"
            )
        count += 1
    if start != len(listed):
        raise cut_short("its last element lacks nodes")
    listing = []
    for number, pairs in found.items():
        (kind, dimension, size), (rows, starts) = _BY_NUMBER[number], np.transpose(pairs)
        listing.append((Cells(kind, dimension, numbers[starts[:, None] + np.arange(size)]), rows))
    return listing, count


def _cells(document: Document, grid: Element, wanted: str | None) -> list[Cells]:
    topology = _only(document, grid, "Topology")
    name = attribute(topology, "TopologyType", "Type")
    if name in _POINTS_AND_LINES.values():
        return []
    if name != "mixed" and name not in _BY_NAME:
        raise InputError(f"has elements of the type {name!r}, which is not solved. {SOLVED}")
    if "Order" in topology.attrib:
        raise InputError("gives its elements' nodes an Order, which is not read. Save it as .vtu.")
    numbers = document.array(document.items(topology)[0]).ravel()
    if not is_whole(numbers):
        raise cut_short("its topology has numbers that are not whole")
    numbers = numbers.astype(np.int64)
    if name == "mixed":
        listing, count = _mixed(numbers)
    else:
        kind, dimension, size = _BY_NAME[name]
        count, rest = divmod(len(numbers), size)
        if rest or topology.get("NodesPerElement", str(size)).strip() != str(size):
            raise InputError(f"its {name} elements have not {size} nodes each. {SOLVED}")
        listing = [(Cells(kind, dimension, numbers.reshape(count, size)), np.arange(count))]
    arrays = _scalars(document, grid, "cell", wanted)
    if wrong := [name for name, values in arrays.items() if values.size % max(count, 1)]:
        raise cut_short(f"its attribute '{wrong[0]}' has not one value for each element")
    arrays = {name: values.ravel() for name, values in arrays.items() if values.size == count}
    arrays |= _further_arrays(document, grid, "cell", count, wanted)
    (base,) = counts([topology.get("BaseOffset", "0")], "BaseOffset")
    return [
        replace(cells, nodes=cells.nodes - base, arrays={n: a[rows] for n, a in arrays.items()})
        for cells, rows in listing
    ]


def _structured(document: Document, node: Element, array: str | None) -> Mesh | Image:
    """XDMF gives the dimensions, the origin and the spacing in the order z, y, x."""
    topology, geometry = (_only(document, node, tag) for tag in ("Topology", "Geometry"))
    sizes = counts(attribute(topology, "Dimensions", "NumberOfElements").split(), "Dimensions")
    on_cells, on_points = (_scalars(document, node, centre, array) for centre in ("cell", "node"))
    for arrays, less in ((on_cells, 1), (on_points, 0)):
        wanted = [size - less for size in sizes if size - less > 1]
        for name, values in list(arrays.items()):
            shape = [size for size in values.shape if size > 1]
            if shape[:-1] == wanted:  # several components
                del arrays[name]
            elif shape not in (wanted, [math.prod(wanted)]):
                raise InputError(
                    f"its attribute '{name}' has the shape {values.shape}, and its grid has "
                    f"{sizes} points. Both go in the order z, y, x: fix the one that does not."
                )
    cells = math.prod(max(size - 1, 1) for size in sizes)
    on_cells |= _further_arrays(document, node, "cell", cells, array)
    on_points |= _further_arrays(document, node, "node", math.prod(sizes), array)
    grid = Grid([*sizes[::-1], 1] if len(sizes) == 2 else sizes[::-1], on_cells, on_points)
    kind = attribute(geometry, "GeometryType", "Type", default="xyz")
    if not kind.startswith(("origin", "vx")):
        return grid.mesh(_points(document, geometry), array)
    items = [document.array(item).astype(np.float64).ravel() for item in document.items(geometry)]
    if kind.startswith("vx"):
        return grid.rectilinear([*items, np.zeros(1)][:3], array)
    if len(items) != 2 or len(items[0]) != len(items[1]) or len(items[0]) not in (len(sizes), 3):
        raise cut_short("its geometry is not an origin and a spacing")
    origin, spacing = [*items[0][::-1], 0.0][:3], [*items[1][::-1], 1.0][:3]
    return grid.image(origin, np.diag(spacing), array)


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Grids on the same points are one mesh, such as a mesh and its tags. Raises InputError."""
    array = request.array
    document = Document(path)
    grids = _uniform_grids(document)
    names = [attribute(_only(document, g, "Topology"), "TopologyType", "Type") for g in grids]
    if any(name.endswith(_STRUCTURED) for name in names):
        if len(grids) > 1:
            raise InputError(f"has {len(grids)} grids, and not all are meshes. Save one alone.")
        return _structured(document, grids[0], array)
    pieces: dict[bytes, FilePiece] = {}
    for grid in grids:
        points = _points(document, _only(document, grid, "Geometry"))
        _, listing, on_points = pieces.setdefault(points.tobytes(), (points, [], {}))
        listing += _cells(document, grid, array)
        on_points |= _further_arrays(document, grid, "node", len(points), array)
    return joined_pieces(list(pieces.values()), array)
