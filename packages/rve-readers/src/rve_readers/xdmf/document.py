"""The tree of an XDMF file: its references, and the arrays of its data items."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, blame
from rve_contracts.files.text import beside, read_bytes
from rve_mesh.readers.numbers import check_fits, counts, cut_short, exactly, from_bytes, xml_root
from rve_readers.hdf5 import open_hdf5

_STEP = re.compile(r"""(\w+|\*)(?:\[(\d{1,9})\]|\[@(\w+)=["']([^"']*)["']\])?(?:\[(\d{1,9})\])?""")
_NUMBERS = {"int": "i", "uint": "u", "char": "i", "uchar": "u", "float": "f"}


def attribute(node: Element, *synonyms: str, default: str = "") -> str:
    """The value of the first of these attributes that the node has, in lower case."""
    return (
        next((node.attrib[key] for key in synonyms if key in node.attrib), default).strip().lower()
    )


class Document:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, xml_root(read_bytes(path))
        if self.root.tag != "Xdmf":
            raise InputError("is XML, but not XDMF. Save it again.")

    def _pointed_at(self, pointer: str) -> list[Element]:
        """The nodes of an XPath, as far as XDMF's writers use it."""
        pointer = pointer.strip().removeprefix("xpointer(").removesuffix(")")
        pointer, _, kinds = pointer.partition("[self::")
        steps = re.findall(r"""(/+)((?:[^/"']|"[^"]*"|'[^']*')+)""", pointer)
        top = Element("")
        top.append(self.root)
        found = [top] if steps else []
        for slashes, text in steps:
            if not (step := _STEP.fullmatch(text)):
                found = []
                break
            tag, key, value, index = step[1], step[3], step[4], step[2] or step[5]
            below = (n for node in found for n in (node.iter() if len(slashes) > 1 else node))
            found = [
                n
                for n in dict.fromkeys(below)
                if tag in (n.tag, "*") and (not key or n.get(key) == value)
            ]
            found = found[int(index) - 1 : int(index)] if index else found
        if not found:
            raise InputError(
                f"refers to {pointer[:80]!r}, which is not found in it. Save it as .vtu."
            )
        return [node for node in found if not kinds or node.tag in re.findall(r"\w+", kinds)]

    def children(self, node: Element, tag: str) -> list[Element]:
        """Those with this tag, whether they stand in the node or are included by reference."""
        found = []
        for child in node:
            if not child.tag.endswith("include"):
                found.append(child)
            elif child.get("href"):
                raise InputError(f"includes the file {child.get('href')!r}. Save it in one file.")
            else:
                found += self._pointed_at(child.get("xpointer", ""))
        return [child for child in found if child.tag == tag]

    def items(self, node: Element) -> list[Element]:
        """The data items of a topology, geometry or attribute."""
        items = [
            self._pointed_at(item.text or "" if reference == "XML" else reference)[:1]
            if (reference := item.get("Reference"))
            else [item]
            for item in self.children(node, "DataItem")
        ]
        if not items or not all(items):
            raise cut_short(f"its {node.tag} has no DataItem")
        return [item for (item,) in items]

    def place(self, item: Element) -> tuple[Path, str] | None:
        """The file of a data item and its dataset there, or None if it stands in the XML."""
        form, text = attribute(item, "Format", default="xml"), (item.text or "").strip()
        if form == "xml" or not text:
            return None
        name, _, dataset = text.rpartition(":") if form.startswith("hdf") else (text, "", "")
        if len(name := name.strip()) > 250 or name.startswith("~"):
            raise InputError(
                f"has a DataItem of the format {form[:20]!r} that names no file. Mend it."
            )
        return beside(self.path, name), dataset.strip()

    def array(self, item: Element) -> NDArray[Any]:
        """The values of a data item, in its declared shape. Raises InputError."""
        if (kind := attribute(item, "ItemType", default="uniform")) != "uniform":
            raise InputError(
                f"has a DataItem of the type {kind}, which is not read. Save it as .vtu."
            )
        shape = counts(item.get("Dimensions", "").split(), "the Dimensions of a DataItem")
        count, place = math.prod(shape), self.place(item)
        if len(shape) > 8 or max(shape) > 2**40:
            raise cut_short("a DataItem has Dimensions that no array has")
        number = attribute(item, "NumberType", "DataType", default="float")
        if place is None:
            values = exactly(count, (item.text or "").split(), float, "a DataItem")
        elif not place[0].is_file():
            raise InputError(f"its values are in {place[0]}, which is absent. Put it there.")
        elif attribute(item, "Format") == "binary":
            size = attribute(item, "Precision", default="1" if "char" in number else "4")
            if (
                number not in _NUMBERS
                or size not in ("48" if number == "float" else "1248")
                or len(size) != 1
            ):
                raise InputError(f"has numbers of the type {number} {size}. Save it with HDF5.")
            dtype = (">" if attribute(item, "Endian") == "big" else "<") + _NUMBERS[number] + size
            (start,) = counts([item.get("Seek", "0")], "Seek")
            values = from_bytes(read_bytes(place[0]), dtype, count, place[0].name, start)
        else:
            with blame(place[0].name), open_hdf5(place[0]) as file:
                dataset = file.get(place[1] or "/")
                if not isinstance(dataset, h5py.Dataset) or dataset.size != count:
                    raise InputError(
                        f"has no dataset {place[1]!r} of {count:,} values. Save both again."
                    )
                check_fits(shape, dataset.dtype.itemsize)
                values = np.asarray(dataset[()])
        return values.reshape(shape)
