"""The node sets and surfaces of a deck, as nodes of its mesh."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Integers
from rve_mesh.readers.numbers import from_words
from rve_mesh.repair import label_rows
from rve_mesh.solid.facets import facet_nodes
from rve_readers.abaqus.assembly import Assembly
from rve_readers.abaqus.deck import Members, generated, in_range
from rve_readers.abaqus.syntax import Block, items, label

_FACES = {
    "triangle": "01 12 02",
    "quadrilateral": "01 12 23 03",
    "tetrahedron": "012 013 123 023",
    "pyramid": "0123 014 124 234 034",
    "prism": "012 345 0134 1245 0235",
    "hexahedron": "0123 4567 0145 1256 2367 0347",
}
"""The corners of the faces S1, S2, … of each shape, counted from zero and sorted."""


def _joined(arrays: list[Integers]) -> Integers:
    return np.concatenate([np.zeros(0, np.int64), *arrays])


class Regions:
    """Finds the nodes that a name stands for, in the scope `key` where the name is used.

    `mesh` holds the solid elements, and its tags are their rows in the `assembly`. A node that is
    in no solid element, such as a reference point, is given as −1.
    """

    def __init__(self, assembly: Assembly, mesh: Mesh) -> None:
        self._assembly, self._mesh = assembly, mesh
        # Sets hold places in a list of all the nodes, which is sorted by scope and number.
        self._numbers: dict[str, tuple[int, Integers]] = {}
        in_mesh, start, used = [], 0, 0
        for key, body in assembly.bodies.items():
            numbers = np.unique(_joined([own for own, _ in assembly.scopes[key].nodes]))
            solid = np.isin(numbers, body.node_numbers)
            in_mesh.append(np.where(solid, used + np.cumsum(solid) - 1, -1))
            self._numbers[key] = start, numbers
            start, used = start + len(numbers), used + len(body.node_numbers)
        self._in_mesh = _joined(in_mesh)
        self._sets: dict[str, dict[str, Integers | InputError]] = {
            key: {} for key in assembly.scopes
        }
        self._surfaces: dict[str, dict[str, list[Block]]] = {key: {} for key in assembly.scopes}
        for key, scope in assembly.scopes.items():
            for block in scope.regions:
                if block.keyword == "SURFACE":
                    self._surfaces[key].setdefault(label(block.needed("NAME")), []).append(block)
                else:
                    self._define_set(key, block)

    def _readings(self, key: str, word: str) -> Iterator[tuple[str, str]]:
        """Yield the scopes in which a name may be defined, each with the name that it has there."""
        name, scopes = label(word), self._assembly.scopes
        yield key, name
        name = name.removeprefix(f"{label(scopes[''].name)}.")
        for dot in (k for k, letter in enumerate(name) if letter == "."):
            if name[:dot] in scopes:
                yield name[:dot], name[dot + 1 :]
        if len(scopes) == 2:  # a single part, whose name is often left out
            yield from ((other, name) for other in scopes)

    @staticmethod
    def _unknown(word: str, block: Block) -> InputError:
        return InputError(
            f"its {block.where} refers to {word[:40]!r}, which the deck does not define. Define "
            "it, or remove what refers to it."
        )

    def _numbered(self, key: str, wanted: Integers) -> Integers:
        start, numbers = self._numbers[key]
        found = np.searchsorted(numbers, wanted)
        return start + found[found < np.searchsorted(numbers, wanted, side="right")]

    def _listed(self, key: str, word: str, block: Block) -> Integers:
        for own, name in self._readings(key, word):
            if name in self._sets[own]:
                if isinstance(members := self._sets[own][name], InputError):
                    raise members
                return members
            is_number = name.isdecimal() and len(name) < 19
            if is_number and len(found := self._numbered(own, np.array([int(name)]))):
                return found
        raise self._unknown(word, block)

    def _members(self, key: str, block: Block) -> list[Integers]:
        given = block.parameters
        own = label(given.get("INSTANCE", "")) or key
        if own not in self._numbers:
            raise self._unknown(own, block)
        start, numbers = self._numbers[own]
        if block.keyword == "NODE":
            firsts = [line.partition(",")[0] or "0" for line in block.lines]
            return [self._numbered(own, from_words(firsts, int, block.where))]
        if "ELSET" in given:
            nodes = self._mesh.elements[self._elements(own, [given["ELSET"]], block)]
            return [np.flatnonzero(np.isin(self._in_mesh, nodes))]
        if "GENERATE" in given:
            return [start + np.flatnonzero(in_range(numbers, r)) for r in generated(block)]
        words = [word for line in block.lines for word in items(line)]
        if all(map(str.isdecimal, words)):
            found = self._numbered(own, from_words(words, int, block.where))
            if len(found) == len(words):
                return [found]
        return [self._listed(own, word, block) for word in words]

    def _define_set(self, key: str, block: Block) -> None:
        """Add to a node set. A fault in it is raised only when a constraint uses the set."""
        name, sets = label(block.parameters.get("NSET", "")), self._sets[key]
        try:
            earlier = [self._listed(key, f'"{name}"', block)] if name in sets else []
            members = _joined([*earlier, *self._members(key, block)])
        except InputError as error:
            sets[name] = error
            return
        distinct, first = np.unique(members, return_index=True)
        sets[name] = members[np.sort(first)] if "UNSORTED" in block.parameters else distinct

    def nodes(self, key: str, word: str, block: Block) -> Integers:
        """Return the nodes of a set in their order, or a single node. Raises InputError."""
        return self._in_mesh[self._listed(key, word, block)]

    def _elements(self, key: str, words: list[str], block: Block) -> Integers:
        """Return the rows of the mesh that these numbers and sets of elements stand for."""
        scopes, members = self._assembly.scopes, []
        numbers: dict[str, list[str]] = {}
        for word in words:
            for own, name in self._readings(key, word):
                if name in scopes[own].sets:
                    members += [(own, each) for each in scopes[own].sets[name].members]
                    break
                if name.isdecimal() and scopes[own].elements:
                    numbers.setdefault(own, []).append(name)
                    break
            else:
                raise self._unknown(word, block)
        members += [(own, Members(from_words(n, int, block.where))) for own, n in numbers.items()]
        rows = _joined([self._assembly.rows(own, [each]) for own, each in members])
        return np.flatnonzero(np.isin(self._mesh.tags, rows))

    @cached_property
    def _facets(self) -> tuple[Integers, Integers, Booleans]:
        """The element of each facet, its number as a face of that, and whether it is free."""
        numbers = []
        for block in self._mesh.blocks:
            order = _FACES[block.element.shape].split()
            own = ["".join(map(str, sorted(corners))) for corners in block.element.faces]
            numbers.append(np.tile([order.index(c) + 1 for c in own], len(block.connectivity)))
        corners, owner = self._mesh.facets()
        labels, _ = label_rows(corners)
        return owner, np.concatenate(numbers), np.bincount(labels)[labels] == 1

    def _face_nodes(self, elements: Integers, face: str) -> Integers:
        """Return the nodes of the face S1, S2, … of elements, or else those of their free faces."""
        owner, number, free = self._facets
        chosen = number == int(face[1]) if re.fullmatch("S[1-6]", face) else free
        return facet_nodes(self._mesh, np.flatnonzero(chosen & np.isin(owner, elements))).ravel()

    def _surface_nodes(self, key: str, block: Block) -> Iterator[Integers]:
        kind = block.parameters.get("TYPE", "ELEMENT").upper()
        lines = [[*items(line), "", ""] for line in block.lines]
        if "COMBINE" in block.parameters or "CROP" in block.parameters or kind.startswith("CUT"):
            raise InputError(
                f"its {block.where} is combined, cropped or cut, and a constraint uses it. Define "
                "it by the faces of elements."
            )
        if kind == "NODE":
            yield from (self.nodes(key, line[0], block) for line in lines)
        elif kind == "ELEMENT":  # the other types are analytical, and have no nodes
            for face in {line[1].upper() for line in lines}:
                words = [line[0] for line in lines if line[1].upper() == face]
                yield self._face_nodes(self._elements(key, words, block), face)

    def surface(self, key: str, word: str, block: Block) -> Integers:
        """Return the nodes of the solid that lie on a surface. Raises InputError."""
        for own, name in self._readings(key, word):
            if definitions := self._surfaces[own].get(name):
                nodes = _joined([n for each in definitions for n in self._surface_nodes(own, each)])
                return np.unique(nodes[nodes >= 0])
        raise self._unknown(word, block)
