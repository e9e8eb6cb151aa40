"""The keys of the built-in laws, with Abaqus's names."""

import logging
import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    create_model,
    field_validator,
    model_validator,
)

from rve_contracts.moduli import Moduli
from rve_contracts.settings import Settings
from rve_mechanics.laws import energies

log = logging.getLogger(__name__)

ORDER = 6
"""The most terms of a series, as in Abaqus."""


def _unit(direction: tuple[float, ...]) -> tuple[float, ...]:
    if not any(direction):
        raise ValueError("it must not be zero.")
    return tuple(x / math.hypot(*direction) for x in direction)


def _listed(values: Any) -> Any:
    listed = values if isinstance(values, list | tuple) else [values]
    if not 1 <= len(listed) <= ORDER or any(isinstance(value, bool) for value in listed):
        raise ValueError(f"it must list 1 to {ORDER} numbers, one for each term.")
    return listed


Compliance = Annotated[float, Field(ge=0)]
Direction = Annotated[tuple[float, float, float], AfterValidator(_unit)]
Series = Annotated[tuple[float, ...], BeforeValidator(_listed)]


class Split(Moduli):
    """The volumetric constant, 2 over the bulk modulus, under either of its names.

    Zero is incompressible, as in Abaqus.
    """

    D1: Compliance | None = None
    D: Compliance | None = None
    hint: ClassVar[str] = ", or mu and D1"

    def own_bulk(self) -> float | None:
        if self.D1 is not None and self.D is not None:
            raise ValueError("D and D1 are the same constant. Give one.")
        if (D := self.D if self.D1 is None else self.D1) is None:
            return None
        return 2 / D if D else math.inf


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
    direction: Direction
    k1: float = Field(ge=0)
    k2: float = Field(default=0.0, ge=0)


class Holzapfel(WithC10):
    """One to three families of fibres. `kappa` is their dispersion, as in Abaqus."""

    directions: tuple[Direction, ...]
    k1: float = Field(ge=0)
    k2: float = Field(default=0.0, ge=0)
    kappa: float = Field(default=0.0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _other_names(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys = dict(keys)
        for other, name in (("direction", "directions"), ("dispersion", "kappa")):
            if other in keys and name in keys:
                raise ValueError(f"{other} and {name} are the same constant. Give one.")
            if other in keys:
                keys[name] = keys.pop(other)
        return keys

    @field_validator("directions", mode="before")
    @classmethod
    def _families(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or not 1 <= len(given) <= 3:
            raise ValueError("it must list one to three vectors, such as [[1, 1, 0], [1, -1, 0]].")
        return given if isinstance(given[0], list | tuple) else [given]

    @field_validator("kappa")
    @classmethod
    def _dispersion(cls, kappa: float) -> float:
        if kappa > 0.334:
            raise ValueError(
                "it is the fibres' dispersion, from 0 (aligned) to 1/3 (isotropic). "
                "The bulk modulus is the key bulk."
            )
        return min(kappa, 1 / 3)


class HigherVolumetric(Split):
    D2: Compliance = 0.0
    D3: Compliance = 0.0
    D4: Compliance = 0.0
    D5: Compliance = 0.0
    D6: Compliance = 0.0

    def higher_compliances(self) -> list[float]:
        return [self.D2, self.D3, self.D4, self.D5, self.D6]


class WithPolynomial(HigherVolumetric):
    """Abaqus's polynomial, but for the keys beyond C10 and C01, which `Polynomial` adds."""

    C10: float | None = None
    C01: float = 0.0

    hint: ClassVar[str] = ", or C10 and D1"

    def own_shear(self) -> float | None:
        return None if self.C10 is None else 2 * (self.C10 + self.C01)

    def coefficients(self) -> dict[tuple[int, int], float]:
        """Cᵢⱼ by (i, j)."""
        linear = {(1, 0): self.shear_and_bulk()[0] / 2 - self.C01, (0, 1): self.C01}
        return linear | {(i, j): getattr(self, f"C{i}{j}") for i, j in _HIGHER_TERMS}


_HIGHER_TERMS = [(n - j, j) for n in range(2, ORDER + 1) for j in range(n + 1)]
_HIGHER_KEYS: dict[str, Any] = {f"C{i}{j}": (float, 0.0) for i, j in _HIGHER_TERMS}
Polynomial = create_model("Polynomial", __base__=WithPolynomial, **_HIGHER_KEYS)


def _check_terms(mu: tuple[float, ...], alpha: tuple[float, ...]) -> None:
    if len(mu) != len(alpha):
        raise ValueError(f"mu has {len(mu)} values and alpha {len(alpha)}. Give one for each term.")
    if min(map(abs, alpha)) < 1e-3:
        raise ValueError("an alpha is zero, or nearly. Leave its term out.")
    if sum(mu) <= 0:
        raise ValueError(f"the shear modulus, the sum of mu, is {sum(mu):g}; it must be positive.")
    if any(m < 0 for m in mu) and all(m * a > 0 for m, a in zip(mu, alpha, strict=True)):
        log.warning(
            "Each mu has the sign of its alpha, as in Ogden's own form of the law. This law takes "
            "Abaqus's mu, which is Ogden's times alpha/2, and has the shear modulus %g here.",
            sum(mu),
        )


class Ogden(HigherVolumetric):
    """`mu` and `alpha` have a value for each term, and the shear modulus is the sum of `mu`."""

    mu: Series  # type: ignore[assignment]
    alpha: Series

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        _check_terms(self.mu, self.alpha)
        given = self.model_fields_set & {"E", "shear", "nu", "bulk", "lame", "D", "D1"}
        if len(given) != 1 or given & {"E", "shear"}:
            raise ValueError("beside mu and alpha, give just one of nu, D1, bulk and lambda.")
        if self.shear_and_bulk()[1] <= 0:
            raise ValueError("the bulk modulus must be positive. Raise lambda.")
        return self

    def shear_from_mu(self) -> float:
        return sum(self.mu)


class Hyperfoam(Settings):
    """`nu` is one value for all the terms, or one for each."""

    mu: Series
    alpha: Series
    nu: Series = (0.0,)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        _check_terms(self.mu, self.alpha)
        if len(self.nu) not in (1, len(self.mu)):
            raise ValueError(f"nu has {len(self.nu)} values. Give one, or one for each term.")
        if not all(-1 < nu <= 0.5 for nu in self.nu):
            raise ValueError("each nu must be above -1, and at most 0.5.")
        return self
