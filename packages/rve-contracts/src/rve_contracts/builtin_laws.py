"""The built-in material laws. Each is an energy and nothing else.

Ī₁ = J^(−2/3) I₁ and Ī₂ = J^(−4/3) I₂ are the isochoric invariants. Constants have Abaqus's names.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, field_validator

from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Law, hookimpl

if TYPE_CHECKING:
    from rve_contracts.derivation import Invariants

_LANGEVIN = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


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
        return [c / self.lambda_m ** (2 * k) for k, c in enumerate(_LANGEVIN)]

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


def _isochoric(strain: "Invariants", invariant: Any, order: int = 1) -> Any:
    return invariant / strain.cbrt(strain.J) ** (2 * order)


def _dilation(strain: "Invariants", bulk: float) -> Any:
    """(J − 1)² / D₁"""
    return bulk / 2 * (strain.J - 1) ** 2


def neo_hooke(strain: "Invariants", constants: Moduli) -> Any:
    """Ciarlet's form: Ψ = μ/2 (I₁ − ln I₃ − 3) + λ/4 (I₃ − ln I₃ − 1), with I₃ = J²."""
    mu, bulk = constants.shear_and_bulk()
    lame = bulk - 2 * mu / 3
    log_I3 = 2 * strain.log(strain.J)
    return mu / 2 * (strain.I1 - log_I3 - 3) + lame / 4 * (strain.J**2 - log_I3 - 1)


def mooney_rivlin(strain: "Invariants", constants: MooneyRivlin) -> Any:
    """Ψ = C₁₀ (Ī₁ − 3) + C₀₁ (Ī₂ − 3) + (J − 1)² / D₁"""
    shear, bulk = constants.shear_and_bulk()
    first, second = _isochoric(strain, strain.I1) - 3, _isochoric(strain, strain.I2, 2) - 3
    return (shear / 2 - constants.C01) * first + constants.C01 * second + _dilation(strain, bulk)


def yeoh(strain: "Invariants", constants: Yeoh) -> Any:
    """Ψ = Σ Cᵢ₀ (Ī₁ − 3)ⁱ + Σ (J − 1)²ⁱ / Dᵢ, i to 3. A D₂ or D₃ of zero leaves its term out."""
    shear, bulk = constants.shear_and_bulk()
    x = _isochoric(strain, strain.I1) - 3
    higher = sum((strain.J - 1) ** n / D for n, D in ((4, constants.D2), (6, constants.D3)) if D)
    shape = shear / 2 * x + constants.C20 * x**2 + constants.C30 * x**3
    return shape + _dilation(strain, bulk) + higher


def _log_dilation(strain: "Invariants", bulk: float) -> Any:
    """((J² − 1)/2 − ln J) / D"""
    return bulk / 2 * ((strain.J**2 - 1) / 2 - strain.log(strain.J))


def gent(strain: "Invariants", constants: Gent) -> Any:
    """Ψ = −μ Jₘ/2 ln(1 − (Ī₁ − 3)/Jₘ) + ((J² − 1)/2 − ln J) / D₁"""
    mu, bulk = constants.shear_and_bulk()
    slack = 1 - (_isochoric(strain, strain.I1) - 3) / constants.Jm
    return -mu * constants.Jm / 2 * strain.log(slack) + _log_dilation(strain, bulk)


def arruda_boyce(strain: "Invariants", constants: ArrudaBoyce) -> Any:
    """Ψ = μ Σ cᵢ (Ī₁ⁱ − 3ⁱ) / λₘ^(2i − 2) + ((J² − 1)/2 − ln J) / D, i to 5."""
    shear, bulk = constants.shear_and_bulk()
    I1 = _isochoric(strain, strain.I1)
    chains = sum(c * (I1**i - 3**i) for i, c in enumerate(constants.series(), start=1))
    return shear / constants.stiffening() * chains + _log_dilation(strain, bulk)


def st_venant_kirchhoff(strain: "Invariants", constants: Moduli) -> Any:
    """Ψ = λ/2 (tr E)² + μ tr E², with E = (C − I)/2."""
    mu, bulk = constants.shear_and_bulk()
    trace, square = (strain.I1 - 3) / 2, (strain.I1**2 - 2 * strain.I2 - 2 * strain.I1 + 3) / 4
    return (bulk / 2 - mu / 3) * trace**2 + mu * square


def transversely_isotropic(strain: "Invariants", constants: Fibred) -> Any:
    """Ψ = C₁₀ (Ī₁ − 3) + k₁/(2k₂) (exp(k₂ (Ī₄ − 1)²) − 1) + ((J² − 1)/2 − ln J) / D.

    The fibres bear compression too: a switch would leave no tangent at the identity.
    """
    shear, bulk = constants.shear_and_bulk()
    square, k2 = (_isochoric(strain, strain.along(constants.direction)) - 1) ** 2, constants.k2
    fibres = constants.k1 / 2 * ((strain.exp(k2 * square) - 1) / k2 if k2 else square)
    return shear / 2 * (_isochoric(strain, strain.I1) - 3) + fibres + _log_dilation(strain, bulk)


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
