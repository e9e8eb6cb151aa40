"""Make any cell periodic by reflecting it in each axis."""

import numpy as np

from rve_mechanics.mesh import Mesh
from rve_mesh.periodic.box import check_box
from rve_mesh.periodic.faces import face_pairs
from rve_mesh.repair import Piece, joined, without_unused_nodes
from rve_mesh.solid.merging import tolerance


def mirrored(mesh: Mesh) -> Mesh:
    """Eight copies of a mesh, or four of a plane one, joined at its upper faces.

    Raises InputError unless the mesh is a box.
    """
    within = tolerance(mesh)
    check_box(mesh, face_pairs(mesh, mesh.bounds, within))
    for axis in range(mesh.dimension):
        level, count = mesh.bounds[1, axis], len(mesh.nodes)
        nodes = mesh.nodes.copy()
        on_face = nodes[:, axis] >= level - within
        nodes[on_face, axis] = level
        image = nodes.copy()
        image[:, axis] = 2 * level - nodes[:, axis]
        number = np.arange(count) + np.where(on_face, 0, count)
        pieces = [
            Piece(block.element.name, rows, mesh.tags[block.rows])
            for block in mesh.blocks
            for rows in (block.connectivity, number[block.connectivity][:, block.element.mirror])
        ]
        mesh = without_unused_nodes(joined(np.vstack([nodes, image]), pieces, mesh.names))
    return mesh
