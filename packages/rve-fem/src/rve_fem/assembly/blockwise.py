"""Assemble a mesh of several kinds of element, with a backend that knows one kind at a time."""

import numpy as np

from rve_contracts.plugins import Backend
from rve_contracts.protocols import Assembler
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers


class BlockwiseAssembler:
    """The sum of a backend's integrals over each block of the mesh."""

    def __init__(self, quadrature: Quadrature, backend: Backend) -> None:
        mesh = quadrature.mesh
        self._node_count = len(mesh.nodes)
        self._parts: list[tuple[Assembler, Integers, slice]] = []
        for block in mesh.blocks:
            nodes, local = np.unique(block.connectivity, return_inverse=True)
            part = Mesh(mesh.nodes[nodes], local, mesh.tags[block.rows], kinds=block.element.name)
            self._parts.append(
                (backend.assembler(Quadrature(part)), nodes, quadrature.points_of(block))
            )
        rows = [nodes[assembler.pattern[0]] for assembler, nodes, _ in self._parts]
        columns = [nodes[assembler.pattern[1]] for assembler, nodes, _ in self._parts]
        self.pattern = np.concatenate(rows), np.concatenate(columns)

    def force(self, P: Floats) -> Floats:
        force = np.zeros((self._node_count, 3))
        for assembler, nodes, points in self._parts:
            force[nodes] += assembler.force(P[points])
        return force

    def stiffness(self, A: Floats) -> Floats:
        return np.concatenate(
            [assembler.stiffness(A[points]) for assembler, _, points in self._parts]
        )


def assembler_for(quadrature: Quadrature, backend: Backend) -> Assembler:
    """The backend's assembler for any mesh."""
    if len(quadrature.mesh.blocks) == 1:
        return backend.assembler(quadrature)
    return BlockwiseAssembler(quadrature, backend)
