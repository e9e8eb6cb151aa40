"""Meshes of every kind of element, from an image."""

from dataclasses import replace
from itertools import permutations

import numpy as np

import rve_mesh
from rve_mechanics.elements import ELEMENTS, HEXAHEDRON
from rve_mechanics.mesh import Mesh
from rve_mesh.repair import (
    Piece,
    joined,
    renumbered,
    right_side_out,
    with_order,
    without_unused_nodes,
)
from rve_mesh.solid.sites import node_sites


def grid(kind, image, distortion=0.0, skew=0.0):
    """A unit square of this kind of element, with its inner corners moved at random.

    `skew` slides the nodes along the upper sides, which then no longer match the lower ones.
    """
    mesh = rve_mesh.voxel_mesh(image, 1 / np.array(image.shape))
    inner = ((mesh.nodes > 0) & (mesh.nodes < 1 - 1e-9))[:, :2].all(axis=1)
    mesh.nodes[inner, :2] += np.random.default_rng(0).uniform(-1, 1, (inner.sum(), 2)) * distortion
    x, y, _ = mesh.nodes.T
    y += skew * x * y * (1 - y)
    x += skew * y * x * (1 - x)
    if kind.startswith("triangle"):
        halves = mesh.elements[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        mesh = Mesh(mesh.nodes, halves, mesh.tags.repeat(2), kinds="triangle")
    mesh = with_order(mesh, 2 if kind[-1].isdigit() else 1)
    if kind == "quad8":
        mesh = without_unused_nodes(replace(mesh, elements=mesh.elements[:, :8], kinds=kind))
    return mesh


_CORNER = {tuple(place): k for k, place in enumerate(HEXAHEDRON.nodes.astype(int))}
_WALKS = [np.cumsum([[0, 0, 0], *steps], axis=0) for steps in permutations(np.eye(3, dtype=int))]
_PARTS_OF_A_CUBE = {  # its centre is the node 8
    "hexahedron": [range(8)],
    "tetra": [[_CORNER[tuple(place)] for place in walk] for walk in _WALKS],
    "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "pyramid": [(*face, 8) for face in HEXAHEDRON.faces],
}


def solid_grid(kinds, image, distortion=0.0, skew=0.0):
    """A unit cube, as `grid` gives a square. Columns along X₃ take turns in the kinds `a+b`."""
    cubes = rve_mesh.voxel_mesh(image, 1 / np.array(image.shape))
    nodes, kinds = cubes.nodes, kinds.split("+")
    inner = ((nodes > 0) & (nodes < 1 - 1e-9)).all(axis=1)
    nodes[inner] += np.random.default_rng(0).uniform(-1, 1, (inner.sum(), 3)) * distortion
    nodes += skew * nodes * (1 - nodes) * (np.roll(nodes, 1, axis=1) + np.roll(nodes, 2, axis=1))
    rows = np.column_stack([cubes.elements, len(nodes) + np.arange(image.size)])
    nodes = np.vstack([nodes, nodes[cubes.elements].mean(axis=1)])
    turn, pieces = np.arange(image.size) // image.shape[2] % len(kinds), []
    for k, element in enumerate(map(ELEMENTS.get, kinds)):
        linear = ELEMENTS[element.other_degrees.get(1, element.name)]
        parts = _PARTS_OF_A_CUBE[linear.name]
        corners = rows[turn == k][:, parts].reshape(-1, linear.corners)
        places = (linear.values(element.nodes) @ nodes[corners]).reshape(-1, 3)
        numbers = len(nodes) + np.arange(len(places)).reshape(len(corners), -1)
        pieces.append(Piece(element.name, numbers, cubes.tags[turn == k].repeat(len(parts))))
        nodes = np.vstack([nodes, places])
    mesh = without_unused_nodes(joined(nodes, pieces, {}))
    return right_side_out(without_unused_nodes(renumbered(mesh, node_sites(mesh))))
