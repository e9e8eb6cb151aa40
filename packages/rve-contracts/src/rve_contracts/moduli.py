"""The two constants of small-strain isotropic elasticity, in any of their usual forms."""

import math
from typing import ClassVar, Self

from pydantic import Field, field_validator, model_validator

from rve_contracts.settings import Settings

INCOMPRESSIBLE = 1e5
"""κ/μ of a phase that is given as incompressible. A pressure of 10 μ changes its volume by 1e-4."""


class Moduli(Settings):
    """Two isotropic elastic constants: E and nu, or a shear modulus with bulk, nu or lambda.

    The shear modulus is the key `shear` or Lamé's `mu`. A law that has constants of its own for the
    shear or the bulk modulus overrides `own_shear` or `own_bulk`, and names them in `hint`, which
    ends the message for missing keys. nu = 0.5, or an infinite `own_bulk`, stands for the bulk
    modulus 10⁵ μ.
    """

    E: float | None = Field(default=None, gt=0)
    nu: float | None = Field(default=None, gt=-1)
    mu: float | None = Field(default=None, gt=0)
    lame: float | None = Field(default=None, alias="lambda")
    shear: float | None = Field(default=None, gt=0)
    bulk: float | None = Field(default=None, gt=0)
    hint: ClassVar[str] = ""

    @field_validator("nu")
    @classmethod
    def _at_most_a_half(cls, nu: float | None) -> float | None:
        if nu is not None and nu > 0.5:
            raise ValueError("it must be at most 0.5, which is incompressible.")
        return nu

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        shear, bulk = self.shear_and_bulk()
        if shear <= 0:
            raise ValueError(f"the shear modulus comes to {shear:g}; it must be positive.")
        if bulk <= 0:
            raise ValueError("the bulk modulus, lambda + 2 mu / 3, must be positive. Raise lambda.")
        return self

    def own_shear(self) -> float | None:
        """Return the shear modulus that the law's own keys give, or None if they give none."""
        return None

    def own_bulk(self) -> float | None:
        """Return the bulk modulus that the law's own keys give, or None if they give none."""
        return None

    def shear_from_mu(self) -> float | None:
        """Return the shear modulus that the key mu gives, or None without that key."""
        return self.mu

    def shear_and_bulk(self) -> tuple[float, float]:
        """Return the small-strain shear modulus μ and bulk modulus κ.

        μ = E / (2 (1 + ν)) and κ = E / (3 (1 − 2ν)) = λ + 2μ/3.

        >>> Moduli(E=3.0, nu=0.25).shear_and_bulk()
        (1.2, 2.0)
        """
        shear, bulk = self._as_given()
        return shear, INCOMPRESSIBLE * shear if math.isinf(bulk) else bulk

    def is_incompressible(self) -> bool:
        """Return whether the keys say that the phase is incompressible."""
        return math.isinf(self._as_given()[1])

    def _as_given(self) -> tuple[float, float]:
        """Return μ and κ, with an infinite κ for an incompressible phase."""

        def bulk_of(E: float, nu: float) -> float:
            return E / (3 - 6 * nu) if nu < 0.5 else math.inf

        shears = [x for x in (self.shear, self.shear_from_mu(), self.own_shear()) if x is not None]
        bulks = [x for x in (self.bulk, self.own_bulk()) if x is not None]
        others = [x for x in (self.E, self.nu, self.lame) if x is not None]
        if len(shears) + len(bulks) + len(others) == 2:
            if self.E is not None and self.nu is not None:
                return self.E / (2 + 2 * self.nu), bulk_of(self.E, self.nu)
            if shears and bulks:
                return shears[0], bulks[0]
            if shears and self.lame is not None:
                return shears[0], self.lame + 2 * shears[0] / 3
            if shears and self.nu is not None:
                return shears[0], bulk_of(shears[0] * (2 + 2 * self.nu), self.nu)
        given = ", ".join(self.model_dump(by_alias=True, exclude_unset=True)) or "no constants"
        raise ValueError(
            f"it gives {given}; give E and nu, or mu and lambda, or shear and bulk{self.hint}."
        )
