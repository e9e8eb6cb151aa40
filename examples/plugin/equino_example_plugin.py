"""Adds the laws `demiray` and `fading`, and the kind of cell `checkerboard`."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field
from sympy import Expr

from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Generator, Law, hookimpl
from rve_contracts.settings import Settings
from rve_mechanics.laws.derivation import Invariants
from rve_mechanics.laws.mechanisms import Mechanism, Update
from rve_mechanics.mesh import Mesh
from rve_mechanics.tracing.algebra import IDENTITY, Tensor, symmetric, upper
from rve_mechanics.tracing.values import Number


class Demiray(Moduli):
    """The constants of `demiray`: two moduli, and the exponent b of its stiffening."""

    b: float = Field(gt=0)


def demiray(strain: Invariants, constants: Demiray) -> Expr:
    """Return the energy Ψ = μ/(2b) (exp(b (Ī₁ − 3)) − 1) + κ/2 (J − 1)²."""
    mu, bulk = constants.shear_and_bulk()
    stiffening = strain.exp(constants.b * (strain.I1 / strain.cbrt(strain.J) ** 2 - 3))
    return mu / (2 * constants.b) * (stiffening - 1) + bulk / 2 * (strain.J - 1) ** 2


class Fading(Demiray):
    """The constants of `fading`, which adds a spring with a relaxation time."""

    spring: float = Field(gt=0)
    time: float = Field(gt=0)


def fading(constants: Fading) -> Mechanism:
    """Return a viscous branch: S = 2 spring (E − Eᵥ) in Green's strain, Ėᵥ = (E − Eᵥ)/time."""

    def update(C: Tensor, state: Sequence[Number], dt: Number) -> Update:
        E = (C - IDENTITY) / 2
        elastic = (E - symmetric(state)) / (1 + dt / constants.time)
        energy = constants.spring * np.sum(elastic * elastic)
        return Update(2 * constants.spring * elastic, upper(E - elastic), energy)

    return Mechanism(6, update, times=(constants.time,))


class Checkerboard(Settings):
    """The keys of `checkerboard`: the number of voxels along the edge of a square."""

    voxels: int = Field(default=4, ge=1, le=100)


def checkerboard(keys: Checkerboard) -> Mesh:
    """Return a slab of two by two squares, with the tags 1 and 2."""
    from rve_mesh import voxel_mesh

    tags = np.kron([[1, 2], [2, 1]], np.ones((keys.voxels, keys.voxels), int))
    return voxel_mesh(tags[:, :, None], spacing=[0.5 / keys.voxels] * 3)


@hookimpl
def register_laws() -> list[Law]:
    """Offer the laws to `phases.NAME.law`."""
    return [Law("demiray", Demiray, demiray), Law("fading", Fading, demiray, fading)]


@hookimpl
def register_generators() -> list[Generator]:
    """Offer the kind of cell to `cell.kind`."""
    return [Generator("checkerboard", Checkerboard, checkerboard)]
