"""Put the instances of a deck together, and name their elements by set, material and instance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.readers.numbers import from_words
from rve_mesh.readers.tagging import tags_of_groups
from rve_mesh.remarks import note, warn
from rve_mesh.repair import Piece, joined
from rve_readers.abaqus import types
from rve_readers.abaqus.bodies import Body
from rve_readers.abaqus.deck import ElementSet, Members, Scope
from rve_readers.abaqus.placement import fields
from rve_readers.abaqus.syntax import Block, items, label

Groups = dict[str, Integers]
"""The rows of the mesh that each name stands for."""


def _gather(groups: Groups, name: str, rows: Integers) -> None:
    """Add rows to a name, however its letters are written."""
    if len(rows):
        name = next((known for known in groups if known.upper() == name.upper()), name)
        groups[name] = np.union1d(groups[name], rows) if name in groups else rows


@dataclass
class Assembly:
    """The scopes of a deck, with their solid elements in rows, one scope after another."""

    scopes: dict[str, Scope]
    dimension: int

    def __post_init__(self) -> None:
        self.bodies = {key: Body(scope, self.dimension) for key, scope in self.scopes.items()}
        starts = np.cumsum([0, *(len(body.numbers) for body in self.bodies.values())]).tolist()
        self.first, self.count = dict(zip(self.bodies, starts, strict=False)), starts[-1]

    def rows(self, key: str, members: list[Members]) -> Integers:
        """Those of the solid elements among the members of a set of the scope `key`."""
        found = [np.zeros(0, np.int64)]
        for own in members:
            body = self.bodies[own.instance or key]
            found.append(
                self.first[own.instance or key] + np.flatnonzero(body.among(own, body.numbers))
            )
        return np.unique(np.concatenate(found))

    def sections(self) -> Iterator[tuple[str, Block, ElementSet]]:
        for key, scope in self.scopes.items():
            for block in scope.sections:
                if label(block.needed("ELSET")) not in scope.sets:
                    raise InputError(
                        f"its {block.where} is of a set that it lacks. Define that set."
                    )
                yield key, block, scope.sets[label(block.needed("ELSET"))]

    def _in_the_solid(self, key: str, word: str) -> bool:
        """Whether a node, perhaps with the name of its instance, is one of a solid element."""
        instance, _, number = label(word).rpartition(".")
        if (instance or key) not in self.bodies or not number.isdecimal() or len(number) > 18:
            return False
        nodes = self.bodies[instance or key].node_numbers
        return int(number) in nodes[np.searchsorted(nodes, int(number)) :][:1]

    def _why_it_bears(self, key: str, block: Block, name: str) -> str:
        """Why elements that are not solid would add to the cell's stiffness, or ''."""
        if self.dimension == 2 and types.WITH_AREA.fullmatch(name):
            return "among those of a cross-section"
        if types.WEIGHTLESS.fullmatch(name):
            return ""
        held = [[self._in_the_solid(key, word) for word in items(line)[1:]] for line in block.lines]
        if types.LINK.fullmatch(name):
            return "which join nodes of the solid" if any(sum(ends) > 1 for ends in held) else ""
        body = self.bodies[key]
        for own_key, section, own in self.sections():
            members = (m for m in own.members if (m.instance or own_key) == key)
            if any(body.among(m, body.numbers_of(block)).any() for m in members):
                return f"with the {section.where}"
        return "" if all(map(all, held)) else "on nodes that are not the solid's"

    def check_others(self) -> None:
        """Raise InputError for shells, beams, trusses and springs that are a part of the body."""
        passed = set()
        for key, body in self.bodies.items():
            for block in body.others:
                name = types.type_of(block)
                if reason := self._why_it_bears(key, block, name):
                    raise InputError(
                        f"its {block.where} has {name} elements {reason}. Only solid elements are "
                        "solved: mesh these as solids, or remove them."
                    )
                passed.add(name)
        if passed:
            say = warn if any(map(types.STRUCTURAL.fullmatch, passed)) else note
            say(f"its {listed(sorted(passed))} elements have no section, and are left out.")

    def check_thickness(self) -> None:
        sections = (
            block for key, block, own in self.sections() if len(self.rows(key, own.members))
        )
        given = [
            from_words(fields("".join(b.lines[:1]), 1), float, b.where)[0] or 1.0 for b in sections
        ]
        if len(set(given)) > 1:
            raise InputError(
                f"its sections have the thicknesses {listed(sorted(set(given)))}, and a plane cell "
                "has one. Make them equal."
            )

    def sets(self) -> tuple[Groups, Groups]:
        """The sets in their order, and the names `Instance.Set` that tell those of one name apart.

        A set of the assembly gives way to a part's set of its name, and is `Assembly.Set`.
        """
        found = [(own, key) for key, scope in self.scopes.items() for own in scope.sets.values()]
        rows = [self.rows(key, own.members) for own, key in found]
        owners: dict[str, list[str]] = {}
        for (own, key), members in zip(found, rows, strict=True):
            owners.setdefault(own.name.upper(), []).extend([key] if len(members) else [])
        plain: Groups = {}
        qualified: Groups = {}
        for (own, key), members in sorted(
            zip(found, rows, strict=True), key=lambda p: p[0][0].rank
        ):
            shared = len(owners[own.name.upper()]) > 1
            if key or not shared:
                _gather(plain, own.name, members)
            if shared:
                _gather(qualified, f"{self.scopes[key].name or 'Assembly'}.{own.name}", members)
        return plain, qualified

    def materials_and_instances(self) -> list[tuple[str, Groups]]:
        materials: Groups = {}
        instances: Groups = {}
        parts: Groups = {}
        for key, block, own in self.sections():
            if name := block.parameters.get("MATERIAL", "").strip('"'):
                _gather(materials, name, self.rows(key, own.members))
        for key, body in self.bodies.items():
            if key and len(body.numbers) < self.count:
                rows, scope = self.first[key] + np.arange(len(body.numbers)), self.scopes[key]
                _gather(instances, scope.name, rows)
                _gather(parts, scope.part or scope.name, rows)
        return [("Material", materials), ("Instance", instances), ("Part", parts)]

    def tags(self) -> tuple[Integers, dict[str, list[int]]]:
        """Sets have the numbers 1, 2, …. Another name gets one only if it parts a tag."""
        numbered, further = self.sets()
        for kind, groups in self.materials_and_instances():
            taken = {name.upper(): rows for name, rows in (numbered | further).items()}
            for name, rows in groups.items():
                if name.upper() not in taken:
                    further[name] = rows
                elif not np.array_equal(taken[name.upper()], rows):
                    further[f"{kind}.{name}"] = rows

        def tagged(groups: Groups) -> tuple[Integers, dict[str, list[int]]]:
            numbers = {name: k for k, name in enumerate(groups, start=1)}
            return tags_of_groups(self.count, dict(enumerate(groups.values(), start=1)), numbers)

        tags, names = tagged(numbered)
        for name, rows in further.items():
            if np.isin(tags, tags[rows]).sum() > len(rows):
                numbered[name] = rows
                tags, names = tagged(numbered)
        return tags, {
            name: np.unique(tags[rows]).tolist() for name, rows in further.items()
        } | names

    def mesh(self) -> Mesh:
        """Return the solid elements, each with its row as its tag. No nodes are merged."""
        pieces, row, node = [], 0, 0
        for body in self.bodies.values():
            for kind, nodes in body.tables:
                pieces.append(Piece(kind, node + nodes, row + np.arange(len(nodes))))
                row += len(nodes)
            node += len(body.places)
        return joined(np.concatenate([body.places for body in self.bodies.values()]), pieces, {})


def assembled(scopes: dict[str, Scope]) -> Assembly:
    """Put the scopes together, and check that only solid elements bear load. Raises InputError."""
    present = sorted(
        {types.type_of(b) for scope in scopes.values() for b in scope.elements if b.lines}
    )
    dimension = next((d for d in (3, 2) if any(types.continuum(name, d) for name in present)), None)
    if dimension is None:
        others = f", but some of the type {listed(present)}" if present else ""
        raise InputError(f"has no solid elements{others}. {types.SOLVED}")
    assembly = Assembly(scopes, dimension)
    assembly.check_others()
    if dimension == 2:
        assembly.check_thickness()
    return assembly
