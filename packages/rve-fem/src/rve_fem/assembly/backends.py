"""The built-in finite-element backends, the choice of one, and its use on any mesh."""

import logging
from functools import cache

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.plugins import Backend, hookimpl
from rve_contracts.protocols import Assembler
from rve_fem.assembly.fenicsx import DolfinxAssembler, obstacle
from rve_fem.assembly.portable import PortableAssembler
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

log = logging.getLogger(__name__)


@hookimpl
def register_backends() -> list[Backend]:
    """Offer DOLFINx, and assembly in NumPy for machines on which DOLFINx cannot run."""
    return [
        Backend("dolfinx", DolfinxAssembler, obstacle, priority=10, fallback="portable"),
        Backend("portable", PortableAssembler),
    ]


@cache
def choose_backend(name: str) -> Backend:
    """Return the backend that the value `name` of `solver.backend` stands for on this machine.

    Raises InputError if that backend cannot run here and has no fallback.

    >>> choose_backend("portable").name
    'portable'
    """
    if name == "auto":
        for backend in sorted(Backend.installed(), key=lambda backend: -backend.priority):
            if not (reason := backend.obstacle()):
                return backend
            log.info("The backend %s cannot run here: %s.", backend.name, reason)
        raise InputError("no finite-element backend can run here. Install rve-fem again.")
    backend = Backend.named(name, "solver.backend")
    if not (reason := backend.obstacle()):
        return backend
    fault = f"solver.backend is '{name}', which cannot run here: {reason}."
    if not backend.fallback:
        raise InputError(f"{fault} Fix that, or set it to 'auto'.")
    log.warning("%s Going on with '%s'.", fault, backend.fallback)
    return choose_backend(backend.fallback)


class BlockwiseAssembler:
    """An `Assembler` for a mesh with several kinds of element.

    A backend assembles one kind at a time, so this class sums its integrals over the blocks.
    """

    def __init__(self, quadrature: Quadrature, backend: Backend) -> None:
        mesh = quadrature.mesh
        self._node_count = len(mesh.nodes)
        self._parts: list[tuple[Assembler, Integers, slice]] = []
        for block in mesh.blocks:
            nodes, local = np.unique(block.connectivity, return_inverse=True)
            part = Mesh(mesh.nodes[nodes], local, mesh.tags[block.rows], kinds=block.element.name)
            assembler = backend.assembler(Quadrature(part))
            self._parts.append((assembler, nodes, quadrature.points_of(block)))
        rows = [nodes[assembler.pattern[0]] for assembler, nodes, _ in self._parts]
        columns = [nodes[assembler.pattern[1]] for assembler, nodes, _ in self._parts]
        self.pattern = np.concatenate(rows), np.concatenate(columns)

    def force(self, P: Floats) -> Floats:
        """Return the nodal forces (n, 3) of the stress field P (m, 3, 3)."""
        force = np.zeros((self._node_count, 3))
        for assembler, nodes, points in self._parts:
            force[nodes] += assembler.force(P[points])
        return force

    def stiffness(self, A: Floats) -> Floats:
        """Return the 3 × 3 blocks of the `pattern`, for the moduli A (m, 3, 3, 3, 3)."""
        return np.concatenate([part.stiffness(A[points]) for part, _, points in self._parts])


def assembler_for(quadrature: Quadrature, backend: Backend) -> Assembler:
    """Return the backend's assembler for a mesh with any number of kinds of element."""
    if len(quadrature.mesh.blocks) == 1:
        return backend.assembler(quadrature)
    return BlockwiseAssembler(quadrature, backend)
