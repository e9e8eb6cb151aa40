"""Bring a mesh into the form that the solver takes."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.elements import ELEMENTS, Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import jacobians
from rve_mechanics.tensors import Floats, Integers


class Piece(NamedTuple):
    """Elements (e, k) of one kind, with their tags (e,)."""

    kind: str
    elements: Integers
    tags: Integers


def place(point: Floats) -> str:
    """Format a position for a message."""
    return f"({', '.join(f'{x:.4g}' for x in point)})"


def split_like(values: np.ndarray, parts: Iterable[Sized]) -> list[np.ndarray]:
    """Split an array into consecutive pieces that are as long as the `parts`."""
    return np.split(values, np.cumsum([len(part) for part in parts])[:-1])


def label_rows(rows: Integers) -> tuple[Integers, Integers]:
    """Number the rows (n, k) so that rows with the same entries, in any order, share a label.

    Returns the label of each row, and the first row that has each label.
    """
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(new) - 1
    return labels, order[new]


def linear_kind(element: Element) -> Element:
    """Return the linear element of the same shape."""
    return ELEMENTS[element.other_degrees.get(1, element.name)]


def renumbered(mesh: Mesh, kept: Integers) -> Mesh:
    """Return the mesh whose elements use the node `kept[k]` in place of each node k."""
    return replace(mesh, elements=kept[mesh.elements])


def without_unused_nodes(mesh: Mesh) -> Mesh:
    """Return the mesh with only the nodes that its elements use, in their old order."""
    used, elements = np.unique(mesh.elements, return_inverse=True)
    return replace(mesh, nodes=mesh.nodes[used], elements=elements.reshape(mesh.elements.shape))


def in_the_plane(mesh: Mesh) -> Mesh:
    """Move a mesh of triangles or quadrilaterals to X₃ = 0. A solid mesh is returned as it is.

    Raises InputError unless the mesh is flat and normal to X₃.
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
    """Return the mesh of these pieces. Pieces of one kind are put together, for the solver."""
    first = list(dict.fromkeys(piece.kind for piece in pieces if len(piece.tags)))
    pieces = sorted((p for p in pieces if len(p.tags)), key=lambda p: first.index(p.kind))
    width = max(piece.elements.shape[1] for piece in pieces)
    rows = [np.pad(p.elements, ((0, 0), (0, width - p.elements.shape[1])), "edge") for p in pieces]
    kinds = np.repeat([piece.kind for piece in pieces], [len(piece.tags) for piece in pieces])
    tags = np.concatenate([piece.tags for piece in pieces])
    return Mesh(nodes, np.concatenate(rows), tags, names, kinds if len(first) > 1 else first[0])


def _linear(mesh: Mesh) -> Mesh:
    """Return the mesh of linear elements on the same corners."""
    pieces = []
    for block in mesh.blocks:
        corners = block.connectivity[:, : block.element.corners]
        pieces.append(Piece(linear_kind(block.element).name, corners, mesh.tags[block.rows]))
    return without_unused_nodes(joined(mesh.nodes, pieces, mesh.names))


def _quadratic(mesh: Mesh) -> Mesh:
    """Return the mesh of quadratic elements. An edge that has a mid-side node already keeps it."""
    edges = [block.connectivity[:, block.element.edges].reshape(-1, 2) for block in mesh.blocks]
    labels, first = label_rows(np.concatenate(edges))
    of_block = split_like(labels, edges)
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
    """Make linear elements quadratic, with straight edges, or make quadratic elements linear.

    An `order` of None changes nothing. Raises InputError if a shape has no element of that order.
    """
    others = [element for element in mesh.counts if element.degree != order]
    if order is None or not others:
        return mesh
    for kind in others:
        if order not in kind.other_degrees:
            raise InputError(
                f"{kind.name} elements cannot be given the order {order}. Remove cell.order."
            )
    return _linear(mesh) if order == 1 else _quadratic(mesh)
