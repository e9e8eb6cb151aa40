"""A plugin that adds the law `demiray` and the kind of cell `checkerboard`."""

import numpy as np
from pydantic import Field
from sympy import Expr

from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Generator, Law, hookimpl
from rve_contracts.settings import Settings
from rve_mechanics.laws.derivation import Invariants
from rve_mechanics.mesh import Mesh


class Demiray(Moduli):
    b: float = Field(gt=0)


def demiray(strain: Invariants, constants: Demiray) -> Expr:
    """Ψ = μ/(2b) (exp(b (Ī₁ − 3)) − 1) + κ/2 (J − 1)²"""
    mu, bulk = constants.shear_and_bulk()
    stiffening = strain.exp(constants.b * (strain.I1 / strain.cbrt(strain.J) ** 2 - 3))
    return mu / (2 * constants.b) * (stiffening - 1) + bulk / 2 * (strain.J - 1) ** 2


class Checkerboard(Settings):
    voxels: int = Field(default=4, ge=1, le=100)


def checkerboard(keys: Checkerboard) -> Mesh:
    from rve_mesh import voxel_mesh

    tags = np.kron([[1, 2], [2, 1]], np.ones((keys.voxels, keys.voxels), int))
    return voxel_mesh(tags[:, :, None], spacing=[0.5 / keys.voxels] * 3)


@hookimpl
def register_laws() -> list[Law]:
    return [Law("demiray", Demiray, demiray)]


@hookimpl
def register_generators() -> list[Generator]:
    return [Generator("checkerboard", Checkerboard, checkerboard)]
