"""Turn an image into a mesh: one hexahedron for each voxel, or one quadrilateral for each pixel."""

from collections.abc import Sequence

import numpy as np

from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh


def voxel_mesh(image: np.ndarray, spacing: Sequence[float] | np.ndarray) -> Mesh:
    """Return a mesh with one element for each voxel of an image, with its lower corner at zero.

    Args:
        image: the tags, of shape (x, y, z). An image of shape (x, y) gives a plane mesh.
        spacing: the edges of a voxel along x, y and z.

    >>> voxel_mesh(np.ones((4, 2, 1)), spacing=[0.5, 0.5, 1]).bounds[1]
    array([2., 1., 1.])
    """
    return Grid(image, list(spacing)[: image.ndim]).mesh
