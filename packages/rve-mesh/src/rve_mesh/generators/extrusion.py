"""Make a slab of tetrahedra from the triangles of a cross-section."""

import numpy as np

from rve_mechanics.mesh import Mesh


def extruded(section: Mesh, thickness: float, layers: int) -> Mesh:
    """Extrude linear triangles into `layers` of tetrahedra, to both sides of X₃ = 0.

    Each prism is split in three. Each of its sides is cut from the lower-ranked node at its foot to
    the higher-ranked node at its top. Nodes rank by their position, which a period shifts alike for
    both ends of an edge, so neighbours and opposite faces agree.
    """
    positions, triangles = section.nodes[:, :2], section.elements
    count, rank = len(positions), np.argsort(np.argsort(positions @ [1.0, np.pi / 5]))
    a, b, c = np.take_along_axis(triangles, rank[triangles].argsort(axis=1), axis=1).T
    A, B, C = a + count, b + count, c + count
    prisms = np.stack([a, b, c, C, a, b, C, B, a, A, B, C], axis=1).reshape(-1, 4)
    elements = np.concatenate([prisms + count * layer for layer in range(layers)])
    heights = np.linspace(-thickness / 2, thickness / 2, layers + 1).repeat(count)
    nodes = np.column_stack([np.tile(positions, (layers + 1, 1)), heights])
    return Mesh(nodes, elements, np.tile(section.tags.repeat(3), layers), section.names, "tetra")
