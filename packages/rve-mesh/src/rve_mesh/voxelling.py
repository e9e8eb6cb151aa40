"""Images as meshes: one hexahedron for each voxel, or one quadrilateral for each pixel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.elements import Element
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers


def grid_elements(shape: Sequence[int]) -> tuple[Element, Integers]:
    """The kind and nodes of a grid of so many cells. Cells and nodes are both in C order."""
    grid = Grid(np.broadcast_to(0, shape), spacing=[1.0] * len(shape))
    return grid.element, grid.nodes_of(np.arange(grid.element_count))


def voxel_mesh(image: NDArray[Any], spacing: Sequence[float] | Floats) -> Mesh:
    """One hexahedron for each voxel of an image of tags (x, y, z), or a plane mesh of one (x, y).

    `spacing` gives a voxel's edges, and the origin is the lower corner.

    >>> voxel_mesh(np.ones((4, 2, 1)), spacing=[0.5, 0.5, 1]).bounds[1]
    array([2., 1., 1.])
    """
    return Grid(image, list(spacing)[: image.ndim]).mesh
