"""Uniform refinement of a mesh: every edge is halved, and the geometry stays as it is."""

import numpy as np

from rve_mechanics.elements import TETRA, Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.repair import Piece, joined, linear_kind, right_side_out, split_like

_INNER_CHILDREN = {
    "triangle": ["01 12 20"],
    "tetrahedron": ["01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"],
    "prism": ["01 12 20 04 15 23", "04 15 23 34 45 53"],
    "pyramid": ["04 14 24 34 02", "01 04 14 02", "12 14 24 02", "23 24 34 02", "30 34 04 02"],
}
"""The children that touch no corner of their parent. Each of their corners is given by two digits,
and lies midway between those two corners of the reference element."""


def _children(element: Element) -> list[tuple[Element, Floats]]:
    """Return the kind of each child, and its nodes (k, d) on the parent's reference element."""
    corners = element.nodes[: element.corners]
    children = [(element, (element.nodes + corner) / 2) for corner in corners]
    for child in _INNER_CHILDREN.get(element.shape, ()):
        pairs = [[int(digit) for digit in pair] for pair in child.split()]
        kind = element if len(pairs) == element.corners else TETRA
        children.append((kind, linear_kind(kind).values(kind.nodes) @ corners[pairs].mean(axis=1)))
    return children


def node_labels(mesh: Mesh) -> np.ndarray:
    """Return a random 64-bit label for each node."""
    return np.random.default_rng(0).integers(2**64, size=mesh.node_count, dtype=np.uint64)


def point_labels(element: Element, labels: np.ndarray, xi: Floats) -> np.ndarray:
    """Interpolate the `labels` (e, k) of the nodes exactly, at points ξ (p, d) on a quarter grid.

    The result (e, p) identifies a point in all elements that share it. Its position would not,
    because the two sides of a crack have the same positions.
    """
    weights = np.rint(512 * element.values(xi)).astype(np.int64).astype(np.uint64)
    return labels @ weights.T


def subdivided(mesh: Mesh) -> Mesh:
    """Return the mesh with elements of the same kinds, half as long. Pyramids add tetrahedra.

    Curved elements keep their shape, and faces that match across the box still match.

    >>> from rve_mesh import voxel_mesh
    >>> finer = subdivided(voxel_mesh(np.ones((2, 1, 1)), [1, 1, 1]))
    >>> finer.element_count, finer.node_count
    (16, 45)
    """
    labels = node_labels(mesh)
    keys, positions, parts = [], [], []
    for block in mesh.blocks:
        parent, rows = block.element, block.connectivity
        for kind, points in _children(parent):
            keys.append(point_labels(parent, labels[rows], points).ravel())
            positions.append((parent.values(points) @ mesh.nodes[rows]).reshape(-1, 3))
            parts.append((kind, mesh.tags[block.rows]))
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    pieces = [
        Piece(kind.name, nodes.reshape(len(tags), -1), tags)
        for (kind, tags), nodes in zip(parts, split_like(numbers, keys), strict=True)
    ]
    return right_side_out(joined(np.concatenate(positions)[first], pieces, mesh.names))
