"""The keys of `[cell]` that do not belong to a particular generator."""

from itertools import pairwise
from numbers import Integral
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat

from rve_contracts.settings import Settings
from rve_contracts.study import Positive

Axes = Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xy", "yx"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _letters(axes: Any) -> str:
    return "".join(filter(str.isalpha, str(axes))).lower()


def _is_span(pair: Any) -> bool:
    return len(pair) == 2 and all(isinstance(x, Integral) for x in pair) and 0 <= pair[0] < pair[1]


def _checked_crop(crop: Any) -> Any:
    if len(_as_list(crop)) not in (2, 3) or not all(_is_span(_as_list(pair)) for pair in crop):
        raise ValueError(
            "give the first voxel and the one after the last along x, y and z, counted from "
            "0, as in [[0, 200], [0, 200], [50, 250]]. A flat image takes two pairs."
        )
    return crop


def _edges(spacing: Any) -> Any:
    edges = spacing if isinstance(spacing, list | tuple) else [spacing] * 3
    if len(edges) not in (2, 3):
        raise ValueError("give one edge, or those along x, y and z, or x and y if it is flat.")
    return edges


def _rising(thresholds: tuple[float, ...]) -> tuple[float, ...]:
    if any(low >= high for low, high in pairwise(thresholds)):
        raise ValueError("list them from the lowest to the highest, each once.")
    return thresholds


Thresholds = Annotated[tuple[FiniteFloat, ...], AfterValidator(_rising), BeforeValidator(_as_list)]


class CellKeys(Settings):
    """The keys that every cell has. The manual's page on the study file describes all keys."""

    order: Literal[1, 2] | None = None
    periodic: Literal["match", "interpolate"] = "match"
    plane: bool | None = None


class GeneratedKeys(CellKeys):
    """The keys of a generated cell, without those of its generator."""

    kind: str


class MeshKeys(CellKeys):
    """The keys of a cell that is read from a mesh file."""

    file: str
    tag_array: str | None = None
    mirror: bool = False
    islands: Literal["refuse", "drop"] = "refuse"
    coincident: Literal["merge", "crack"] | None = None


class ImageKeys(MeshKeys):
    """The keys of a cell that is read from an image."""

    dataset: str | None = None
    axes: Annotated[Axes | None, BeforeValidator(_letters)] = None
    spacing: Annotated[tuple[Positive, ...] | None, BeforeValidator(_edges)] = None
    thresholds: Thresholds = ()
    coarsen: Annotated[int, Field(ge=1)] = 1
    crop: Annotated[tuple[tuple[int, int], ...] | None, BeforeValidator(_checked_crop)] = None
    corners: Literal["refuse", "keep"] = "refuse"
