"""Bring a mesh into the form that the solver takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import jacobians
from rve_mechanics.tensors import Floats, Integers


class Piece(NamedTuple):
    """Elements (e, k) of one kind, with their tags (e,)."""

    kind: str
    elements: Integers
    tags: Integers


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


def joined(nodes: Floats, pieces: Sequence[Piece], names: dict[str, list[int]]) -> Mesh:
    """The mesh of these pieces. Those of one kind come together, as the solver likes them."""
    first = list(dict.fromkeys(piece.kind for piece in pieces if len(piece.tags)))
    pieces = sorted((p for p in pieces if len(p.tags)), key=lambda p: first.index(p.kind))
    width = max(piece.elements.shape[1] for piece in pieces)
    rows = [np.pad(p.elements, ((0, 0), (0, width - p.elements.shape[1])), "edge") for p in pieces]
    kinds = np.repeat([piece.kind for piece in pieces], [len(piece.tags) for piece in pieces])
    tags = np.concatenate([piece.tags for piece in pieces])
    return Mesh(nodes, np.concatenate(rows), tags, names, kinds if len(first) > 1 else first[0])


def _linear(mesh: Mesh) -> Mesh:
    pieces = [
        Piece(
            block.element.other_degrees.get(1, block.element.name),
            block.connectivity[:, : block.element.corners],
            mesh.tags[block.rows],
        )
        for block in mesh.blocks
    ]
    return without_unused_nodes(joined(mesh.nodes, pieces, mesh.names))


def _quadratic(mesh: Mesh) -> Mesh:
    """Edges that a quadratic element has already keep their middle node."""
    edges = [block.connectivity[:, block.element.edges].reshape(-1, 2) for block in mesh.blocks]
    labels, first = label_rows(np.concatenate(edges))
    of_block = np.split(labels, np.cumsum([len(part) for part in edges])[:-1])
    middle = np.full(len(first), -1)
    for block, own in zip(mesh.blocks, of_block, strict=True):
        if block.element.degree == 2:
            middles = block.connectivity[:, block.element.corners :][:, : len(block.element.edges)]
            middle[own] = middles.ravel()
    new = middle < 0
    middle[new] = len(mesh.nodes) + np.arange(new.sum())
    nodes = np.vstack([mesh.nodes, mesh.nodes[np.concatenate(edges)[first[new]]].mean(axis=1)])

    pieces = []
    for block, own in zip(mesh.blocks, of_block, strict=True):
        element, rows = block.element, block.connectivity
        kind = element.other_degrees.get(2, element.name)
        if element.degree == 1:
            inner = ELEMENTS[kind].nodes[element.corners + len(element.edges) :]
            centres = (element.values(inner) @ nodes[rows]).reshape(-1, 3)
            numbers = len(nodes) + np.arange(len(centres)).reshape(len(rows), len(inner))
            rows = np.hstack([rows, middle[own].reshape(len(rows), -1), numbers])
            nodes = np.vstack([nodes, centres])
        pieces.append(Piece(kind, rows, mesh.tags[block.rows]))
    return joined(nodes, pieces, mesh.names)


def with_order(mesh: Mesh, order: int | None) -> Mesh:
    """Make linear elements quadratic, with straight edges, or quadratic ones linear.

    Raises InputError if there are no such elements of that order.
    """
    others = [element for element in mesh.counts if element.degree != order]
    if order is None or not others:
        return mesh
    if fixed := [element.name for element in others if order not in element.other_degrees]:
        raise InputError(
            f"{fixed[0]} elements cannot be given the order {order}. Remove cell.order."
        )
    return _linear(mesh) if order == 1 else _quadratic(mesh)
