"""Interpret the blocks of a deck: its parts and instances, with their nodes, elements and sets."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.readers.refusals import cut_short
from rve_mesh.remarks import note
from rve_readers.abaqus import keywords
from rve_readers.abaqus.placement import Motion, cartesian, instance_position, local_system
from rve_readers.abaqus.syntax import Block, fields, label


class Members(NamedTuple):
    """Some of the elements of a set.

    Attributes:
        elements: their numbers, or the *ELEMENT block that defines them.
        instance: the label of their instance, or None if they are in the scope of the set.
    """

    elements: Integers | range | Block
    instance: str | None = None


@dataclass
class ElementSet:
    """An element set: its `name` as it is spelt, its `rank` of appearance, and its `members`."""

    name: str
    rank: int
    members: list[Members] = field(default_factory=list)


@dataclass
class Scope:
    """A part, an instance, or everything outside those. Each has its own numbers and names.

    Attributes:
        name: its name as it is spelt.
        part: the name of the part, if this is an instance.
        position: the motion that places an instance in the assembly.
        nodes: the numbers (n,) and the coordinates (n, 3) of each *NODE block.
        sets: the element sets, by their labels.
        blocks: all the blocks of the scope, in their order.
    """

    name: str = ""
    part: str = ""
    position: Motion = field(default_factory=Motion)
    nodes: list[tuple[Integers, Floats]] = field(default_factory=list)
    sets: dict[str, ElementSet] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)

    def having(self, *wanted: str) -> list[Block]:
        """Return the blocks that have one of these keywords."""
        return [block for block in self.blocks if block.keyword in wanted]


def generated(block: Block) -> list[range]:
    """Return the ranges of numbers in a set that has the parameter GENERATE."""
    found = []
    for line in block.lines:
        first, last, step = block.numbers(fields(line, 3)).tolist()
        if not 0 <= first <= last or step < 0:
            raise block.error(f"generates no range from {line[:40]!r}")
        found.append(range(first, last + 1, step or 1))
    return found


def in_range(numbers: Integers, span: range) -> Booleans:
    """Return which numbers lie in a range, without listing the range."""
    inside = (numbers >= span.start) & (numbers <= span[-1])
    return np.asarray(inside & ((numbers - span.start) % span.step == 0))


def _check_keyword(block: Block) -> None:
    """Raise InputError unless a block is understood, or is known to leave the mesh as it is."""
    if block.keyword in keywords.PARAMETERS:
        if unknown := block.parameters.keys() - keywords.PARAMETERS[block.keyword]:
            cause = f"has the parameter {min(unknown)[:40]!r}, which is not obeyed"
            raise block.error(cause, "Write the mesh out without it.")
    elif block.keyword in keywords.CONTACTS:
        if not block.in_step:
            raise InputError(
                f"has {block.where}, and contact is not solved. If the surfaces are bonded, "
                "join them with *TIE. Otherwise remove the contact."
            )
    elif block.keyword not in keywords.ALLOWED:
        raise InputError(
            f"has {block.where}, which is not obeyed, and may make, move or join nodes or "
            "elements. Write the mesh out in full, or if it leaves that as it is, remove it."
        )


class _Interpreter:
    """Puts the blocks of a deck into their scopes, one after another."""

    def __init__(self) -> None:
        self.outside = self.scope = Scope()
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self._rank = 0
        self._system: tuple[Motion, Scope] | None = None  # an open *SYSTEM, and where it stands

    def _add_to_set(self, name: str, members: list[Members]) -> None:
        self._rank += 1
        own = self.scope.sets.setdefault(label(name), ElementSet(name.strip('"'), self._rank))
        # A set that lists another twice, or itself, must not grow by that.
        distinct = {(id(m.elements), m.instance): m for m in (*own.members, *members)}
        own.members = list(distinct.values())

    def _begin(self, block: Block, scope: Scope, among: dict[str, Scope]) -> None:
        if label(block.needed("NAME")) in among or self.scope is not self.outside:
            raise block.error("repeats a name, or lies within another")
        scope.name = block.needed("NAME").strip('"')
        self.scope = among[label(block.needed("NAME"))] = scope

    def _instance(self, block: Block) -> Scope:
        """Return a copy of the part that an *INSTANCE block names, at its position."""
        if not (part := self.parts.get(label(block.needed("PART")))):
            raise block.error("is of a part that it does not define", "Add that.")
        sets = {key: replace(own) for key, own in part.sets.items()}
        return Scope("", part.name, instance_position(block), [*part.nodes], sets, [*part.blocks])

    def _nodes(self, block: Block) -> None:
        rows = [fields(line, 4) for line in block.lines]
        numbers = block.numbers([row[0] for row in rows])
        coordinates = block.numbers([x for row in rows for x in row[1:]], float)
        places = cartesian(block, coordinates.reshape(-1, 3))
        if self._system and self._system[1] is self.scope:
            places = self._system[0](places)
        elif self._system and self.scope is not self.outside:
            raise InputError(
                f"a *SYSTEM from outside its part is still open at its {block.where}. Close it "
                "with an empty *SYSTEM, or repeat it there."
            )
        self.scope.nodes.append((numbers, places))

    def _named(self, word: str, instance: str | None, block: Block) -> list[Members]:
        """Return the members for an entry of *ELSET that is a set, or names its instance."""
        key, scope = label(word), self.instances[instance] if instance else self.scope
        if key in scope.sets:
            return [Members(m.elements, instance or m.instance) for m in scope.sets[key].members]
        for name, other in self.instances.items():
            own = key.removeprefix(f"{name}.")
            if own != key and own.isdecimal():
                return [Members(block.numbers([own]), name)]
            if own in other.sets and (own != key or len(self.instances) == 1):
                return [Members(members.elements, name) for members in other.sets[own].members]
        raise block.error(f"lists {word[:40]!r}, which is no set before it", "Define that first.")

    def _members(self, block: Block) -> list[Members]:
        """Return the members that an *ELSET block lists."""
        instance = label(block.parameters.get("INSTANCE", "")) or None
        if instance and instance not in self.instances:
            raise block.error("names an instance that it lacks", "Correct the name.")
        if "GENERATE" in block.parameters:
            return [Members(numbers, instance) for numbers in generated(block)]
        words = block.words()
        numbers = block.numbers([word for word in words if word.isdecimal()])
        names = dict.fromkeys(word for word in words if not word.isdecimal())
        named = [members for name in names for members in self._named(name, instance, block)]
        return [Members(numbers, instance), *named]

    def take(self, block: Block) -> None:
        """Add the next block of the deck."""
        self.scope.blocks.append(block)
        if block.keyword == "PART":
            self._begin(block, Scope(), self.parts)
        elif block.keyword == "INSTANCE":
            self._begin(block, self._instance(block), self.instances)
        elif block.keyword in keywords.ENDS:
            self.scope = self.outside
        elif block.keyword == "ASSEMBLY":
            self.outside.name = block.parameters.get("NAME", "Assembly").strip('"')
        elif block.keyword == "SYSTEM":
            self._system = (local_system(block), self.scope) if block.lines else None
        elif block.keyword == "NODE":
            self._nodes(block)
        elif block.keyword == "ELEMENT" and block.parameters.get("ELSET"):
            self._add_to_set(block.parameters["ELSET"], [Members(block)])
        elif block.keyword == "ELSET":
            self._add_to_set(block.needed("ELSET"), self._members(block))


def interpreted(blocks: list[Block]) -> dict[str, Scope]:
    """Return the instances of a deck by their labels, and under '' what lies outside them.

    In a deck without an assembly, each part is its own instance. Raises InputError.
    """
    for block in blocks:
        if block.keyword == "ELEMENT":  # an unknown element explains more than its section does
            block.element_type()
    for block in blocks:
        _check_keyword(block)
    deck = _Interpreter()
    for block in blocks:
        deck.take(block)
    if deck.scope is not deck.outside:
        raise cut_short(f"its part or instance {deck.scope.name} has no end")
    placed = {instance.part for instance in deck.instances.values()}
    for part in deck.parts.values():
        if placed and part.name not in placed and part.having("ELEMENT"):
            note(f"its part {part.name} has no instance, and so is not in the cell.")
    return (deck.instances or deck.parts) | {"": deck.outside}
