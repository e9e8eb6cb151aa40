"""The solid elements of one instance, on its own nodes."""

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.elements import Element
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.readers.numbers import from_words
from rve_readers.abaqus.deck import Members, Scope, in_range
from rve_readers.abaqus.syntax import Block, items
from rve_readers.abaqus.types import continuum, type_of


def _table(block: Block, element: Element) -> Integers:
    """A row for each element: its number and its nodes. A row may run over several lines."""
    lines, width = [items(line) for line in block.lines], len(element.nodes) + 1
    ends = np.cumsum([0, *map(len, lines)])
    if not np.isin(np.arange(0, ends[-1] + width, width), ends).all():
        raise InputError(
            f"not every element of its {block.where} has a number and {width - 1} nodes. "
            "Fix that, or if the file is cut short, copy it again."
        )
    return from_words([word for line in lines for word in line], int, block.where).reshape(
        -1, width
    )


def _places(scope: Scope, wanted: Integers) -> Floats:
    """Those of the nodes with these sorted numbers, in the assembly."""
    numbers = np.concatenate([np.zeros(0, np.int64), *(own for own, _ in scope.nodes)])
    places = np.concatenate([np.zeros((0, 3)), *(own for _, own in scope.nodes)])
    within = f" of {scope.name}" if scope.name else ""
    if len(absent := np.setdiff1d(wanted, numbers)):
        raise InputError(f"its elements use the node {absent[0]}{within}, which it lacks. Add it.")
    used = np.isin(numbers, wanted)
    rows, found = np.searchsorted(wanted, numbers[used]), np.empty((len(wanted), 3))
    found[rows] = places[used]
    if (moved := (np.abs(found[rows] - places[used]) > 0).any(axis=1)).any():
        raise InputError(
            f"gives the node {numbers[used][moved][0]}{within} two places. Number each node once."
        )
    return scope.position(found)


class Body:
    """The solid elements of a scope.

    Attributes:
        tables: for each block of them, its kind and its nodes (e, k), as rows of `places`.
        numbers: (e,), those of all these elements, block by block.
        node_numbers: (n,), those of the nodes that they use, sorted.
        places: (n, 3), where those lie.
        others: the blocks of elements that are not solid.
    """

    def __init__(self, scope: Scope, dimension: int) -> None:
        self.others: list[Block] = []
        self._numbers_of: dict[int, Integers] = {}
        tables, none = [], np.zeros(0, np.int64)
        for block in scope.elements:
            if element := continuum(type_of(block), dimension):
                tables.append((element.name, _table(block, element)))
                self._numbers_of[id(block)] = tables[-1][1][:, 0]
            elif block.lines:
                self.others.append(block)
                firsts = [line.partition(",")[0] for line in block.lines]
                self._numbers_of[id(block)] = from_words(firsts, int, block.where)
        self.numbers = np.concatenate([none, *(table[:, 0] for _, table in tables)])
        distinct, counts = np.unique(self.numbers, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"has two elements with the number {distinct[counts.argmax()]}. Number each once, "
                "or put each mesh into a *PART of its own."
            )
        self.node_numbers = np.unique(
            np.concatenate([none, *(t[:, 1:].ravel() for _, t in tables)])
        )
        self.places = _places(scope, self.node_numbers)
        self.tables = [(kind, np.searchsorted(self.node_numbers, t[:, 1:])) for kind, t in tables]

    def numbers_of(self, block: Block) -> Integers:
        return self._numbers_of.get(id(block), np.zeros(0, np.int64))

    def among(self, members: Members, numbers: Integers) -> Booleans:
        """Which of these numbers of elements are among the members."""
        elements = members.elements
        if isinstance(elements, range):
            return in_range(numbers, elements)
        return np.isin(
            numbers, self.numbers_of(elements) if isinstance(elements, Block) else elements
        )
