"""Bring a mesh into the form that the solver takes."""

from dataclasses import replace

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import jacobians
from rve_mechanics.tensors import Floats, Integers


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


def in_the_plane(mesh: Mesh) -> Mesh:
    """A mesh of triangles or quadrilaterals moved to X₃ = 0; any other as it is.

    Raises InputError unless it is flat, and across X₃.
    """
    if mesh.dimension == 3:
        return mesh
    extent = np.ptp(mesh.nodes[mesh.elements.ravel()], axis=0)
    flat = extent <= 1e-6 * extent.max()
    if flat[2]:
        return replace(mesh, nodes=np.pad(mesh.nodes[:, :2], ((0, 0), (0, 1))))
    if flat.any():
        raise InputError(
            f"its {mesh.kind_names} elements lie across X{flat.argmax() + 1}, and a plane cell "
            "lies across X3. Turn the mesh into the x-y plane."
        )
    raise InputError(
        f"holds no solid elements, only a surface of {mesh.kind_names} elements. Mesh the volume, "
        "or a cross-section in the x-y plane."
    )


def right_side_out(mesh: Mesh) -> Mesh:
    """Renumber the elements that are inside out. Raises InputError for a flat or tangled one."""
    elements = mesh.elements.copy()
    for block in mesh.blocks:
        volumes = np.linalg.det(jacobians(mesh, block))
        corners = mesh.nodes[block.connectivity]
        size = np.ptp(corners, axis=1).max(axis=1, keepdims=True)
        least = 1e-11 * size**block.element.dimension
        inverted = (volumes < -least).all(axis=1)
        broken = np.flatnonzero(~inverted & ~(volumes > least).all(axis=1))
        if len(broken):
            raise InputError(
                f"{len(broken)} elements are flat or tangled, the first near "
                f"{place(corners[broken[0]].mean(axis=0))}. Mesh the cell again."
            )
        order = np.pad(block.element.mirror, (0, elements.shape[1] - corners.shape[1]), "edge")
        elements[block.rows][inverted] = block.connectivity[inverted][:, order]
    return replace(mesh, elements=elements)


def with_order(mesh: Mesh, order: int | None) -> Mesh:
    """Make linear elements quadratic, with straight edges, or quadratic ones linear.

    Raises InputError if there are no such elements of that order.
    """
    if order is None or all(element.degree == order for element in mesh.counts):
        return mesh
    if len(mesh.counts) > 1 or order not in mesh.element.other_degrees:
        raise InputError(
            f"{mesh.kind_names} elements cannot be given the order {order}. Remove cell.order."
        )
    element, kind = mesh.element, mesh.element.other_degrees[order]
    if order < element.degree:
        corners = mesh.elements[:, : element.corners]
        return without_unused_nodes(replace(mesh, elements=corners, kinds=kind))
    edges = mesh.elements[:, element.edges].reshape(-1, 2)
    labels, first = label_rows(edges)
    middles = len(mesh.nodes) + labels.reshape(-1, len(element.edges))
    nodes = np.vstack([mesh.nodes, mesh.nodes[edges[first]].mean(axis=1)])
    inner = ELEMENTS[kind].nodes[element.corners + len(element.edges) :]
    centres = (element.values(inner) @ mesh.nodes[mesh.elements]).reshape(-1, 3)
    numbers = len(nodes) + np.arange(len(centres)).reshape(len(middles), len(inner))
    return replace(
        mesh,
        nodes=np.vstack([nodes, centres]),
        elements=np.hstack([mesh.elements, middles, numbers]),
        kinds=kind,
    )
