"""VTK's legacy format (.vtk), as text or binary, up to version 5.1."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError
from rve_contracts.files.text import read_bytes
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.readers.axes import components
from rve_mesh.readers.image import Image
from rve_mesh.readers.listing import mesh_of
from rve_mesh.readers.numbers import counts, cut_short, exactly, from_bytes, plain_text
from rve_mesh.readers.request import ReadRequest
from rve_readers.grids import Grid
from rve_readers.vtk.cells import listed_cells

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2",
    "unsigned_short": "u2", "int": "i4", "unsigned_int": "u4", "long": "i8",
    "unsigned_long": "u8", "vtkidtype": "i4", "float": "f4", "double": "f8",
    "vtktypefloat32": "f4", "vtktypefloat64": "f8", "bit": "u1",
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}  # fmt: skip
_COMPONENTS = {
    "VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}  # fmt: skip
"""Attributes that hold no phases."""
_TRIPLES = ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO")
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _Stream:
    """The file after its three lines of header."""

    def __init__(self, data: bytes) -> None:
        header = re.match(rb"(?i)\s*# *vtk[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)", data)
        if not header:
            raise InputError(
                "is not a legacy VTK file: it does not begin with '# vtk DataFile', a title, and "
                "ASCII or BINARY. Save it again."
            )
        self.data, self.at, self.binary = data, header.end(), header[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """Those of the next line that has any."""
        line = _LINE.match(self.data, self.at)
        assert line  # the pattern matches even nothing
        self.at = line.end()
        return [word.decode("utf-8", "replace") for word in line[1].split()]

    def comes(self, keyword: bytes) -> bool:
        return bool(re.compile(rb"(?i)\s*" + keyword + rb"\b").match(self.data, self.at))

    def _skip_strings(self, count: int, what: str) -> None:
        for _ in range(count):
            if self.at >= len(self.data):
                raise cut_short(f"{what} ends before its {count:,} values")
            if self.binary:  # two bits give the width of the length
                width = 8 >> (self.data[self.at] >> 6)
                length = int.from_bytes(self.data[self.at : self.at + width])
                self.at += width + length % 2 ** (8 * width - 2)
            else:
                self.at = self.data.find(b"\n", self.at) + 1 or len(self.data)

    def array(self, count: int, name: str, what: str) -> NDArray[Any]:
        """So many numbers of the type of this name. Strings give none."""
        name = name.lower()
        if name in ("string", "utf8_string"):
            self._skip_strings(count, what)
            values: NDArray[Any] = np.zeros(0)
        elif name not in _TYPES:
            raise InputError(
                f"{what} has the type {name[:30]!r}, which is not read. Save it as .vtu."
            )
        elif self.binary:
            stored = (count + 7) // 8 if name == "bit" else count
            values = from_bytes(self.data, f">{_TYPES[name]}", stored, what, self.at)
            self.at += values.nbytes
            values = np.unpackbits(values)[:count] if name == "bit" else values
        else:
            words = self.data[self.at :].split(maxsplit=min(count, len(self.data)))
            self.at = len(self.data) - sum(map(len, words[count:]))
            values = exactly(count, words[:count], _TYPES[name], what)
        if self.comes(b"METADATA"):
            self.words()
            end = re.compile(rb"\n[ \t\r]*\n").search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)
        return values


@dataclass
class _Content:
    """The sections of the geometry by their keywords, and the scalar arrays by their place."""

    dataset: str = ""
    sections: dict[str, NDArray[Any]] = field(default_factory=dict)
    arrays: dict[str, dict[str, NDArray[Any]]] = field(
        default_factory=lambda: {"": {}, "CELL_DATA": {}, "POINT_DATA": {}}
    )

    def needed(self, keyword: str) -> NDArray[Any]:
        if keyword not in self.sections:
            raise cut_short(f"it has no {keyword}")
        return self.sections[keyword]


def _without_sizes(listing: Integers, count: int) -> tuple[Integers, Integers]:
    """The nodes and ends of cells that each begin with their number of nodes."""
    numbers, starts = listing.tolist(), [0]
    while starts[-1] < len(numbers) and numbers[starts[-1]] >= 0:
        starts.append(starts[-1] + numbers[starts[-1]] + 1)
    if len(starts) != count + 1 or starts[-1] != len(numbers):
        raise cut_short("its CELLS are not as many as it says")
    return np.delete(listing, starts[:-1]), np.array(starts[1:], dtype=np.int64) - np.arange(
        1, count + 1
    )


def _cells(stream: _Stream, words: list[str]) -> tuple[Integers, Integers]:
    count, size = counts(words[:2], "the number of CELLS")
    if not stream.comes(b"OFFSETS"):
        return _without_sizes(stream.array(size, "int", "CELLS"), count)
    offsets = stream.array(count, stream.words()[-1], "OFFSETS")
    if not stream.comes(b"CONNECTIVITY"):
        raise cut_short("it has no CONNECTIVITY")
    nodes = stream.array(size, stream.words()[-1], "CONNECTIVITY")
    return nodes.astype(np.int64), offsets[1:].astype(np.int64)


def _scalars(name: str, values: NDArray[Any], width: int) -> dict[str, NDArray[Any]]:
    return components(name, values.reshape(-1, width)) if len(values) else {}


def _attribute(stream: _Stream, keyword: str, words: list[str], count: int) -> dict[str, Any]:
    """Read on to the end of an attribute of so many cells or points, and give its scalar arrays."""
    name, what = unquote(words[0]), f"{keyword} {words[0][:30]}"
    colour = "unsigned_char" if stream.binary else "float"
    if keyword == "FIELD":
        found: dict[str, Any] = {}
        for _ in range(counts(words[1:2], what)[0]):
            if (line := stream.words()) == ["NULL_ARRAY"]:
                continue
            if len(line) != 4:
                raise cut_short(f"{what} lacks an array")
            width, tuples = counts(line[1:3], what)
            values = stream.array(width * tuples, line[3], f"the array {line[0][:30]}")
            found |= _scalars(unquote(line[0]), values, width)
        return found
    if keyword == "SCALARS":
        (width,) = counts([words[2] or "1"], what)
        if stream.comes(b"LOOKUP_TABLE"):
            stream.words()
        return _scalars(name, stream.array(count * width, words[1], what), width)
    if keyword == "COLOR_SCALARS":  # as VTK writes all scalars of unsigned bytes
        (width,) = counts(words[1:2], what)
        values = stream.array(count * width, colour, what)
        return {name: values if stream.binary else np.rint(255 * values)} if width == 1 else {}
    if keyword == "LOOKUP_TABLE":
        stream.array(4 * counts(words[1:2], what)[0], colour, what)
    elif keyword == "TEXTURE_COORDINATES":
        stream.array(count * counts(words[1:2], what)[0], words[2], what)
    elif keyword in _COMPONENTS:
        values = stream.array(count * _COMPONENTS[keyword], words[1], what)
        return _scalars(name, values, _COMPONENTS[keyword]) if _COMPONENTS[keyword] > 1 else {}
    else:
        raise InputError(
            f"has {keyword[:30]!r} where a keyword of VTK belongs. Check the counts before it."
        )
    return {}


def _content(stream: _Stream) -> _Content:
    content, place, count = _Content(), "", 0
    sections = content.sections
    while line := stream.words():
        keyword, words = line[0].upper(), [*line[1:], "", "", ""]
        if keyword == "DATASET":
            content.dataset = words[0].upper()
            if content.dataset == "POLYDATA":
                raise InputError("is VTK's POLYDATA, a surface. Save an unstructured grid.")
        elif keyword in _TRIPLES:
            sections[keyword] = exactly(
                3, line[1:], int if keyword == "DIMENSIONS" else float, keyword
            )
        elif keyword == "DIRECTION":
            sections[keyword] = exactly(9, line[1:], float, keyword).reshape(3, 3)
        elif keyword == "EXTENT":
            sections["DIMENSIONS"] = np.diff(exactly(6, line[1:], int, keyword))[::2] + 1
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            size = counts(words[:1], keyword)[0] * (3 if keyword == "POINTS" else 1)
            sections[keyword] = stream.array(size, words[1], keyword).astype(np.float64)
        elif keyword == "CELLS":
            sections["CELLS"], sections["OFFSETS"] = _cells(stream, words)
        elif keyword == "CELL_TYPES":
            sections[keyword] = stream.array(counts(words[:1], keyword)[0], "int", keyword)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            place, count = keyword, counts(words[:1], keyword)[0]
            if not stream.data[stream.at :].strip():
                raise cut_short(f"nothing follows {keyword}")
        else:
            content.arrays[place] |= _attribute(stream, keyword, words, count)
    return content


def read(path: Path, request: ReadRequest) -> Mesh | Image:
    """Raises InputError."""
    array = request.array
    content = _content(_Stream(plain_text(read_bytes(path))))
    sections, on_cells = content.sections, content.arrays["CELL_DATA"]
    if content.dataset == "UNSTRUCTURED_GRID":
        topology = (content.needed(keyword) for keyword in ("CELLS", "OFFSETS", "CELL_TYPES"))
        nodes, ends, types = topology
        points = content.needed("POINTS").reshape(-1, 3)
        listing = listed_cells(nodes, ends, types, on_cells)
        return mesh_of(points, listing, array, on_points=content.arrays["POINT_DATA"])
    if content.dataset not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"):
        raise InputError(f"its DATASET is {content.dataset[:30]!r}. Save a grid or an image.")
    grid = Grid(content.needed("DIMENSIONS").tolist(), on_cells, content.arrays["POINT_DATA"])
    if content.dataset == "STRUCTURED_GRID":
        return grid.mesh(content.needed("POINTS").reshape(-1, 3), array)
    if content.dataset == "RECTILINEAR_GRID":
        return grid.rectilinear([content.needed(f"{axis}_COORDINATES") for axis in "XYZ"], array)
    spacing = sections.get("SPACING", sections.get("ASPECT_RATIO", np.ones(3)))
    vectors = (sections.get("DIRECTION", np.eye(3)) * spacing).T
    return grid.image(sections.get("ORIGIN", np.zeros(3)).tolist(), vectors, array)
