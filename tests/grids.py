"""Plane meshes of every kind of element, from an image."""

from dataclasses import replace

import numpy as np

import rve_mesh
from rve_mechanics.mesh import Mesh
from rve_mesh.repair import with_order, without_unused_nodes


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
