"""Obey the keywords of a deck: its parts and instances, with their nodes, elements and sets."""

from dataclasses import dataclass, field, replace

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.readers.numbers import cut_short, from_words
from rve_mesh.remarks import note
from rve_readers.abaqus import keywords
from rve_readers.abaqus.placement import (
    Motion,
    cartesian,
    fields,
    instance_position,
    local_system,
)
from rve_readers.abaqus.syntax import Block, items, label
from rve_readers.abaqus.types import type_of


@dataclass(frozen=True, eq=False)
class Members:
    """Elements of a set, by their numbers or their block; in an instance, or where the set is."""

    elements: Integers | range | Block
    instance: str | None = None


@dataclass
class ElementSet:
    """Its name as it is spelt, its place in the order of appearance, and its members."""

    name: str
    rank: int
    members: list[Members] = field(default_factory=list)


@dataclass
class Scope:
    """A part, an instance, or all that lies outside them. Numbers and names belong to it."""

    name: str = ""
    part: str = ""
    position: Motion = field(default_factory=Motion)
    nodes: list[tuple[Integers, Floats]] = field(default_factory=list)
    elements: list[Block] = field(default_factory=list)
    sets: dict[str, ElementSet] = field(default_factory=dict)
    sections: list[Block] = field(default_factory=list)
    regions: list[Block] = field(default_factory=list)  # the node sets and surfaces
    constraints: list[Block] = field(default_factory=list)
    orientations: dict[str, Block] = field(default_factory=dict)


def generated(block: Block) -> list[range]:
    """Return the ranges of numbers in a set that has the parameter GENERATE."""
    found = []
    for line in block.lines:
        first, last, step = from_words(fields(line, 3), int, block.where).tolist()
        if not 0 <= first <= last or step < 0:
            raise InputError(f"its {block.where} generates no range from {line[:40]!r}. Mend it.")
        found.append(range(first, last + 1, step or 1))
    return found


def in_range(numbers: Integers, span: range) -> Booleans:
    """Return which numbers lie in a range, without listing the range."""
    inside = (numbers >= span.start) & (numbers <= span[-1])
    return np.asarray(inside & ((numbers - span.start) % span.step == 0))


def _check_keywords(blocks: list[Block]) -> None:
    for block in blocks:
        if block.keyword == "ELEMENT":
            type_of(block)
    allowed = keywords.HARMLESS | keywords.ENDS | keywords.THIN_SECTIONS | keywords.CONSTRAINTS
    for block in blocks:
        if block.keyword in keywords.PARAMETERS:
            if unknown := block.parameters.keys() - keywords.PARAMETERS[block.keyword]:
                raise InputError(
                    f"its {block.where} has the parameter {min(unknown)[:40]!r}, which is not "
                    "obeyed. Write the mesh out without it."
                )
        elif block.keyword not in allowed and not (
            block.in_step and block.keyword in keywords.CONTACTS
        ):
            if block.keyword in keywords.CONTACTS:
                raise InputError(
                    f"has {block.where}, and contact is not solved. If the surfaces are bonded, "
                    "join them with *TIE. Otherwise remove the contact."
                )
            raise InputError(
                f"has {block.where}, which is not obeyed, and may make, move or join nodes or "
                "elements. Write the mesh out in full, or if it leaves that as it is, remove it."
            )


