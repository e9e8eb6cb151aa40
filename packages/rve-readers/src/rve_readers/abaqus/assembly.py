"""Put the solid elements of all the instances of a deck together.

The solid elements of all scopes are counted in one sequence of *rows*, one scope after another.
A *scope* is an instance, or all that lies outside the instances. Throughout, `key` is its label.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.remarks import note, warn
from rve_mesh.repair import Piece, joined
from rve_readers.abaqus import keywords, types
from rve_readers.abaqus.deck import Members, Scope, in_range
from rve_readers.abaqus.placement import UNKNOWN_AXES, material_axes
from rve_readers.abaqus.syntax import Block, items, label


def chained(arrays: Iterable[Integers]) -> Integers:
    """Concatenate arrays of whole numbers, of which there may be none."""
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def _table(block: Block, width: int) -> Integers:
    """Return the number and the nodes of each element, (e, width). One may take several lines."""
    lines = [items(line) for line in block.lines]
    ends = np.cumsum([0, *map(len, lines)])
    if not np.isin(np.arange(0, ends[-1] + width, width), ends).all():
        raise InputError(
            f"not every element of its {block.where} has a number and {width - 1} nodes. "
            "Fix that, or if the file is cut short, copy it again."
        )
    return block.numbers([word for line in lines for word in line]).reshape(-1, width)


def _positions(scope: Scope, wanted: Integers) -> Floats:
    """Return the positions in the assembly of the scope's nodes with these sorted numbers."""
    numbers = chained(own for own, _ in scope.nodes)
    places = np.concatenate([np.zeros((0, 3)), *(own for _, own in scope.nodes)])
    within = f" of {scope.name}" if scope.name else ""
    if len(absent := np.setdiff1d(wanted, numbers)):
        raise InputError(f"its elements use the node {absent[0]}{within}, which it lacks. Add it.")
    used = np.isin(numbers, wanted)
    rows, found = np.searchsorted(wanted, numbers[used]), np.empty((len(wanted), 3))
    found[rows] = places[used]
    if len(moved := numbers[used][(np.abs(found[rows] - places[used]) > 0).any(axis=1)]):
        raise InputError(f"gives the node {moved[0]}{within} two places. Number each node once.")
    return scope.position(found)


class Body:
    """The solid elements of one scope.

    Attributes:
        tables: the kind of each block of solid elements, and each element's number and nodes.
        others: the blocks of elements that are not solid.
        numbers_of: the numbers of the elements of each block, solid or not.
        numbers: the numbers of all solid elements (e,), block by block.
        rows: the rows of those elements in the assembly, which begin at `first`.
        node_numbers: the sorted numbers (n,) of the nodes that they use.
        positions: where those nodes lie in the assembly, (n, 3).
    """

    def __init__(self, scope: Scope, dimension: int, first: int) -> None:
        self.tables, self.others = [], []
        self.numbers_of: dict[Block, Integers] = defaultdict(lambda: chained([]))
        for block in scope.having("ELEMENT"):
            if element := types.continuum(block.element_type(), dimension):
                table = _table(block, len(element.nodes) + 1)
                self.tables.append((element.name, table))
                self.numbers_of[block] = table[:, 0]
            elif block.lines:
                self.others.append(block)
                self.numbers_of[block] = block.numbers([x.partition(",")[0] for x in block.lines])
        self.numbers = chained(table[:, 0] for _, table in self.tables)
        self.rows = first + np.arange(len(self.numbers))
        distinct, counts = np.unique(self.numbers, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"has two elements with the number {distinct[counts.argmax()]}. Number each once, "
                "or put each mesh into a *PART of its own."
            )
        self.node_numbers = np.unique(chained(table[:, 1:].ravel() for _, table in self.tables))
        self.positions = _positions(scope, self.node_numbers)

    def among(self, members: Members, numbers: Integers) -> Booleans:
        """Return which of the elements with these numbers are among the members."""
        own = members.elements
        if isinstance(own, range):
            return in_range(numbers, own)
        return np.isin(numbers, self.numbers_of[own] if isinstance(own, Block) else own)


