"""Reference elements, with nodes in VTK's order, and their integration rules."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rve_contracts.tensors import Floats


@dataclass(frozen=True, eq=False)
class Element:
    """A Lagrange element: `nodes` (k, 3), a rule of `points` (q, 3) and `weights` (q,)."""

    name: str
    nodes: Floats
    powers: tuple[tuple[int, ...], ...]
    points: Floats
    weights: Floats
    corners: int
    edges: tuple[tuple[int, int], ...]
    faces: tuple[tuple[int, ...], ...]
    mirror: tuple[int, ...]
    """The order of nodes that turns the element inside out."""

    def _interpolate(self, monomials: Floats) -> Floats:
        at_nodes = np.prod(self.nodes[:, None, :] ** np.array(self.powers), axis=-1)
        return monomials @ np.linalg.inv(at_nodes)

    def values(self, points: Floats) -> Floats:
        """The shape functions: (n, 3) -> (n, k)."""
        return self._interpolate(np.prod(points[:, None, :] ** np.array(self.powers), axis=-1))

    def gradients(self, points: Floats) -> Floats:
        """Their derivatives: (n, 3) -> (n, 3, k)."""
        powers = np.array(self.powers)
        lowered = np.maximum(powers - np.eye(3, dtype=int)[:, None, :], 0)
        return self._interpolate(powers.T * np.prod(points[:, None, None, :] ** lowered, axis=-1))


def _complete(degree: int) -> tuple[tuple[int, ...], ...]:
    return tuple(p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree)


_TETRA = np.vstack([np.zeros(3), np.eye(3)])
_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
_FACES = ((0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3))
_CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)

TETRA = Element(
    "tetra", _TETRA, _complete(1), np.full((1, 3), 0.25), np.array([1 / 6]),
    4, _EDGES, _FACES, (0, 2, 1, 3),
)  # fmt: skip
TETRA10 = Element(
    "tetra10", np.vstack([_TETRA, _TETRA[np.array(_EDGES)].mean(axis=1)]), _complete(2),
    (5 - np.sqrt(5)) / 20 + _TETRA / np.sqrt(5), np.full(4, 1 / 24),
    4, _EDGES, _FACES, (0, 2, 1, 3, 6, 5, 4, 7, 9, 8),
)  # fmt: skip
HEXAHEDRON = Element(
    "hexahedron", _CUBE, tuple(product((0, 1), repeat=3)),
    0.5 + (_CUBE - 0.5) / np.sqrt(3), np.full(8, 1 / 8), 8,
    ((0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4),
     (0, 4), (1, 5), (2, 6), (3, 7)),
    ((0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    (4, 5, 6, 7, 0, 1, 2, 3),
)  # fmt: skip

ELEMENTS = {element.name: element for element in (TETRA, TETRA10, HEXAHEDRON)}
BY_NODE_COUNT = {len(element.nodes): element for element in ELEMENTS.values()}
