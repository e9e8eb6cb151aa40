"""Linear triangles or tetrahedra in a periodic box, and the meshes that are made of them."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers


@dataclass(frozen=True)
class Simplices:
    """Triangles or tetrahedra in d dimensions.

    Attributes:
        box: the edges (d,) of the box, whose lower corner is the origin.
        nodes: the coordinates, (n, d).
        elements: the nodes of each element, (e, d + 1).
        tags: the tag of each element, (e,).
    """

    box: Floats
    nodes: Floats
    elements: Integers
    tags: Integers

    def fractions(self) -> Floats:
        """Return the volume fraction of each tag, indexed by tag."""
        corners = self.nodes[self.elements]
        sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return np.bincount(self.tags, sizes) / sizes.sum()

    def centred(self, names: dict[str, list[int]]) -> Mesh:
        """Return the mesh of these elements, with its box centred on the origin."""
        nodes = np.pad(self.nodes - self.box / 2, ((0, 0), (0, 3 - len(self.box))))
        kind = "triangle" if len(self.box) == 2 else "tetra"
        return Mesh(nodes, self.elements, self.tags, names, kind)

    def extruded(self, thickness: float, layers: int, names: dict[str, list[int]]) -> Mesh:
        """Extrude triangles along X₃ into `layers` of tetrahedra, centred on the origin.

        Each prism is split in three. Each of its sides is cut from the lower-ranked node at its
        foot to the higher-ranked node at its top. Nodes rank by their position, which a period
        shifts alike for both ends of an edge, so neighbours and opposite faces agree.
        """
        count, rank = len(self.nodes), np.argsort(np.argsort(self.nodes @ [1.0, np.pi / 5]))
        a, b, c = np.take_along_axis(self.elements, rank[self.elements].argsort(axis=1), axis=1).T
        A, B, C = a + count, b + count, c + count
        prisms = np.stack([a, b, c, C, a, b, C, B, a, A, B, C], axis=1).reshape(-1, 4)
        elements = np.concatenate([prisms + count * layer for layer in range(layers)])
        heights = np.linspace(-thickness / 2, thickness / 2, layers + 1).repeat(count)
        nodes = np.column_stack([np.tile(self.nodes - self.box / 2, (layers + 1, 1)), heights])
        return Mesh(nodes, elements, np.tile(self.tags.repeat(3), layers), names, "tetra")
