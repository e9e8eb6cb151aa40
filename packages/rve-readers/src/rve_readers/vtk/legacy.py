"""Read VTK's legacy format (.vtk), as text or binary, up to version 5.1."""

import re
from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh import Image
from rve_mesh.readers.listing import mesh_of
from rve_mesh.readers.refusals import cut_short, not_read
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.stored import read_normalized
from rve_readers.decoding import counts, exactly, from_bytes
from rve_readers.grids import StructuredGrid
from rve_readers.vtk.cells import NUMBER_TYPES, listed_cells

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2",
    "unsigned_short": "u2", "int": "i4", "unsigned_int": "u4", "long": "i8",
    "unsigned_long": "u8", "vtkidtype": "i4", "float": "f4", "double": "f8", "bit": "u1",
}  # fmt: skip
_TYPES |= {f"vtktype{name.lower()}": code for name, code in NUMBER_TYPES.items()}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}


def _without_sizes(listing: Integers, count: int) -> tuple[Integers, Integers]:
    """Return the nodes and the ends of `count` cells that each begin with their number of nodes."""
    numbers, starts = listing.tolist(), [0]
    while starts[-1] < len(numbers) and numbers[starts[-1]] >= 0:
        starts.append(starts[-1] + numbers[starts[-1]] + 1)
    if len(starts) != count + 1 or starts[-1] != len(numbers):
        raise cut_short("its CELLS are not as many as it says")
    return np.delete(listing, starts[:-1]), np.cumsum(np.diff(starts) - 1)