class Assembly:
    """The scopes of a deck, put together. Raises InputError unless only solid elements bear load.

    Attributes:
        scopes: the scopes by their keys.
        dimension: 3 if the deck has solid elements, or 2 if it has only plane ones.
        bodies: the solid elements of each scope.
        count: the number of rows.
    """

    def __init__(self, scopes: dict[str, Scope]) -> None:
        blocks = (block for scope in scopes.values() for block in scope.having("ELEMENT"))
        present = {block.element_type() for block in blocks if block.lines}
        dimensions = [d for d in (3, 2) if any(types.continuum(name, d) for name in present)]
        if not dimensions:
            others = f", but some of the type {listed(sorted(present))}" if present else ""
            raise InputError(f"has no solid elements{others}. {types.SOLVED}")
        self.scopes, self.dimension, self.bodies, self.count = scopes, dimensions[0], {}, 0
        for key, scope in scopes.items():
            self.bodies[key] = Body(scope, self.dimension, self.count)
            self.count += len(self.bodies[key].rows)
        self._check_others()
        plane_sections = self.solid_sections() if self.dimension == 2 else []
        if len(given := {block.floats(0, 1)[0] or 1.0 for _, block, _ in plane_sections}) > 1:
            raise InputError(
                f"its sections have the thicknesses {listed(sorted(given))}, and a plane cell has "
                "one. Make them equal."
            )

    def rows(self, key: str, members: list[Members]) -> Integers:
        """Return the rows of the solid elements among the members of a set of the scope `key`."""
        pairs = ((self.bodies[own.instance or key], own) for own in members)
        return np.unique(chained(body.rows[body.among(own, body.numbers)] for body, own in pairs))

    def _sections(self) -> Iterator[tuple[str, Block, list[Members]]]:
        """Yield the scope, the block and the elements of each section."""
        for key, scope in self.scopes.items():
            for block in scope.having("SOLIDSECTION", *keywords.THIN_SECTIONS):
                if not (own := scope.sets.get(label(block.needed("ELSET")))):
                    raise block.error("is of a set that it lacks", "Define that set.")
                yield key, block, own.members

    def solid_sections(self) -> list[tuple[str, Block, Integers]]:
        """Return the scope, the block and the rows of each section that has solid elements."""
        sections = ((key, block, self.rows(key, own)) for key, block, own in self._sections())
        return [(key, block, rows) for key, block, rows in sections if len(rows)]

    def _in_the_solid(self, key: str, word: str) -> bool:
        """Return whether a solid element uses a node, which may be named with its instance."""
        instance, _, number = label(word).rpartition(".")
        if (instance or key) not in self.bodies or not number.isdecimal() or len(number) > 18:
            return False
        nodes = self.bodies[instance or key].node_numbers
        return int(number) in nodes[np.searchsorted(nodes, int(number)) :][:1]

    def _why_it_bears(self, key: str, block: Block, name: str) -> str:
        """Return why a block of elements that are not solid would stiffen the cell, or else ''."""
        if self.dimension == 2 and types.WITH_AREA.fullmatch(name):
            return "among those of a cross-section"
        if types.WEIGHTLESS.fullmatch(name):
            return ""
        held = [[self._in_the_solid(key, word) for word in items(line)[1:]] for line in block.lines]
        if types.LINK.fullmatch(name):
            return "which join nodes of the solid" if any(sum(ends) > 1 for ends in held) else ""
        body = self.bodies[key]
        for own_key, section, own in self._sections():
            members = (m for m in own if (m.instance or own_key) == key)
            if any(body.among(m, body.numbers_of[block]).any() for m in members):
                return f"with the {section.where}"
        return "" if all(map(all, held)) else "on nodes that are not the solid's"

    def _check_others(self) -> None:
        """Raise InputError for shells, beams, trusses and springs that are a part of the body."""
        passed = set()
        for key, body in self.bodies.items():
            for block in body.others:
                passed.add(name := block.element_type())
                if reason := self._why_it_bears(key, block, name):
                    fix = "Only solid elements are solved: mesh these as solids, or remove them."
                    raise block.error(f"has {name} elements {reason}", fix)
        if passed:
            say = warn if any(map(types.STRUCTURAL.fullmatch, passed)) else note
            say(f"its {listed(sorted(passed))} elements have no section, and are left out.")

    def orientations(self, rows: Integers) -> Iterator[tuple[str, Floats]]:
        """Yield the material axes (3, 3) that sections give to these rows, after their source.

        An orientation that is defined in a part turns with each instance.
        """
        for key, section, own in self.solid_sections():
            if (name := section.parameters.get("ORIENTATION")) and np.isin(rows, own).any():
                axes = UNKNOWN_AXES
                for scope in (self.scopes[""], self.scopes[key]):  # the last definition wins
                    for block in scope.having("ORIENTATION"):
                        if label(block.parameters.get("NAME", "")) == label(name):
                            axes = material_axes(block) @ scope.position.axes
                yield f"the *ORIENTATION {name[:40]} of its {section.where}", axes

    def mesh(self) -> Mesh:
        """Return the solid elements, each with its row as its tag. No nodes are merged."""
        pieces, row, node = [], 0, 0
        for body in self.bodies.values():
            for kind, table in body.tables:
                nodes = node + np.searchsorted(body.node_numbers, table[:, 1:])
                pieces.append(Piece(kind, nodes, row + np.arange(len(nodes))))
                row += len(nodes)
            node += len(body.positions)
        return joined(np.concatenate([body.positions for body in self.bodies.values()]), pieces, {})
