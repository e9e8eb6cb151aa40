"""Find the nodes of the mesh that the node sets and surfaces of a deck stand for."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Integers
from rve_mesh.repair import label_rows
from rve_mesh.solid.facets import facet_nodes
from rve_readers.abaqus.assembly import Assembly, chained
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


def _unknown(word: str, block: Block) -> InputError:
    fix = "Define it, or remove what refers to it."
    return block.error(f"refers to {word[:40]!r}, which the deck does not define", fix)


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
            numbers = np.unique(chained(own for own, _ in assembly.scopes[key].nodes))
            solid = np.isin(numbers, body.node_numbers)
            in_mesh.append(np.where(solid, used + np.cumsum(solid) - 1, -1))
            self._numbers[key] = start, numbers
            start, used = start + len(numbers), used + len(body.node_numbers)
        self._in_mesh = chained(in_mesh)
        # Sets and surfaces are kept by their scope and their label.
        self._sets: dict[tuple[str, str], Integers | InputError] = {}
        self._surfaces: dict[tuple[str, str], list[Block]] = {}
        for key, scope in assembly.scopes.items():
            for block in scope.having("SURFACE", "NSET", "NODE"):
                if block.keyword == "SURFACE":
                    self._surfaces.setdefault((key, label(block.needed("NAME"))), []).append(block)
                elif block.keyword == "NSET" or block.parameters.get("NSET"):
                    self._define_set(key, block)

    def _lookups(self, key: str, word: str) -> Iterator[tuple[str, str]]:
        """Yield the scopes in which a name may be defined, each with the name that it has there."""
        name, scopes = label(word), self._assembly.scopes
        yield key, name
        name = name.removeprefix(f"{label(scopes[''].name)}.")
        for dot in (k for k, letter in enumerate(name) if letter == "."):
            if name[:dot] in scopes:
                yield name[:dot], name[dot + 1 :]
        if len(scopes) == 2:  # a single part, whose name is often left out
            yield from ((other, name) for other in scopes)

    def _numbered(self, key: str, wanted: Integers) -> Integers:
        """Return the places in the list of all nodes of those `wanted` numbers that a scope has."""
        start, numbers = self._numbers[key]
        found = np.searchsorted(numbers, wanted)
        return start + found[found < np.searchsorted(numbers, wanted, side="right")]

    def _listed(self, key: str, word: str, block: Block) -> Integers:
        """Return the places in the list of all nodes of a set, or of a single node."""
        for own, name in self._lookups(key, word):
            if (own, name) in self._sets:
                if isinstance(members := self._sets[own, name], InputError):
                    raise members
                return members
            is_number = name.isdecimal() and len(name) < 19
            if is_number and len(found := self._numbered(own, np.array([int(name)]))):
                return found
        raise _unknown(word, block)

    def _members(self, key: str, block: Block) -> list[Integers]:
        """Return the places of the nodes that an *NSET or *NODE block adds to its set."""
        given = block.parameters
        own = label(given.get("INSTANCE", "")) or key
        if own not in self._numbers:
            raise _unknown(own, block)
        start, numbers = self._numbers[own]
        if block.keyword == "NODE":
            firsts = [line.partition(",")[0] or "0" for line in block.lines]
            return [self._numbered(own, block.numbers(firsts))]
        if "ELSET" in given:
            nodes = self._mesh.elements[self._elements(own, [given["ELSET"]], block)]
            return [np.flatnonzero(np.isin(self._in_mesh, nodes))]
        if "GENERATE" in given:
            return [start + np.flatnonzero(in_range(numbers, r)) for r in generated(block)]
        words = block.words()
        if all(map(str.isdecimal, words)):
            found = self._numbered(own, block.numbers(words))
            if len(found) == len(words):
                return [found]
        return [self._listed(own, word, block) for word in words]

    def _define_set(self, key: str, block: Block) -> None:
        """Add to a node set. A fault in it is raised only when a constraint uses the set."""
        name, sets = label(block.parameters.get("NSET", "")), self._sets
        try:
            earlier = [self._listed(key, f'"{name}"', block)] if (key, name) in sets else []
            members = chained([*earlier, *self._members(key, block)])
        except InputError as error:
            sets[key, name] = error
            return
        distinct, first = np.unique(members, return_index=True)
        sets[key, name] = members[np.sort(first)] if "UNSORTED" in block.parameters else distinct

    def nodes(self, key: str, word: str, block: Block) -> Integers:
        """Return the nodes of a set in their order, or a single node. Raises InputError."""
        return self._in_mesh[self._listed(key, word, block)]

    def _elements(self, key: str, words: list[str], block: Block) -> Integers:
        """Return the rows of the mesh that these numbers and sets of elements stand for."""
        scopes, members = self._assembly.scopes, []
        numbers: dict[str, list[str]] = {}
        for word in words:
            for own, name in self._lookups(key, word):
                if name in scopes[own].sets:
                    members += [(own, each) for each in scopes[own].sets[name].members]
                    break
                if name.isdecimal() and self._assembly.bodies[own].numbers_of:
                    numbers.setdefault(own, []).append(name)
                    break
            else:
                raise _unknown(word, block)
        members += [(own, Members(block.numbers(n))) for own, n in numbers.items()]
        rows = chained([self._assembly.rows(own, [each]) for own, each in members])
        return np.flatnonzero(np.isin(self._mesh.tags, rows))

    @cached_property
    def _facets(self) -> tuple[Integers, Integers, Booleans]:
        """For each facet: its element, the k of its name Sk, and whether no neighbour shares it."""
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
        """Yield the nodes of one *SURFACE block, in several arrays."""
        kind = block.parameters.get("TYPE", "ELEMENT").upper()
        lines = [[*items(line), "", ""] for line in block.lines]
        if "COMBINE" in block.parameters or "CROP" in block.parameters or kind.startswith("CUT"):
            fix = "Define it by the faces of elements."
            raise block.error("is combined, cropped or cut, and a constraint uses it", fix)
        if kind == "NODE":
            yield from (self.nodes(key, line[0], block) for line in lines)
        elif kind == "ELEMENT":  # the other types are analytical, and have no nodes
            for face in {line[1].upper() for line in lines}:
                words = [line[0] for line in lines if line[1].upper() == face]
                yield self._face_nodes(self._elements(key, words, block), face)

    def surface(self, key: str, word: str, block: Block) -> Integers:
        """Return the nodes of the solid that lie on a surface. Raises InputError."""
        for own, name in self._lookups(key, word):
            if definitions := self._surfaces.get((own, name)):
                nodes = chained([n for each in definitions for n in self._surface_nodes(own, each)])
                return np.unique(nodes[nodes >= 0])
        raise _unknown(word, block)
