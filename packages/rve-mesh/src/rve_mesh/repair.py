"""Bring a mesh into the form that the solver takes."""

from dataclasses import replace

import numpy as np

from rve_contracts.cell import Mesh
from rve_contracts.elements import TETRA, TETRA10
from rve_contracts.errors import InputError
from rve_contracts.quadrature import jacobians
from rve_contracts.tensors import Floats, Integers


def place(point: Floats) -> str:
    """A position, for messages."""
    return f"({', '.join(f'{x:.4g}' for x in point)})"


def label_rows(rows: Integers) -> tuple[Integers, Integers]:
    """A number for each row, equal for rows of the same set, and the first row of each number."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(new) - 1
    return labels, order[new]


def without_unused_nodes(mesh: Mesh) -> Mesh:
    used, elements = np.unique(mesh.elements, return_inverse=True)
    return replace(mesh, nodes=mesh.nodes[used], elements=elements.reshape(mesh.elements.shape))


def right_side_out(mesh: Mesh) -> Mesh:
    """Renumber the elements that are inside out. Raises InputError for a flat or tangled one."""
    volumes = np.linalg.det(jacobians(mesh))
    corners = mesh.nodes[mesh.elements]
    least = 1e-11 * np.ptp(corners, axis=1).max(axis=1, keepdims=True) ** 3
    inverted = (volumes < -least).all(axis=1)
    broken = np.flatnonzero(~inverted & ~(volumes > least).all(axis=1))
    if len(broken):
        raise InputError(
            f"{len(broken)} elements are flat or tangled, the first near "
            f"{place(corners[broken[0]].mean(axis=0))}. Mesh the cell again."
        )
    turned = mesh.elements[:, mesh.element.mirror]
    return replace(mesh, elements=np.where(inverted[:, None], turned, mesh.elements))


def with_order(mesh: Mesh, order: int | None) -> Mesh:
    """Add straight mid-edge nodes to linear tetrahedra, or drop them from quadratic ones."""
    if order == 1 and mesh.element is TETRA10:
        return without_unused_nodes(replace(mesh, elements=mesh.elements[:, :4]))
    if order != 2 or mesh.element is TETRA10:
        return mesh
    if mesh.element is not TETRA:
        raise InputError("hexahedra are linear only. Remove cell.order, or set it to 1.")
    edges = mesh.elements[:, TETRA.edges].reshape(-1, 2)
    labels, first = label_rows(edges)
    return replace(
        mesh,
        nodes=np.vstack([mesh.nodes, mesh.nodes[edges[first]].mean(axis=1)]),
        elements=np.hstack([mesh.elements, len(mesh.nodes) + labels.reshape(-1, 6)]),
    )
