"""Obey the constraints of a deck that bond coincident nodes, and refuse those that stiffen it.

A constraint that only acts on the faces of the box is passed over, as boundary conditions are: the
study gives the loads, and periodicity is imposed anew.
"""

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.remarks import note, warn
from rve_mesh.repair import place, renumbered
from rve_mesh.solid.sites import first_connected, first_of_each
from rve_readers.abaqus import keywords, types
from rve_readers.abaqus.assembly import Assembly
from rve_readers.abaqus.equations import Outline, Terms, classified, left_untied
from rve_readers.abaqus.regions import Regions
from rve_readers.abaqus.syntax import Block, items

_LINKING = (
    "constrains the solid near {}, which is not obeyed. Only constraints that bond coincident "
    "nodes, repeat the periodicity of the box or load one of its faces are read. Mesh the bonded "
    "parts together, so that they have no gap and no hanging nodes, or remove the constraint."
)
_SLIDING = (
    "joins coincident nodes near {}, but does not bond them fully. A sliding interface is not "
    "solved. Bond the nodes in every direction, or remove the constraint."
)
_CONTACT = (
    "may act between the coincident nodes near {}, and contact is not solved. Remove it to bond "
    'parts that touch. A crack stays open, without contact, with coincident = "crack" under [cell].'
)
Equation = list[tuple[Integers, int, float]]
"""For each term: its nodes, the degree of freedom from 1, and the coefficient."""