class _Parser:
    """Reads a whole file when it is constructed.

    Attributes:
        dataset: the kind of data set, such as UNSTRUCTURED_GRID.
        sections: the arrays of the geometry and the topology, by their keywords.
        arrays: the scalar arrays under CELL_DATA and under POINT_DATA.
    """

    def __init__(self, data: bytes, request: ReadRequest) -> None:
        header = re.match(rb"(?i)\s*# *vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)", data)
        if not header:
            raise InputError(
                "is not a legacy VTK file: it does not begin with '# vtk DataFile', a title, and "
                "ASCII or BINARY. Save it again."
            )
        self.data, self.at, self.binary = data, header.end(), header[1].upper() == b"BINARY"
        self.request, self.dataset = request, ""
        self.sections: Arrays = {}
        self.arrays: dict[str, Arrays] = defaultdict(dict)
        self._place, self._count = "", 0  # CELL_DATA or POINT_DATA, and its number of values
        while line := self._line():
            self._section(line[0].upper(), line[1:])

    def __getitem__(self, keyword: str) -> np.ndarray:
        if keyword not in self.sections:
            raise cut_short(f"it has no {keyword}")
        return self.sections[keyword]

    def _take(self, pattern: bytes) -> bytes:
        """Return the bytes that match a pattern at the current position, and move past them."""
        found = re.compile(pattern).match(self.data, self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else b""

    def _line(self, start: bytes = b"") -> list[str]:
        """Return the words of the next line that is not blank, if it begins with this pattern."""
        line = self._take(rb"(?i)\s*%b.*\n?" % start)
        return [word.decode("utf-8", "replace") for word in line.split()]

    def _skip_string(self) -> None:
        if self.binary:  # the first two bits give the width of the length
            width = 8 >> (self.data[self.at] >> 6)
            length = int.from_bytes(self.data[self.at : self.at + width])
            self.at += width + length % 2 ** (8 * width - 2)
        else:
            self._take(rb".*\n?")

    def _array(self, count: int, name: str, what: str) -> np.ndarray:
        """Read `count` values of the type that has this name. Strings give an empty array."""
        values: np.ndarray = np.zeros(0)
        if (name := name.lower()) in ("string", "utf8_string"):
            for _ in range(count):
                if self.at >= len(self.data):
                    raise cut_short(f"{what} ends before its {count:,} values")
                self._skip_string()
        elif name not in _TYPES:
            raise not_read(f"{what} has the type {name[:30]!r}")
        elif self.binary:
            stored = (count + 7) // 8 if name == "bit" else count
            values = from_bytes(self.data, f">{_TYPES[name]}", stored, what, self.at)
            self.at += values.nbytes
            values = np.unpackbits(values)[:count] if name == "bit" else values
        else:
            words = self.data[self.at :].split(maxsplit=min(count, len(self.data)))
            self.at = len(self.data) - sum(map(len, words[count:]))
            values = exactly(count, words[:count], _TYPES[name], what)
        self._take(rb"(?is)\s*METADATA\b.*?(\n[ \t\r]*\n|\Z)")  # it ends with a blank line
        return values

    def _cells(self, count: int, size: int) -> tuple[Integers, Integers]:
        """Read the nodes of all cells, and the end of each cell in that list."""
        if not (line := self._line(rb"OFFSETS\b")):
            return _without_sizes(self._array(size, "int", "CELLS"), count)
        offsets = self._array(count, line[-1], "OFFSETS")
        if not (line := self._line(rb"CONNECTIVITY\b")):
            raise cut_short("it has no CONNECTIVITY")
        nodes = self._array(size, line[-1], "CONNECTIVITY")
        return nodes.astype(np.int64), offsets[1:].astype(np.int64)

    def _keep(self, name: str, values: np.ndarray, width: int) -> None:
        """Store the components of an array, whose name is still quoted as in a URL."""
        if len(values):
            rows = values.reshape(-1, width)
            self.arrays[self._place] |= self.request.components(unquote(name), rows)

    def _attribute(self, keyword: str, words: list[str]) -> None:
        """Read an attribute of the cells or points, given the other words of its first line."""
        name, what, count = words[0], f"{keyword} {words[0][:30]}", self._count
        colour = "unsigned_char" if self.binary else "float"
        if keyword == "FIELD":
            for _ in range(counts(words[1:2], what)[0]):
                if (line := self._line()) == ["NULL_ARRAY"]:
                    continue
                if len(line) != 4:
                    raise cut_short(f"{what} lacks an array")
                width, tuples = counts(line[1:3], what)
                values = self._array(width * tuples, line[3], f"the array {line[0][:30]}")
                self._keep(line[0], values, width)
        elif keyword == "SCALARS":
            (width,) = counts([words[2] or "1"], what)
            self._line(rb"LOOKUP_TABLE\b")
            self._keep(name, self._array(count * width, words[1], what), width)
        elif keyword == "COLOR_SCALARS":  # VTK writes all scalars of unsigned bytes in this form
            (width,) = counts(words[1:2], what)
            values = self._array(count * width, colour, what)
            if width == 1:
                self._keep(name, values if self.binary else np.rint(255 * values), 1)
        elif keyword in _COMPONENTS:
            width = _COMPONENTS[keyword]
            self._keep(name, self._array(count * width, words[1], what), width)
        elif keyword == "LOOKUP_TABLE":
            self._array(4 * counts(words[1:2], what)[0], colour, what)
        elif keyword == "TEXTURE_COORDINATES":
            self._array(count * counts(words[1:2], what)[0], words[2], what)
        elif keyword in ("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"):
            self._array(count, words[1], what)
        else:
            fix = "Check the counts before it."
            raise InputError(f"has {keyword[:30]!r} where a keyword of VTK belongs. {fix}")

    def _section(self, keyword: str, given: list[str]) -> None:
        """Read what follows a keyword, given the other words of its line."""
        sections, words = self.sections, [*given, "", "", ""]
        if keyword == "DATASET":
            self.dataset = words[0].upper()
            if self.dataset == "POLYDATA":
                raise InputError("is VTK's POLYDATA, a surface. Save an unstructured grid.")
        elif keyword == "DIMENSIONS":
            sections[keyword] = exactly(3, given, int, keyword)
        elif keyword == "EXTENT":
            sections["DIMENSIONS"] = np.diff(exactly(6, given, int, keyword))[::2] + 1
        elif keyword in ("ORIGIN", "SPACING", "ASPECT_RATIO", "DIRECTION"):
            sections[keyword] = exactly(9 if keyword == "DIRECTION" else 3, given, float, keyword)
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            size = counts(words[:1], keyword)[0] * (3 if keyword == "POINTS" else 1)
            sections[keyword] = self._array(size, words[1], keyword).astype(np.float64)
        elif keyword == "CELLS":
            count, size = counts(words[:2], "the number of CELLS")
            sections["CELLS"], sections["OFFSETS"] = self._cells(count, size)
        elif keyword == "CELL_TYPES":
            sections[keyword] = self._array(counts(words[:1], keyword)[0], "int", keyword)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._place, self._count = keyword, counts(words[:1], keyword)[0]
            if not self.data[self.at :].strip():
                raise cut_short(f"nothing follows {keyword}")
        else:
            self._attribute(keyword, words)


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Return the mesh in a legacy VTK file, or its image if it holds a regular grid."""
    file = _Parser(read_normalized(path), request)
    on_cells, on_points = file.arrays["CELL_DATA"], file.arrays["POINT_DATA"]
    if file.dataset == "UNSTRUCTURED_GRID":
        listing = listed_cells(file["CELLS"], file["OFFSETS"], file["CELL_TYPES"], on_cells)
        return mesh_of(file["POINTS"].reshape(-1, 3), listing, on_points, request)
    if file.dataset not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"):
        raise InputError(f"its DATASET is {file.dataset[:30]!r}. Save a grid or an image.")
    grid = StructuredGrid(file["DIMENSIONS"].tolist(), on_cells, on_points, request)
    if file.dataset == "STRUCTURED_GRID":
        return grid.mesh(file["POINTS"].reshape(-1, 3))
    if file.dataset == "RECTILINEAR_GRID":
        return grid.rectilinear([file[f"{axis}_COORDINATES"] for axis in "XYZ"])
    spacing = file.sections.get("SPACING", file.sections.get("ASPECT_RATIO", np.ones(3)))
    directions = file.sections.get("DIRECTION", np.eye(3)).reshape(3, 3)
    return grid.image(file.sections.get("ORIGIN", np.zeros(3)), (directions * spacing).T)
