"""Images as meshes: one hexahedron for each voxel, or one quadrilateral for each pixel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.elements import HEXAHEDRON, QUAD, Element
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers


def grid_elements(shape: Sequence[int]) -> tuple[Element, Integers]:
    """The kind and nodes of a grid of so many cells. Cells and nodes are both in C order."""
    element, points = QUAD if len(shape) == 2 else HEXAHEDRON, np.add(shape, 1)
    number = np.arange(points.prod()).reshape(points)
    offsets = number[tuple(element.nodes.astype(int).T)]
    return element, number[(slice(-1),) * len(shape)].reshape(-1, 1) + offsets


def voxel_mesh(image: NDArray[Any], spacing: Sequence[float] | Floats) -> Mesh:
    """One hexahedron for each voxel of an image of tags (x, y, z), or a plane mesh of one (x, y).

    `spacing` gives a voxel's edges, and the origin is the lower corner.

    >>> voxel_mesh(np.ones((4, 2, 1)), spacing=[0.5, 0.5, 1]).bounds[1]
    array([2., 1., 1.])
    """
    return Grid(image, list(spacing)[: image.ndim]).mesh
