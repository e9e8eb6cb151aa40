"""What a finite-element backend must do, and the choice of one."""

import logging
from functools import cache
from typing import TYPE_CHECKING, Protocol

from rve_contracts.errors import InputError
from rve_contracts.plugins import Backend, hookimpl, registry
from rve_contracts.tensors import Floats, Integers

if TYPE_CHECKING:
    from rve_contracts.quadrature import Quadrature

log = logging.getLogger(__name__)


class Assembler(Protocol):
    """Integrals over a mesh, in its own numbering of nodes and points, with no constraints."""

    pattern: tuple[Integers, Integers]
    """The row and column node of each block of `stiffness`. Repeated pairs add up."""

    def force(self, P: Floats) -> Floats:
        """∫ P : ∇v dV, (m, 3, 3) -> (nodes, 3)."""

    def stiffness(self, A: Floats) -> Floats:
        """∫ ∇v : A : ∇u dV, (m, 3, 3, 3, 3) -> (blocks, 3, 3)."""


def _portable(quadrature: "Quadrature") -> Assembler:
    from rve_fem.portable import PortableAssembler

    return PortableAssembler(quadrature)


def _dolfinx(quadrature: "Quadrature") -> Assembler:
    from rve_fem.fenicsx import DolfinxAssembler

    return DolfinxAssembler(quadrature)


def _dolfinx_obstacle() -> str | None:
    from rve_fem.fenicsx import obstacle

    return obstacle()


@hookimpl
def register_backends() -> list[Backend]:
    return [Backend("dolfinx", _dolfinx, _dolfinx_obstacle, 10), Backend("portable", _portable)]


@cache
def choose_backend(name: str) -> Backend:
    """The backend that `solver.backend` names. Raises InputError if it cannot run here."""
    if name != "auto":
        backend = registry().find("backends", name, "solver.backend")
        if reason := backend.obstacle():
            raise InputError(
                f"solver.backend is '{name}', which cannot run here: {reason}. "
                "Mend that, or set it to 'auto'."
            )
        return backend
    offered = filter(None, registry().items["backends"].values())
    for backend in sorted(offered, key=lambda backend: -backend.priority):
        if not (reason := backend.obstacle()):
            return backend
        log.info("The backend %s cannot run here: %s.", backend.name, reason)
    raise InputError("no finite-element backend can run here. Install rve-fem again.")