class _Constraints:
    """The constraints of a deck, gathered block by block.

    Attributes:
        bonds: arrays (2, k) of the pairs of nodes that *TIE bonds.
        terms: arrays (4, t) of the terms of equations. The rows are the fields of `Terms`.
        block_of_equation: the block that each equation comes from, for messages.
    """

    def __init__(self, assembly: Assembly, mesh: Mesh) -> None:
        self.mesh, self.outline, self.regions = mesh, Outline(mesh), Regions(assembly, mesh)
        self.bonds = [np.zeros((2, 0), np.int64)]
        self.terms = [np.zeros((4, 0))]
        self.block_of_equation: list[Block] = []

    def refusal(self, block: Block, cause: str, node: int) -> InputError:
        """Return the error for a block, with the position of a node put into the `cause`."""
        return InputError(f"its {block.where} {cause.format(place(self.mesh.nodes[node]))}")

    def _solid_nodes(self, key: str, words: list[str], block: Block) -> Integers:
        """Return the nodes of solid elements among these numbers and sets of nodes."""
        nodes = np.concatenate([[-1], *(self.regions.nodes(key, word, block) for word in words)])
        return nodes[nodes >= 0]

    def _check_on_one_face(self, nodes: Integers, block: Block) -> None:
        if len(nodes) and not self.outline.on_one_face(nodes):
            raise self.refusal(block, _LINKING, nodes[self.outline.outer[nodes].argmin()])

    def _add(self, equation: Equation, block: Block) -> None:
        """Add one equation for each member of its node sets. A single node takes part in all."""
        sizes = {len(nodes) for nodes, _, _ in equation} - {1}
        if len(sizes) > 1:
            raise InputError(f"the node sets of its {block.where} differ in size. Correct them.")
        rows = len(self.block_of_equation) + np.arange(min(sizes, default=1))
        self.block_of_equation += [block] * len(rows)
        for nodes, freedom, coefficient in equation:
            outside = nodes.max(initial=-1) < 0
            if coefficient and (outside or 1 <= freedom <= self.mesh.dimension):
                term = np.empty((4, len(rows)))
                term[0], term[1], term[2], term[3] = rows, nodes, freedom - 1, coefficient
                self.terms.append(term)

    def _equations(self, key: str, block: Block) -> None:
        """Add the equations of an *EQUATION block."""
        words = block.words()[::-1]
        while words:
            (count,) = block.numbers([words.pop()]).tolist()
            if not 0 < 3 * count <= len(words):
                raise block.error("has not as many terms as it says")
            equation = []
            for name, freedom, value in ([words.pop() for _ in range(3)] for _ in range(count)):
                nodes = self.regions.nodes(key, name, block)
                if nodes.max(initial=-1) < 0:  # its coefficient may be a parameter such as <width>
                    freedom = value = "1"
                numbers = block.numbers([freedom, value], float).tolist()
                if not np.isfinite(numbers).all():
                    raise block.error("has a term that is no number")
                equation.append((nodes, int(numbers[0]), numbers[1]))
            self._add(equation, block)

    def _multi_point(self, key: str, block: Block) -> None:
        """Add the types TIE and PIN of *MPC as equations. Other types may only load a face."""
        for words in filter(None, map(items, block.lines)):
            kind = words[0].upper()
            names = words if kind.isdecimal() and int(kind) else words[1:]
            if kind in ("TIE", "PIN") and len(names) == 2:
                a, b = (self.regions.nodes(key, name, block) for name in names)
                for freedom in (1, 2, 3):
                    self._add([(a, freedom, 1.0), (b, freedom, -1.0)], block)
            else:
                self._check_on_one_face(self._solid_nodes(key, names, block), block)

    def _tie(self, key: str, block: Block) -> None:
        """Bond two surfaces if the nodes of one all lie on nodes of the other."""
        site, outer = self.outline.site, self.outline.outer
        for names in map(items, block.lines):
            if len(names) != 2:
                raise block.error("does not name two surfaces")
            a, b = (self.regions.surface(key, name, block) for name in names)
            met = np.isin(site[a], site[b]), np.isin(site[b], site[a])
            if met[0].any() and ((met[0] | outer[a]).all() or (met[1] | outer[b]).all()):
                nodes = np.concatenate([a[met[0]], b[met[1]]])
                self.bonds.append(np.array([nodes, nodes[first_of_each(site[nodes])]]))
            else:
                self._check_on_one_face(a, block)
                self._check_on_one_face(b, block)

    def _coupling(self, key: str, block: Block) -> None:
        """Raise InputError unless a coupling only loads one face of the box."""
        given = block.parameters
        names = [words[0] for words in map(items, block.lines) if words]
        nodes = self._solid_nodes(key, [*names, *filter(None, [given.get("REFNODE")])], block)
        if block.keyword == "COUPLING":
            nodes = np.append(nodes, self.regions.surface(key, block.needed("SURFACE"), block))
        self._check_on_one_face(nodes, block)

    def take(self, key: str, block: Block) -> None:
        """Add a constraint of the scope `key`. Raises InputError if it cannot be obeyed."""
        if block.keyword == "EQUATION":
            self._equations(key, block)
        elif block.keyword == "MPC":
            self._multi_point(key, block)
        elif block.keyword == "TIE":
            self._tie(key, block)
        elif block.keyword not in keywords.CONTACTS:
            self._coupling(key, block)

    def check_links(self, links: list[tuple[str, Block]]) -> None:
        """Refuse springs and connectors that may join inner nodes by way of a reference node."""
        ends = []
        for key, block in links:
            words = [word for line in block.lines for word in items(line)[1:]]
            ends += [(node, block) for node in self._solid_nodes(key, words, block).tolist()]
        inner = [(node, block) for node, block in ends if not self.outline.outer[node]]
        if inner and len({node for node, _ in ends}) > 1:
            raise self.refusal(inner[0][1], _LINKING, inner[0][0])

    def kept_nodes(self) -> Integers:
        """Return the node that replaces each node. Raises InputError for a harmful equation."""
        table = np.hstack(self.terms)
        equation, node, axis = table[:3].astype(np.int64)
        terms = Terms(equation, node, axis, table[3])
        kept, *faults = classified(terms, self.outline)
        for wrong, cause in zip(faults, (_LINKING, _SLIDING), strict=True):
            if len(wrong.node):
                raise self.refusal(self.block_of_equation[wrong.equation[0]], cause, wrong.node[0])
        if len(free := left_untied(terms, self.outline)):
            warn(
                f"its equations leave out {len(free):,} nodes of a periodic face, the first at "
                f"{place(self.mesh.nodes[free[0]])}. They are tied like the others. If a crack "
                "lies on that face, shift the cell so that the crack is inside. If the face is "
                "free, as in a single layer, add a layer of void there."
            )
        bonds = np.hstack([*self.bonds, [np.arange(len(kept)), kept]])
        return first_connected(len(kept), *bonds)


def with_constraints(assembly: Assembly, mesh: Mesh) -> Mesh:
    """Return the mesh with the nodes merged that its constraints bond. Raises InputError.

    The tags of `mesh` are the rows of its elements in the `assembly`.
    """
    wanted = keywords.CONSTRAINTS | keywords.CONTACTS
    blocks = [(key, b) for key, scope in assembly.scopes.items() for b in scope.having(*wanted)]
    others = [(key, block) for key, body in assembly.bodies.items() for block in body.others]
    links = [(key, block) for key, block in others if types.LINK.fullmatch(block.element_type())]
    if not blocks and not links:
        return mesh
    constraints = _Constraints(assembly, mesh)
    constraints.check_links(links)
    for key, block in blocks:
        constraints.take(key, block)
    kept = constraints.kept_nodes()
    if contacts := [block for _, block in blocks if block.keyword in keywords.CONTACTS]:
        if len(apart := np.flatnonzero(kept != kept[constraints.outline.site])):
            raise constraints.refusal(contacts[0], _CONTACT, apart[0])
        note(f"its {contacts[0].where} is passed over: contact is not solved.")
    if bonded := np.count_nonzero(kept != np.arange(len(kept))):
        note(f"its constraints bond {bonded:,} nodes to coincident ones, so these are merged.")
    return renumbered(mesh, kept)
