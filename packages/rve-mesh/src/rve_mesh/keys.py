"""The keys of `[cell]` that are not a generator's own."""

from itertools import pairwise
from numbers import Integral
from typing import Annotated, Any, Literal

from pydantic import Field, FiniteFloat, field_validator

from rve_contracts.settings import Settings
from rve_contracts.study import Positive


def _is_span(pair: Any) -> bool:
    is_pair = isinstance(pair, list | tuple) and len(pair) == 2
    return is_pair and all(isinstance(end, Integral) for end in pair) and 0 <= pair[0] < pair[1]


class CellKeys(Settings):
    order: Literal[1, 2] | None = None
    periodic: Literal["match", "interpolate"] = "match"
    plane: bool | None = None


class GeneratedKeys(CellKeys):
    kind: str


class MeshKeys(CellKeys):
    file: str
    tag_array: str | None = None
    mirror: bool = False
    islands: Literal["refuse", "drop"] = "refuse"
    coincident: Literal["merge", "crack"] | None = None


class ImageKeys(MeshKeys):
    dataset: str | None = None
    axes: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xy", "yx"] | None = None
    spacing: tuple[Positive, ...] | None = None
    thresholds: tuple[FiniteFloat, ...] = ()
    coarsen: Annotated[int, Field(ge=1)] = 1
    crop: tuple[tuple[int, int], ...] | None = None
    corners: Literal["refuse", "keep"] = "refuse"

    @field_validator("crop", mode="before")
    @classmethod
    def _pairs(cls, crop: Any) -> Any:
        pairs = crop if isinstance(crop, list | tuple) else ()
        if len(pairs) not in (2, 3) or not all(map(_is_span, pairs)):
            raise ValueError(
                "give the first voxel and the one after the last along x, y and z, counted from "
                "0, as in [[0, 200], [0, 200], [50, 250]]. A flat image takes two pairs."
            )
        return crop

    @field_validator("axes", mode="before")
    @classmethod
    def _letters(cls, axes: Any) -> Any:
        return "".join(filter(str.isalpha, str(axes))).lower()

    @field_validator("spacing", mode="before")
    @classmethod
    def _alike(cls, spacing: Any) -> Any:
        edges = spacing if isinstance(spacing, list | tuple) else [spacing] * 3
        if len(edges) not in (2, 3):
            raise ValueError("give one edge, or those along x, y and z, or x and y if it is flat.")
        return edges

    @field_validator("thresholds", mode="before")
    @classmethod
    def _one_or_several(cls, thresholds: Any) -> Any:
        return thresholds if isinstance(thresholds, list | tuple) else [thresholds]

    @field_validator("thresholds")
    @classmethod
    def _rising(cls, thresholds: tuple[float, ...]) -> tuple[float, ...]:
        if any(low >= high for low, high in pairwise(thresholds)):
            raise ValueError("list them from the lowest to the highest, each once.")
        return thresholds
