"""Extrude a periodic mesh of triangles into tetrahedra."""

import numpy as np

from rve_mechanics.elements import TETRA
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.inclusions import Simplices


def extrude(
    plane: Simplices, box: Floats, thickness: float, layers: int, names: dict[str, list[int]]
) -> Mesh:
    """Stack `layers` of prisms along X₃, each split in three, and centre the box on the origin.

    Each side of a prism is cut from the lower-ranked node at its foot to the higher-ranked at its
    top. Nodes rank by their position, which a period shifts alike for both ends of an edge, so
    neighbours and opposite faces agree.
    """
    count = len(plane.nodes)
    rank = np.empty(count, dtype=int)
    rank[np.argsort(plane.nodes @ [1.0, np.pi / 5])] = np.arange(count)
    order = rank[plane.elements].argsort(axis=1)
    a, b, c = np.take_along_axis(plane.elements, order, axis=1).T
    A, B, C = a + count, b + count, c + count
    prisms = np.array([(a, b, c, C), (a, b, C, B), (a, A, B, C)]).transpose(2, 0, 1).reshape(-1, 4)
    elements = np.concatenate([prisms + count * layer for layer in range(layers)])
    heights = np.linspace(-thickness / 2, thickness / 2, layers + 1)
    nodes = np.column_stack(
        [np.tile(plane.nodes - box / 2, (layers + 1, 1)), heights.repeat(count)]
    )
    return Mesh(nodes, elements, np.tile(plane.tags.repeat(3), layers), names, TETRA.name)
