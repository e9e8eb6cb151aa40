"""Constants that a study file gives as ranges, such as `E = { from = 2.0, to = 100.0 }`."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rve_contracts.errors import InputError

Place = tuple[str | int, ...]
"""The keys and list indices that lead to a number among the constants of a phase."""

_EVENLY_SPREAD = ("nu", "alpha", "kappa", "dispersion", "direction", "directions")
_EXAMPLE = "{ from = 2.0, to = 100.0 }"


def _written(place: Place) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)


def plain_name(name: str) -> str:
    """Return a parameter's name as it is compared, so that `mu[0]` and `mu.0` are the same."""
    return re.sub(r"\[(\d+)\]", r".\1", name.strip())


@dataclass(frozen=True)
class Parameter:
    """A constant that ranges from `low` to `high`, at a `place` in the constants of a `phase`."""

    phase: str
    place: Place
    low: float
    high: float

    @property
    def name(self) -> str:
        """The name that users see, such as `glass.E`, `rubber.mu[0]` or `rubber.mullins.r`."""
        return self.phase + _written(self.place)

    @property
    def logarithmic(self) -> bool:
        """Whether the range is sampled evenly in the logarithm.

        That is so for moduli, stresses and times, unless their range reaches zero.
        """
        return self.low * self.high > 0 and self.place[0] not in _EVENLY_SPREAD

    def value(self, position: float) -> float:
        """Return the value at a position in the range, which is 0 at `low` and 1 at `high`."""
        if position in (0, 1):
            return self.high if position else self.low
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** position)
        return float(self.low + position * (self.high - self.low))

    def position(self, value: float) -> float:
        """Return the position of a value in the range. This is the inverse of `value`."""
        if self.logarithmic and value * self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def _is_range(entry: Any) -> bool:
    words = {"from", "to", "min", "max", "low", "high"}
    return isinstance(entry, Mapping) and bool(words & {str(key).lower() for key in entry})


def _parameter(phase: str, place: Place, bounds: Mapping[str, Any]) -> Parameter:
    key = f"phases.{phase}{_written(place)}"
    numbers = all(type(x) in (int, float) and abs(x) < 1e300 for x in bounds.values())
    if set(bounds) != {"from", "to"} or not numbers:
        raise InputError(f"{key}: a range has two finite numbers, as in {_EXAMPLE}.")
    if not bounds["from"] < bounds["to"]:
        raise InputError(
            f"{key} goes from {bounds['from']:g} to {bounds['to']:g}. Give the lower bound first, "
            "or one number for a constant that is known."
        )
    return Parameter(phase, place, float(bounds["from"]), float(bounds["to"]))


def _children(entry: Any) -> list[tuple[Any, Any]]:
    if isinstance(entry, Mapping):
        return list(entry.items())
    return list(enumerate(entry)) if isinstance(entry, list | tuple) else []


def parameters_in(phase: str, constants: Any, place: Place = ()) -> Iterator[Parameter]:
    """Yield the ranges among the constants of a phase, in their order. Raises InputError."""
    for step, entry in _children(constants):
        if _is_range(entry):
            yield _parameter(phase, (*place, step), entry)
        else:
            yield from parameters_in(phase, entry, (*place, step))


def with_values(constants: Any, values: Mapping[Place, Any], place: Place = ()) -> Any:
    """Return a copy of the constants, with the `values` put in at their places."""
    if place in values:
        return values[place]
    parts = {step: with_values(x, values, (*place, step)) for step, x in _children(constants)}
    if isinstance(constants, Mapping):
        return parts
    return list(parts.values()) if isinstance(constants, list | tuple) else constants
