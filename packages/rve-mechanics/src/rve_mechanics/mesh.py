"""A mesh of one or several kinds of element."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.elements import BY_NODE_COUNT, ELEMENTS, Element
from rve_mechanics.tensors import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive elements of one kind, with their `rows` in the mesh and their nodes (e, k)."""

    element: Element
    rows: slice
    connectivity: Integers


class Tagged:
    """The base of `Mesh` and `Grid`: elements that have kinds and tags."""

    names: dict[str, list[int]]

    @property
    def counts(self) -> dict[Element, int]:
        """The number of elements of each kind."""
        raise NotImplementedError

    @property
    def kind_names(self) -> str:
        """The kinds of element as text for a message, such as "tetra and wedge"."""
        return " and ".join(element.name for element in self.counts)

    def label(self, tag: int) -> str:
        """Return a tag as text for a message, with the first few names that stand for it."""
        names = [name for name, tags in self.names.items() if tag in tags and name != str(tag)]
        names.sort(key=str.isdecimal)
        shown = [*names[:4], "…"] if len(names) > 4 else names
        return f"{tag} ({', '.join(shown)})" if names else str(tag)


@dataclass(frozen=True, eq=False)
class Mesh(Tagged):
    """Nodes, and elements that each have a kind and a tag.

    Attributes:
        nodes: (n, 3), the coordinates. Those of a plane mesh have X₃ = 0.
        elements: (e, k), the nodes of each element. Shorter rows repeat their last node.
        tags: (e,), a whole number for each element, by which phases are assigned.
        names: the tags that each group name stands for.
        kinds: the name of the kind of element, or one name for each element (e,). Sorting the
            elements by kind makes the mesh faster. By default, rows of 4 and 10 nodes are
            tetrahedra, and rows of 8 are hexahedra.

    >>> corners = np.vstack([np.zeros(3), np.eye(3)])
    >>> mesh = Mesh(corners, np.array([[0, 1, 2, 3]]), np.array([1]), kinds="tetra")
    >>> mesh.element.shape
    'tetrahedron'
    """

    nodes: Floats
    elements: Integers
    tags: Integers
    names: dict[str, list[int]] = field(default_factory=dict)
    kinds: str | NDArray[Any] | None = None

    @cached_property
    def blocks(self) -> list[Block]:
        """The elements in order, in runs of one kind."""
        count, width = self.elements.shape
        if isinstance(self.kinds, np.ndarray):
            starts = [0, *(np.flatnonzero(self.kinds[1:] != self.kinds[:-1]) + 1).tolist()]
            runs = [
                (ELEMENTS[str(self.kinds[a])], slice(a, b)) for a, b in pairwise([*starts, count])
            ]
        elif self.kinds and len(ELEMENTS[self.kinds].nodes) == width:
            runs = [(ELEMENTS[self.kinds], slice(0, count))]
        else:  # unnamed, or given rows of another length by `dataclasses.replace`
            runs = [(BY_NODE_COUNT[width], slice(0, count))]
        return [Block(kind, rows, self.elements[rows, : len(kind.nodes)]) for kind, rows in runs]

    @property
    def counts(self) -> dict[Element, int]:
        """The number of elements of each kind."""
        counts: dict[Element, int] = {}
        for block in self.blocks:
            counts[block.element] = counts.get(block.element, 0) + len(block.connectivity)
        return counts

    @property
    def element(self) -> Element:
        """The kind of element. Raises ValueError if the mesh has more than one."""
        if len(self.counts) > 1:
            raise ValueError(f"the mesh has {self.kind_names} elements, and one kind is needed")
        return self.blocks[0].element

    @property
    def dimension(self) -> int:
        """The dimension: 2 for the cross-section of a cell that is uniform along X₃, else 3."""
        return self.blocks[0].element.dimension

    @property
    def element_count(self) -> int:
        """The number of elements."""
        return len(self.elements)

    @property
    def node_count(self) -> int:
        """The number of nodes."""
        return len(self.nodes)

    @property
    def bounds(self) -> Floats:
        """The lower and upper corner of the nodes, (2, 3)."""
        return np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)])

    def subset(self, rows: Booleans | slice) -> "Mesh":
        """Return the mesh of some of the elements. It keeps all the nodes."""
        kinds = self.kinds[rows] if isinstance(self.kinds, np.ndarray) else self.kinds
        return replace(self, elements=self.elements[rows], tags=self.tags[rows], kinds=kinds)

    def facets(self) -> tuple[Integers, Integers]:
        """Return the corners (f, c) of every facet of every element, and each facet's element (f,).

        Triangles among quadrilaterals repeat their highest node, so that a facet has the same
        numbers from both its sides.
        """
        width = max(len(face) for element in self.counts for face in element.faces)
        corners, owners = [], []
        for block in self.blocks:
            faces = block.element.faces
            padded = np.empty((len(block.connectivity), len(faces), width), dtype=np.int64)
            for side, face in enumerate(faces):
                nodes = block.connectivity[:, face]
                padded[:, side, : len(face)] = nodes
                padded[:, side, len(face) :] = nodes.max(axis=1, keepdims=True)
            corners.append(padded.reshape(-1, width))
            owners.append(np.arange(block.rows.start, block.rows.stop).repeat(len(faces)))
        return np.concatenate(corners), np.concatenate(owners)

    def edge_lengths(self, block: Block) -> Floats:
        """Return the distances (e, edges) between the ends of each edge of a block's elements."""
        ends = self.nodes[block.connectivity[:, block.element.edges]]
        return np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)
