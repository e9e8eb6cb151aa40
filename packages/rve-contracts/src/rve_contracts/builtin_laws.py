"""The keys of the built-in laws, with Abaqus's names, and the constants that they stand for."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import AfterValidator, Field, field_validator

from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Law, hookimpl
from rve_mechanics.laws import energies

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants


def _compressible(D: float) -> float:
    if D <= 0:
        raise ValueError("it must be above 0, for no phase can be incompressible. Try nu = 0.49.")
    return D


Compliance = Annotated[float, AfterValidator(_compressible)]


class Split(Moduli):
    """The volumetric constant, 2 over the bulk modulus, under either of its names."""

    D1: Compliance | None = None
    D: Compliance | None = None
    hint: ClassVar[str] = ", or mu and D1"

    def own_bulk(self) -> float | None:
        if self.D1 and self.D:
            raise ValueError("D and D1 are the same constant. Give one.")
        return 2 / D if (D := self.D1 or self.D) else None


class WithC10(Split):
    C10: float | None = None
    hint: ClassVar[str] = ", or C10 and D1"

    def own_shear(self) -> float | None:
        return None if self.C10 is None else 2 * self.C10


class MooneyRivlin(WithC10):
    C01: float

    def own_shear(self) -> float | None:
        return None if self.C10 is None else 2 * (self.C10 + self.C01)


class Yeoh(WithC10):
    C20: float = 0.0
    C30: float = 0.0
    D2: float = Field(default=0.0, ge=0)
    D3: float = Field(default=0.0, ge=0)


class Gent(Split):
    Jm: float = Field(gt=0)


class ArrudaBoyce(Split):
    lambda_m: float = Field(gt=1)

    def series(self) -> list[float]:
        """The factor of Ī₁ⁱ − 3ⁱ for i from 1, for mu = 1."""
        return energies.arruda_boyce_series(self.lambda_m)

    def stiffening(self) -> float:
        return 2 * sum((k + 1) * c * 3**k for k, c in enumerate(self.series()))

    def shear_per_mu(self) -> float:
        """Beside Lamé's lambda, mu is Lamé's too; otherwise it is the factor of the series."""
        return self.stiffening() if self.lame is None else 1.0


class Fibred(WithC10):
    direction: tuple[float, float, float]
    k1: float = Field(ge=0)
    k2: float = Field(default=0.0, ge=0)

    @field_validator("direction")
    @classmethod
    def _unit(cls, direction: tuple[float, ...]) -> tuple[float, ...]:
        if not any(direction):
            raise ValueError("it must not be zero.")
        return tuple(x / math.hypot(*direction) for x in direction)


def neo_hooke(strain: Invariants, constants: Moduli) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.neo_hooke(strain, mu=shear, lame=bulk - 2 * shear / 3)


def mooney_rivlin(strain: Invariants, constants: MooneyRivlin) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.mooney_rivlin(
        strain, C10=shear / 2 - constants.C01, C01=constants.C01, bulk=bulk
    )


def yeoh(strain: Invariants, constants: Yeoh) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.yeoh(
        strain,
        C=(shear / 2, constants.C20, constants.C30),
        bulk=bulk,
        D2=constants.D2,
        D3=constants.D3,
    )


def gent(strain: Invariants, constants: Gent) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.gent(strain, mu=shear, Jm=constants.Jm, bulk=bulk)


def arruda_boyce(strain: Invariants, constants: ArrudaBoyce) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.arruda_boyce(
        strain, mu=shear / constants.stiffening(), lambda_m=constants.lambda_m, bulk=bulk
    )


def st_venant_kirchhoff(strain: Invariants, constants: Moduli) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.st_venant_kirchhoff(strain, mu=shear, lame=bulk - 2 * shear / 3)


def transversely_isotropic(strain: Invariants, constants: Fibred) -> Expr:
    shear, bulk = constants.shear_and_bulk()
    return energies.transversely_isotropic(
        strain, C10=shear / 2, k1=constants.k1, k2=constants.k2, a=constants.direction, bulk=bulk
    )


@hookimpl
def register_laws() -> list[Law]:
    return [
        Law("neo-hooke", Moduli, neo_hooke),
        Law("mooney-rivlin", MooneyRivlin, mooney_rivlin),
        Law("yeoh", Yeoh, yeoh),
        Law("gent", Gent, gent),
        Law("arruda-boyce", ArrudaBoyce, arruda_boyce),
        Law("st-venant-kirchhoff", Moduli, st_venant_kirchhoff),
        Law("transversely-isotropic", Fibred, transversely_isotropic),
    ]
