"""Make any cell periodic by reflecting it in each axis."""

from dataclasses import replace

import numpy as np

from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.periodic.faces import check_box, face_pairs
from rve_mesh.repair import Piece, joined, without_unused_nodes
from rve_mesh.solid.sites import tolerance


def mirrored(mesh: Mesh | Grid) -> Mesh | Grid:
    """Return a mesh or an image together with its mirror images in its upper faces.

    That makes eight copies of a solid, or four of a plane cell. Raises InputError unless the mesh
    is a box.
    """
    if isinstance(mesh, Grid):
        return replace(mesh, image=np.pad(mesh.image, [(0, n) for n in mesh.shape], "symmetric"))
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
