"""The keys of plasticity, and those that give any elastic law a history."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rve_contracts.moduli import Moduli
from rve_contracts.settings import Settings

MOST_BRANCHES, MOST_ROWS = 20, 200
Pairs = tuple[tuple[float, float], ...]


def _pairs(meaning: str, example: str, most: int) -> BeforeValidator:
    """Return a validator for a list of at most `most` pairs. A single pair needs no list."""

    def checked(rows: Any) -> Any:
        if isinstance(rows, list | tuple) and rows and not isinstance(rows[0], list | tuple):
            rows = [rows]
        if not isinstance(rows, list | tuple) or not rows or not all(map(_is_pair, rows)):
            raise ValueError(f"it must list pairs [{meaning}], such as {example}.")
        if len(rows) > most:
            raise ValueError(f"it has {len(rows)} pairs. Keep at most {most}.")
        return rows

    return BeforeValidator(checked)


def _is_pair(row: Any) -> bool:
    numbers = isinstance(row, list | tuple) and all(
        isinstance(x, int | float) and not isinstance(x, bool) for x in row
    )
    return numbers and len(row) == 2


Curve = Annotated[Pairs, _pairs("stress, plastic strain", "[[60, 0], [80, 0.1]]", MOST_ROWS)]
Branches = Annotated[Pairs, _pairs("shear modulus, time", "[[1.0, 0.1]]", MOST_BRANCHES)]
Shares = Annotated[Pairs, _pairs("g, time", "[[0.3, 0.1], [0.2, 2.0]]", MOST_BRANCHES)]


class VonMises(Moduli):
    """The keys of `von-mises`: `yield_stress` and `hardening`, or Abaqus's table `plastic`."""

    yield_stress: float | None = Field(default=None, gt=0)
    hardening: float | None = Field(default=None, ge=0)
    plastic: Curve | None = None

    @field_validator("plastic")
    @classmethod
    def _a_flow_curve(cls, rows: Pairs) -> Pairs:
        if rows[0][1] != 0 or rows[0][0] <= 0:
            raise ValueError("its first pair must be the yield stress, and a plastic strain of 0.")
        for number, (before, row) in enumerate(pairwise(rows), start=2):
            if row[1] <= before[1]:
                raise ValueError(f"the plastic strain must rise, and in pair {number} it does not.")
            if row[0] < before[0]:
                raise ValueError(
                    f"the stress falls in pair {number}. Softening gathers the strain in one row "
                    "of elements, so the result would depend on the mesh. Give true stresses that "
                    "do not fall."
                )
        return rows

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.plastic and (self.yield_stress is not None or self.hardening is not None):
            raise ValueError("plastic takes the place of yield_stress and hardening. Remove those.")
        if not self.plastic and self.yield_stress is None:
            raise ValueError("give yield_stress, or the table plastic.")
        return self

    def flow_curve(self) -> Pairs:
        """Return the pairs of flow stress and plastic strain. `hardening` continues the curve."""
        return self.plastic or ((self.yield_stress or 0.0, 0.0),)


class Mullins(Settings):
    """The constants of the Mullins effect, as in Abaqus. `m` has the unit of a stress."""

    r: float = Field(gt=1)
    m: float = Field(ge=0)
    beta: float = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _some_width(self) -> Self:
        if not self.m and not self.beta:
            raise ValueError("m and beta are both zero. Give one of them a positive value.")
        return self


class Additions(Settings):
    """The keys that give any elastic law a history.

    `moduli` says whether the constants beside `prony` give the relaxed or the instantaneous
    response.
    """

    maxwell: Branches = ()
    prony: Shares = ()
    moduli: Literal["long-term", "instantaneous"] | None = None
    mullins: Mullins | None = None

    @field_validator("maxwell", "prony")
    @classmethod
    def _positive(cls, rows: Pairs) -> Pairs:
        if not all(modulus > 0 and time > 0 for modulus, time in rows):
            raise ValueError("each modulus or share, and each time, must be positive.")
        return rows

    @model_validator(mode="after")
    def _one_series(self) -> Self:
        if self.maxwell and self.prony:
            raise ValueError("maxwell and prony are two forms of the same branches. Give one.")
        if self.share > 1 - 1e-9:
            raise ValueError(
                f"the shares g of prony add up to {self.share:g}; they must stay below 1. "
                "For branches that are given by their moduli, use maxwell."
            )
        if self.moduli and not self.prony:
            raise ValueError(
                "moduli has a meaning only beside prony. Remove it. Beside maxwell, the law's "
                "constants always give the long-term response."
            )
        return self

    @property
    def share(self) -> float:
        """The sum Σg, which is the share of the instantaneous stress that `prony` lets relax."""
        return sum(g for g, _ in self.prony)


def with_moduli(constants: Mapping[str, Any]) -> dict[str, Any]:
    """Return the constants of a stored phase in the form that a study file needs.

    In a stored file, `prony` without `moduli` has instantaneous constants but a long-term
    `mullins.m`. The result has the same relaxed response, and the same small-strain moduli.

    >>> with_moduli({"prony": [0.5, 1.0], "mullins": {"r": 2, "m": 0.1}})
    {'prony': [0.5, 1.0], 'mullins': {'r': 2, 'm': 0.2}, 'moduli': 'instantaneous'}
    """
    upgraded = dict(constants)
    if "prony" in constants and "moduli" not in constants:
        upgraded["moduli"] = "instantaneous"
        if mullins := constants.get("mullins"):
            share = Additions(prony=constants["prony"]).share
            upgraded["mullins"] = mullins | {"m": mullins["m"] / (1 - share)}
    return upgraded
