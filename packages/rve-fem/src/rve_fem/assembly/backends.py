"""The built-in finite-element backends, and the choice of one."""

import logging
from functools import cache
from typing import TYPE_CHECKING

from rve_contracts.errors import InputError
from rve_contracts.plugins import Backend, hookimpl, registry
from rve_contracts.protocols import Assembler

if TYPE_CHECKING:
    from rve_mechanics.quadrature import Quadrature

log = logging.getLogger(__name__)


def _portable(quadrature: "Quadrature") -> Assembler:
    from rve_fem.assembly.portable import PortableAssembler

    return PortableAssembler(quadrature)


def _dolfinx(quadrature: "Quadrature") -> Assembler:
    from rve_fem.assembly.fenicsx import DolfinxAssembler

    return DolfinxAssembler(quadrature)


def _dolfinx_obstacle() -> str | None:
    from rve_fem.assembly.fenicsx import obstacle

    return obstacle()


@hookimpl
def register_backends() -> list[Backend]:
    return [
        Backend("dolfinx", _dolfinx, _dolfinx_obstacle, priority=10, fallback="portable"),
        Backend("portable", _portable),
    ]


@cache
def choose_backend(name: str) -> Backend:
    """The backend that `solver.backend` stands for on this machine.

    Raises InputError if it cannot run here and names no other to take over.

    >>> choose_backend("portable").name
    'portable'
    """
    if name != "auto":
        backend = registry().find("backends", name, "solver.backend")
        if not (reason := backend.obstacle()):
            return backend
        fault = f"solver.backend is '{name}', which cannot run here: {reason}."
        if not backend.fallback:
            raise InputError(f"{fault} Fix that, or set it to 'auto'.")
        log.warning("%s Going on with '%s'.", fault, backend.fallback)
        return choose_backend(backend.fallback)
    offered = filter(None, registry().offers("backends").values())
    for backend in sorted(offered, key=lambda backend: -backend.priority):
        if not (reason := backend.obstacle()):
            return backend
        log.info("The backend %s cannot run here: %s.", backend.name, reason)
    raise InputError("no finite-element backend can run here. Install rve-fem again.")