class _Interpreter:
    def __init__(self) -> None:
        self.outside = self.scope = Scope()
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self._rank = 0
        self._system: tuple[Motion, Scope] | None = None

    def _set(self, name: str) -> ElementSet:
        self._rank += 1
        return self.scope.sets.setdefault(label(name), ElementSet(name.strip('"'), self._rank))

    def _begin(self, block: Block, scope: Scope, among: dict[str, Scope]) -> None:
        if label(block.needed("NAME")) in among or self.scope is not self.outside:
            raise InputError(f"its {block.where} repeats a name, or lies within another. Mend it.")
        scope.name = block.needed("NAME").strip('"')
        self.scope = among[label(block.needed("NAME"))] = scope

    def _instance(self, block: Block) -> None:
        part = self.parts.get(label(block.needed("PART")))
        if part is None:
            raise InputError(f"its {block.where} is of a part that it does not define. Add that.")
        sets = {key: replace(own, members=[*own.members]) for key, own in part.sets.items()}
        copy = Scope(
            "",
            part.name,
            instance_position(block),
            [*part.nodes],
            [*part.elements],
            sets,
            [*part.sections],
            [*part.regions],
            [*part.constraints],
            {**part.orientations},
        )
        self._begin(block, copy, self.instances)

    def _nodes(self, block: Block) -> None:
        rows = [fields(line, 4) for line in block.lines]
        numbers = from_words([row[0] for row in rows], int, block.where)
        coordinates = from_words([x for row in rows for x in row[1:]], float, block.where)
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
        """The members of an entry of *ELSET that is a set, or has the name of its instance."""
        key, scope = label(word), self.instances[instance] if instance else self.scope
        if key in scope.sets:
            return [
                replace(m, instance=instance) if instance else m for m in scope.sets[key].members
            ]
        for name, other in self.instances.items():
            own = key.removeprefix(f"{name}.")
            if own != key and own.isdecimal():
                return [Members(from_words([own], int, block.where), name)]
            if own in other.sets and (own != key or len(self.instances) == 1):
                return [replace(members, instance=name) for members in other.sets[own].members]
        raise InputError(
            f"its {block.where} lists {word[:40]!r}, which is no set before it. Define that first."
        )

    def _members(self, block: Block) -> list[Members]:
        instance = label(block.parameters.get("INSTANCE", "")) or None
        if instance and instance not in self.instances:
            raise InputError(f"its {block.where} names an instance that it lacks. Mend the name.")
        if "GENERATE" not in block.parameters:
            words = [word for line in block.lines for word in items(line)]
            numbers = from_words([word for word in words if word.isdecimal()], int, block.where)
            names = dict.fromkeys(word for word in words if not word.isdecimal())
            named = [members for name in names for members in self._named(name, instance, block)]
            return [Members(numbers, instance), *named]
        return [Members(numbers, instance) for numbers in generated(block)]

    def obey(self, block: Block) -> None:
        keyword = block.keyword
        if keyword == "PART":
            self._begin(block, Scope(), self.parts)
        elif keyword == "INSTANCE":
            self._instance(block)
        elif keyword in keywords.ENDS:
            self.scope = self.outside
        elif keyword == "ASSEMBLY":
            self.outside.name = block.parameters.get("NAME", "Assembly").strip('"')
        elif keyword == "SYSTEM":
            self._system = (local_system(block), self.scope) if block.lines else None
        elif keyword == "NODE":
            self._nodes(block)
            if block.parameters.get("NSET"):
                self.scope.regions.append(block)
        elif keyword == "ELEMENT":
            self.scope.elements.append(block)
            if block.parameters.get("ELSET"):
                self._set(block.parameters["ELSET"]).members.append(Members(block))
        elif keyword == "ELSET":
            members, own = self._members(block), self._set(block.needed("ELSET"))
            # A set that lists another twice, or itself, must not grow by that.
            distinct = {(id(m.elements), m.instance): m for m in (*own.members, *members)}
            own.members = list(distinct.values())
        elif keyword == "SOLIDSECTION" or keyword in keywords.THIN_SECTIONS:
            self.scope.sections.append(block)
        elif keyword in ("NSET", "SURFACE"):
            self.scope.regions.append(block)
        elif keyword in keywords.CONSTRAINTS | keywords.CONTACTS:
            self.scope.constraints.append(block)
        elif keyword == "ORIENTATION":
            self.scope.orientations[label(block.parameters.get("NAME", ""))] = block


def interpreted(blocks: list[Block]) -> dict[str, Scope]:
    """The instances by their labels, and under '' what lies outside them. Raises InputError.

    In a deck without an assembly, each part is its own instance.
    """
    _check_keywords(blocks)
    deck = _Interpreter()
    for block in blocks:
        deck.obey(block)
    if deck.scope is not deck.outside:
        raise cut_short(f"its part or instance {deck.scope.name} has no end")
    placed = {instance.part for instance in deck.instances.values()}
    for part in deck.parts.values():
        if placed and part.name not in placed and part.elements:
            note(f"its part {part.name} has no instance, and so is not in the cell.")
    return (deck.instances or deck.parts) | {"": deck.outside}
