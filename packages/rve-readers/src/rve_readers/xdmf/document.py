"""The tree of an XDMF file: its references, and the arrays of its data items."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files.text import beside, read_bytes
from rve_mesh.readers.refusals import check_fits, cut_short, not_read
from rve_readers.decoding import counts, exactly, from_bytes, xml_root
from rve_readers.hdf5 import open_hdf5

_STEPS = r"""((?:"[^"]*"|'[^']*'|[^"'])+?)(?:\[(\d{1,9})\]|$)"""
"""A part of an XPath up to its next index. ElementTree would count an index among all siblings."""
_NUMBERS = {"int": "i", "uint": "u", "char": "i", "uchar": "u", "float": "f"}


def attribute(node: Element, *synonyms: str, default: str = "") -> str:
    """Return the value of the first of these attributes that the node has, in lower case."""
    values = (node.attrib[key] for key in synonyms if key in node.attrib)
    return next(values, default).strip().lower()


class Document:
    """An XDMF file at `path`, with the `root` of its XML. Its methods raise InputError."""

    def __init__(self, path: Path) -> None:
        self.path, self.root = path, xml_root(read_bytes(path))
        if self.root.tag != "Xdmf":
            raise InputError("is XML, but not XDMF. Save it again.")

    def _pointed_at(self, pointer: str) -> list[Element]:
        """Return the nodes that an XPath selects, as far as the writers of XDMF use XPath."""
        pointer = pointer.strip().removeprefix("xpointer(").removesuffix(")")
        pointer, _, kinds = pointer.partition("[self::")
        found = [Element("")]
        found[0].append(self.root)
        try:
            for steps, index in re.findall(_STEPS, pointer[pointer.index("/") :]):
                found = [inner for node in found for inner in node.iterfind(f".{steps}")]
                found = found[int(index) - 1 : int(index)] if index else found
        except (SyntaxError, ValueError, TypeError, KeyError):  # from a path that is not understood
            found = []
        if not found:
            fix = "Save it as .vtu."
            raise InputError(f"refers to {pointer[:80]!r}, which is not found in it. {fix}")
        return [node for node in found if not kinds or node.tag in re.findall(r"\w+", kinds)]

    def children(self, node: Element, tag: str) -> list[Element]:
        """Return the children that have this tag, with those that are included by reference."""
        found = []
        for child in node:
            if not child.tag.endswith("include"):
                found.append(child)
            elif child.get("href"):
                raise InputError(f"includes the file {child.get('href')!r}. Save it in one file.")
            else:
                found += self._pointed_at(child.get("xpointer", ""))
        return [child for child in found if child.tag == tag]

    def only(self, grid: Element, tag: str) -> Element:
        """Return the one child of a grid that has this tag."""
        if len(nodes := self.children(grid, tag)) != 1:
            raise cut_short(f"a grid has {len(nodes)} nodes {tag}")
        return nodes[0]

    def arrays(self, node: Element) -> Iterator[np.ndarray]:
        """Yield the values of each data item of a topology, a geometry or an attribute."""
        items = []
        for item in self.children(node, "DataItem"):
            pointer = item.text if item.get("Reference") == "XML" else item.get("Reference")
            items += self._pointed_at(pointer or "")[:1] if item.get("Reference") else [item]
        if not items:
            raise cut_short(f"its {node.tag} has no DataItem")
        yield from map(self._array, items)

    def place(self, item: Element) -> tuple[Path, str] | None:
        """Return the file of a data item and its dataset there, or None if it is in the XML."""
        form, text = attribute(item, "Format", default="xml"), (item.text or "").strip()
        if form == "xml" or not text:
            return None
        name, _, dataset = text.rpartition(":") if form.startswith("hdf") else (text, "", "")
        if len(name := name.strip()) > 250 or name.startswith("~"):
            fault = f"a DataItem of the format {form[:20]!r} that names no file"
            raise InputError(f"has {fault}. Correct it.")
        return beside(self.path, name), dataset.strip()

    def _array(self, item: Element) -> np.ndarray:
        """Return the values of a data item, in its declared shape."""
        if (kind := attribute(item, "ItemType", default="uniform")) != "uniform":
            raise not_read(f"has a DataItem of the type {kind}")
        shape = counts(item.get("Dimensions", "").split(), "the Dimensions of a DataItem")
        count, place = math.prod(shape), self.place(item)
        if len(shape) > 8 or max(shape) > 2**40:
            raise cut_short("a DataItem has Dimensions that no array has")
        if place is None:
            return exactly(count, (item.text or "").split(), float, "a DataItem").reshape(shape)
        path, name = place
        if not path.is_file():
            raise InputError(f"its values are in {path}, which is absent. Put it there.")
        if attribute(item, "Format") == "binary":
            number = attribute(item, "NumberType", "DataType", default="float")
            size = attribute(item, "Precision", default="1" if "char" in number else "4")
            if not re.fullmatch("[iu][1248]|f[48]", code := _NUMBERS.get(number, "?") + size):
                raise InputError(f"has numbers of the type {number} {size}. Save it with HDF5.")
            dtype = (">" if attribute(item, "Endian") == "big" else "<") + code
            (start,) = counts([item.get("Seek", "0")], "Seek")
            return from_bytes(read_bytes(path), dtype, count, path.name, start).reshape(shape)
        with blame(path.name), open_hdf5(path) as file:
            dataset = file.get(name or "/")
            if not isinstance(dataset, h5py.Dataset) or dataset.size != count:
                raise InputError(f"has no dataset {name!r} of {count:,} values. Save both again.")
            check_fits(shape, dataset.dtype.itemsize)
            return np.reshape(dataset[()], shape)


def data_files(path: Path) -> list[Path]:
    """Return the files that hold the arrays. One that is absent is reported if it is needed."""
    document = Document(path)
    places = map(document.place, document.root.iter("DataItem"))
    return sorted({place[0] for place in places if place and place[0].is_file()})
