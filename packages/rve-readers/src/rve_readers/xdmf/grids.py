"""Turn the grids of an XDMF file into one mesh or image."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh import Image
from rve_mesh.readers.listing import SOLVED, Cells, not_solved
from rve_mesh.readers.refusals import cut_short, not_read
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.tagging import is_whole
from rve_mesh.remarks import note
from rve_readers.decoding import counts
from rve_readers.grids import StructuredGrid
from rve_readers.pieces import FilePiece, joined_pieces
from rve_readers.xdmf.document import Document, attribute

_TOPOLOGIES = {
    # XDMF's number: XDMF's names, the kind of element, its dimension and its number of nodes
    4: ("triangle", "triangle", 2, 3),
    5: ("quadrilateral", "quad", 2, 4),
    6: ("tetrahedron", "tetra", 3, 4),
    7: ("pyramid", "pyramid", 3, 5),
    8: ("wedge", "wedge", 3, 6),
    9: ("hexahedron", "hexahedron", 3, 8),
    34: ("edge_3", "line3", 1, 3),
    35: ("quadrilateral_9 quad_9", "quad9", 2, 9),
    36: ("triangle_6 tri_6", "triangle6", 2, 6),
    37: ("quadrilateral_8 quad_8", "quad8", 2, 8),
    38: ("tetrahedron_10 tet_10", "tetra10", 3, 10),
    39: ("pyramid_13", "pyramid13", 3, 13),
    40: ("wedge_15", "wedge15", 3, 15),
    41: ("wedge_18", "wedge18", 3, 18),
    48: ("hexahedron_20 hex_20", "hexahedron20", 3, 20),
    50: ("hexahedron_27 hex_27", "hexahedron27", 3, 27),
}
_NUMBERS = {name: number for number, row in _TOPOLOGIES.items() for name in row[0].split()}
_POINTS_AND_LINES = {1: "polyvertex", 2: "polyline"}


def _uniform_grids(document: Document) -> list[Element]:
    """Return the grids that are no collections. Of a series in time, the first step is taken."""
    found, waiting, seen = [], document.children(document.root, "Domain"), set()
    while waiting:
        if (node := waiting.pop(0)) in seen:
            continue
        seen.add(node)
        inner = document.children(node, "Grid")
        if attribute(node, "GridType") == "subset":
            raise not_read("has a grid of the type Subset")
        if attribute(node, "CollectionType") == "temporal" and len(inner) > 1:
            note(f"of its {len(inner)} steps in time, the first is taken.")
            inner = inner[:1]
        found += [node] if node.tag == "Grid" and not inner else []
        waiting += inner
    if not found:
        raise cut_short("it has no grid")
    return found


def _mixed(numbers: Integers) -> tuple[dict[int, tuple[Integers, Integers]], int]:
    """Split a mixed topology, in which each element begins with the number of its type.

    Returns the indices (e,) and the nodes (e, k) of the elements of each type, and their total.
    """
    listed, start, count, found = numbers.tolist(), 0, 0, defaultdict(list)
    while start < len(listed):
        if listed[start] in _POINTS_AND_LINES:
            start += 2 + max([0, *listed[start + 1 : start + 2]])
        elif listed[start] in _TOPOLOGIES:
            found[listed[start]].append((count, start + 1))
            start += 1 + _TOPOLOGIES[listed[start]][3]
        else:
            raise not_solved(listed[start], "XDMF's")
        count += 1
    if start != len(listed):
        raise cut_short("its last element lacks nodes")
    groups = {}
    for number, pairs in found.items():
        rows, starts = np.transpose(pairs)
        groups[number] = rows, numbers[starts[:, None] + np.arange(_TOPOLOGIES[number][3])]
    return groups, count


class _UniformGrid:
    """One grid of a document. `kind` is the type of its topology, in lower case."""

    def __init__(self, document: Document, node: Element, request: ReadRequest) -> None:
        self.document, self.node, self.request = document, node, request
        self.topology, self.geometry = (document.only(node, n) for n in ("Topology", "Geometry"))
        self.kind = attribute(self.topology, "TopologyType", "Type")
        self.geometry_kind = attribute(self.geometry, "GeometryType", "Type", default="xyz")

    def arrays(self, centre: str, count: int, check: Callable | None = None) -> Arrays:
        """Return the components (count,) of the attributes whose `centre` is "cell" or "node".

        An attribute is read only if it may hold the phases or material axes. It may hold the phases
        if it is scalar, and the study names no other attribute of the file. Such an attribute is
        passed to `check` with its name. Without a `check`, only material axes are looked for.
        """
        wanted, found = self.request.array, Arrays()
        known = wanted in {node.get("Name", "") for node in self.document.root.iter("Attribute")}
        for node in self.document.children(self.node, "Attribute"):
            if attribute(node, "Center", default="node") != centre:
                continue
            name = node.get("Name", "")
            is_scalar = attribute(node, "AttributeType", "Type", default="scalar") == "scalar"
            may_be_tags = is_scalar and (not known or name == wanted)
            if (check and may_be_tags) or (self.request.anisotropic and name != wanted):
                values = next(self.document.arrays(node))
                if check and may_be_tags:
                    check(name, values)
                if count and values.size and not values.size % count:
                    found |= self.request.components(name, values.reshape(count, -1))
        return found

    def _coordinates(self) -> list[Floats]:
        return [values.astype(np.float64).ravel() for values in self.document.arrays(self.geometry)]

    def points(self) -> Floats:
        """Return the coordinates of the points, (n, 3)."""
        kind, arrays = self.geometry_kind, self._coordinates()
        if kind in ("x_y_z", "x_y") and len(set(map(len, arrays))) == 1 and len(arrays) in (2, 3):
            points = np.column_stack(arrays)
        elif kind in ("xyz", "xy") and len(arrays[0]) % len(kind) == 0:
            points = arrays[0].reshape(-1, len(kind))
        else:
            raise InputError(f"its geometry of the type {kind!r} gives no points. Save it as .vtu.")
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def cells(self) -> list[Cells]:
        """Return the elements of an unstructured grid, with their scalar arrays."""
        if self.kind in _POINTS_AND_LINES.values():
            return []
        if self.kind != "mixed" and self.kind not in _NUMBERS:
            raise not_solved(repr(self.kind))
        if "Order" in self.topology.attrib:
            raise not_read("gives its elements' nodes an Order")
        if not is_whole(numbers := next(self.document.arrays(self.topology)).ravel()):
            raise cut_short("its topology has numbers that are not whole")
        numbers = numbers.astype(np.int64)
        if self.kind == "mixed":
            groups, count = _mixed(numbers)
        else:
            size = _TOPOLOGIES[_NUMBERS[self.kind]][3]
            count, rest = divmod(len(numbers), size)
            if rest or self.topology.get("NodesPerElement", str(size)).strip() != str(size):
                raise InputError(f"its {self.kind} elements have not {size} nodes each. {SOLVED}")
            groups = {_NUMBERS[self.kind]: (np.arange(count), numbers.reshape(count, size))}

        def check(name: str, values: np.ndarray) -> None:
            if values.size % max(count, 1):
                raise cut_short(f"its attribute '{name}' has not one value for each element")

        arrays = self.arrays("cell", count, check)
        (base,) = counts([self.topology.get("BaseOffset", "0")], "BaseOffset")
        return [
            Cells(*_TOPOLOGIES[number][1:3], nodes - base, {n: a[rows] for n, a in arrays.items()})
            for number, (rows, nodes) in groups.items()
        ]

    def _on_grid(self, centre: str, sizes: list[int]) -> Arrays:
        """Return the scalar arrays on the cells or nodes of a grid with `sizes` points."""
        wanted = [size for size in np.subtract(sizes, centre == "cell").tolist() if size > 1]

        def check(name: str, values: np.ndarray) -> None:
            shape = [size for size in values.shape if size > 1]
            if wanted not in (shape, shape[:-1]) and shape != [math.prod(wanted)]:
                raise InputError(
                    f"its attribute '{name}' has the shape {values.shape}, and its grid has "
                    f"{sizes} points. Both go in the order z, y, x: fix the one that does not."
                )

        return self.arrays(centre, math.prod(wanted), check)

    def structured(self) -> Mesh | Image:
        """Return a structured grid. Its dimensions, origin and spacing are in the order z, y, x."""
        words = attribute(self.topology, "Dimensions", "NumberOfElements").split()
        sizes = counts(words, "Dimensions")
        points = [*sizes[::-1], 1] if len(sizes) == 2 else sizes[::-1]
        on_cells, on_points = self._on_grid("cell", sizes), self._on_grid("node", sizes)
        grid = StructuredGrid(points, on_cells, on_points, self.request)
        if not self.geometry_kind.startswith(("origin", "vx")):
            return grid.mesh(self.points())
        items = self._coordinates()
        if self.geometry_kind.startswith("vx"):
            return grid.rectilinear([*items, np.zeros(1)][:3])
        if [len(item) for item in items] not in ([len(sizes)] * 2, [3, 3]):
            raise cut_short("its geometry is not an origin and a spacing")
        origin, spacing = np.append(items[0][::-1], 0)[:3], np.append(items[1][::-1], 1)[:3]
        return grid.image(origin, np.diag(spacing))


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Return the mesh in an XDMF file, or its image if it holds a regular grid.

    Grids on the same points are one mesh, such as a mesh and the tags of its cells.
    """
    document = Document(path)
    grids = [_UniformGrid(document, node, request) for node in _uniform_grids(document)]
    if any(grid.kind.endswith(("rectmesh", "smesh")) for grid in grids):
        if len(grids) > 1:
            raise InputError(f"has {len(grids)} grids, and not all are meshes. Save one alone.")
        return grids[0].structured()
    pieces: dict[bytes, FilePiece] = {}
    for grid in grids:
        points = grid.points()
        _, listing, on_points = pieces.setdefault(points.tobytes(), (points, [], {}))
        listing += grid.cells()
        on_points |= grid.arrays("node", len(points))
    return joined_pieces(list(pieces.values()), request)
