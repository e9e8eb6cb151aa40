"""The two constants of small-strain isotropic elasticity, in any of their usual forms."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from rve_contracts.settings import Settings


class Moduli(Settings):
    """E and nu, Lamé's mu and lambda, or shear and bulk."""

    E: float | None = Field(None, gt=0)
    nu: float | None = Field(None, gt=-1)
    mu: float | None = Field(None, gt=0)
    lame: float | None = Field(None, alias="lambda")
    shear: float | None = Field(None, gt=0)
    bulk: float | None = Field(None, gt=0)

    @field_validator("nu")
    @classmethod
    def _compressible(cls, nu: float | None) -> float | None:
        if nu is not None and nu >= 0.5:
            raise ValueError("it must be below 0.5. For rubber try 0.49.")
        return nu

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        if self.shear_and_bulk()[1] <= 0:
            raise ValueError("the bulk modulus, lambda + 2 mu / 3, must be positive. Raise lambda.")
        return self

    def shear_and_bulk(self) -> tuple[float, float]:
        """The shear and bulk moduli at the identity."""
        given = self.model_dump(by_alias=True, exclude_none=True, include=set(Moduli.model_fields))
        if given.keys() == {"E", "nu"}:
            return given["E"] / (2 + 2 * given["nu"]), given["E"] / (3 - 6 * given["nu"])
        shear = given.get("mu", given.get("shear"))
        if shear and len(given) == 2 and "lambda" in given:
            return shear, given["lambda"] + 2 * shear / 3
        if shear and len(given) == 2 and "bulk" in given:
            return shear, given["bulk"]
        raise ValueError(
            f"it gives {' and '.join(given) or 'no elastic constants'}; "
            "give E and nu, or mu and lambda, or shear and bulk."
        )
