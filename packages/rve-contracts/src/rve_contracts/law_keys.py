"""The keys of the built-in laws, with Abaqus's names."""

import logging
import math
from typing import Annotated, Any, ClassVar, Self

import pydantic
from pydantic import Field, field_validator, model_validator

from rve_contracts.moduli import Moduli
from rve_contracts.settings import Settings

log = logging.getLogger(__name__)

ORDER = 6
"""The most terms of a series, as in Abaqus."""
_TERMS = [(n - j, j) for n in range(1, ORDER + 1) for j in range(n + 1)]  # (i, j) of each Cᵢⱼ
_LANGEVIN = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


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
Direction = Annotated[tuple[float, float, float], pydantic.AfterValidator(_unit)]
Series = Annotated[tuple[float, ...], pydantic.BeforeValidator(_listed)]


class Split(Moduli):
    """The keys of a law with a separate volumetric energy.

    `D1` and `D` are two names for 2/κ, where κ is the bulk modulus. Zero means incompressible, as
    in Abaqus.
    """

    D1: Compliance | None = None
    D: Compliance | None = None
    hint: ClassVar[str] = ", or mu and D1"

    def own_bulk(self) -> float | None:
        """Return 2/D1, or None if neither D1 nor D is given."""
        if self.D1 is not None and self.D is not None:
            raise ValueError("D and D1 are the same constant. Give one.")
        if (D := self.D if self.D1 is None else self.D1) is None:
            return None
        return 2 / D if D else math.inf

    def higher_compliances(self) -> list[float]:
        """Return D₂ to D₆. A key that the law does not have counts as zero, which has no term."""
        return [dict(self).get(f"D{i}", 0.0) for i in range(2, ORDER + 1)]


class WithC10(Split):
    """The keys of a law whose energy begins with the term C₁₀ (Ī₁ − 3)."""

    C10: float | None = None
    hint: ClassVar[str] = ", or C10 and D1"

    def own_shear(self) -> float | None:
        """Return 2 (C₁₀ + C₀₁), or None if C10 is not given."""
        return None if self.C10 is None else 2 * (self.C10 + dict(self).get("C01", 0.0))

    def coefficients(self) -> dict[tuple[int, int], float]:
        """Return Cᵢⱼ by (i, j). A key that the law does not have counts as zero."""
        keys = dict(self)
        keys["C10"] = self.shear_and_bulk()[0] / 2 - keys.get("C01", 0.0)
        return {(i, j): keys.get(f"C{i}{j}", 0.0) for i, j in _TERMS}


class MooneyRivlin(WithC10):
    """The keys of `mooney-rivlin`, the polynomial of the first degree."""

    C01: float


class Yeoh(WithC10):
    """The keys of `yeoh`, the cubic polynomial in Ī₁ alone."""

    C20: float = 0.0
    C30: float = 0.0
    D2: Compliance = 0.0
    D3: Compliance = 0.0


class Gent(Split):
    """The keys of `gent`. `Jm` is the value of Ī₁ − 3 at which the chains lock."""

    Jm: float = Field(gt=0)


class ArrudaBoyce(Split):
    """The keys of `arruda-boyce`. `lambda_m` is the stretch at which the chains lock."""

    lambda_m: float = Field(gt=1)

    def series(self) -> list[float]:
        """Return the factors cᵢ / λₘ^(2i − 2) of Ī₁ⁱ − 3ⁱ for mu = 1, for i from 1 to 5.

        The cᵢ come from the series of the inverse Langevin function.
        """
        return [c / self.lambda_m ** (2 * k) for k, c in enumerate(_LANGEVIN)]

    def stiffening(self) -> float:
        """Return the small-strain shear modulus of the series for mu = 1."""
        return 2 * sum((k + 1) * c * 3**k for k, c in enumerate(self.series()))

    def shear_from_mu(self) -> float | None:
        """Return μ. The key mu is the factor of the series, but Lamé's μ if lambda is given."""
        return self.mu * self.stiffening() if self.mu and self.lame is None else self.mu


class WithFibres(WithC10):
    """The keys of a law with fibres, which have the stiffness `k1` and the exponent `k2`."""

    k1: float = Field(ge=0)
    k2: float = Field(default=0.0, ge=0)


class Fibred(WithFibres):
    """The keys of `transversely-isotropic`, with one family of fibres along `direction`."""

    direction: Direction


class Holzapfel(WithFibres):
    """The keys of `holzapfel`: one to three families of fibres, with the dispersion `kappa`."""

    directions: tuple[Direction, ...]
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
    """The keys of a law whose volumetric energy has the further terms (J − 1)²ⁱ/Dᵢ."""

    D2: Compliance = 0.0
    D3: Compliance = 0.0
    D4: Compliance = 0.0
    D5: Compliance = 0.0
    D6: Compliance = 0.0


_OPTIONAL_TERMS: dict[str, Any] = {f"C{i}{j}": (float, 0.0) for i, j in _TERMS[1:]}
Polynomial = pydantic.create_model(
    "Polynomial", __base__=(WithC10, HigherVolumetric), **_OPTIONAL_TERMS
)
"""The keys of `polynomial`: every Cᵢⱼ with i + j ≤ 6, and D1 to D6."""


def _check_terms(mu: tuple[float, ...], alpha: tuple[float, ...]) -> None:
    """Raise ValueError if the terms of an Ogden series are not valid."""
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
    """The keys of `ogden`. `mu` and `alpha` have one value for each term."""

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
        """Return the shear modulus, which is the sum of `mu`."""
        return sum(self.mu)


class Hyperfoam(Settings):
    """The keys of `hyperfoam`. `nu` has one value for all the terms, or one for each."""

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
