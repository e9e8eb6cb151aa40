"""The materials of a study in which some constants are ranges."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.errors import InputError, suggestion
from rve_contracts.parameters import Parameter, Place, parameters_in, plain_name, with_values
from rve_mechanics.tensors import Floats

if TYPE_CHECKING:  # the plugins load slowly
    from rve_contracts.material import Material

Values = Sequence[float] | Floats
"""One number for each parameter of a family, in their order."""

_MOST_CORNERS = 1024  # of a phase's ranges, at which its keys are checked
_MOST_KEPT = 300  # materials


@dataclass(frozen=True, eq=False)
class Family:
    """The materials of a study in which some constants are ranges.

    Each range is one of the `parameters`, and a *member* of the family has a value for each of
    them. Reading the parameters raises InputError if a range is faulty.

    Attributes:
        phases: the name of the law and the constants as given, for each phase that is not void.
        stored: whether the constants come from a file of results; see `Material`.

    >>> family = Family({"glass": ("neo-hooke", {"E": {"from": 1, "to": 100}, "nu": 0.2})})
    >>> family.bounds, family.materials(family.centre)["glass"].constants
    ({'glass.E': (1.0, 100.0)}, {'E': 10.0, 'nu': 0.2})
    """

    phases: Mapping[str, tuple[str, Mapping[str, Any]]]
    stored: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.phases, self.stored)

    @classmethod
    def restore(cls, text: str) -> "Family":
        """Return the family whose `text` a file holds."""
        return cls(json.loads(text), stored=True)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The constants that are ranges, phase by phase."""
        return [p for name, (_, keys) in self.phases.items() for p in parameters_in(name, keys)]

    @property
    def names(self) -> list[str]:
        """The name of each parameter."""
        return [parameter.name for parameter in self.parameters]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lower and the upper bound of each parameter, by its name."""
        return {p.name: (p.low, p.high) for p in self.parameters}

    @property
    def text(self) -> str:
        """The phases as JSON, which is how files store them."""
        return json.dumps(self.phases)

    def _narrowed(self, earlier: Values) -> Parameter:
        """Return the next parameter, with the range that the `earlier` values leave it.

        The stresses of the table `plastic` must not fall. Where their ranges overlap, each range
        starts at the stress before it, so that every position gives a valid table.
        """
        parameter = self.parameters[len(earlier)]
        if parameter.place[0] != "plastic" or parameter.place[2:] != (0,):
            return parameter
        highest = [*earlier, *(p.high for p in self.parameters[len(earlier) :])]
        with suppress(TypeError, LookupError):  # `check` says what is wrong with such a table
            stresses = [row[0] for row in self.constants(highest)[parameter.phase]["plastic"]]
            row = int(parameter.place[1])
            low, high = max([parameter.low, *stresses[:row]]), min(stresses[row:])
            if low <= high * (1 + 1e-12):
                return replace(parameter, low=low, high=max(low, high))
        return parameter

    def values(self, positions: Values) -> Floats:
        """Return the values at `positions` from 0 to 1 in the ranges: (..., n) -> (..., n)."""
        found = np.array(positions, dtype=float)
        for index in np.ndindex(found.shape):
            parameter = self._narrowed(found[index[:-1]][: index[-1]])
            found[index] = parameter.value(found.item(index))
        return found

    def positions(self, values: Values) -> Floats:
        """Return the positions of values in the ranges. This is the inverse of `values`."""
        given = np.asarray(values, dtype=float)
        found = np.zeros_like(given)
        for index in np.ndindex(given.shape):
            parameter = self._narrowed(given[index[:-1]][: index[-1]])
            if parameter.low < parameter.high:
                found[index] = parameter.position(given.item(index))
        return found

    @cached_property
    def centre(self) -> Floats:
        """The values of the member in the middle of all the ranges."""
        return self.values(np.full(len(self.parameters), 0.5))

    @property
    def has_history(self) -> bool:
        """Whether any phase has internal variables."""
        return any(law.state_size for law in self.materials(self.centre).values())

    def named(self, values: Values) -> dict[str, float]:
        """Return the values of a member by the names of the parameters."""
        return dict(zip(self.names, map(float, values), strict=True))

    def known(self, given: Mapping[str, Any]) -> dict[str, float]:
        """Check the values that a user gave, and key them by the parameters' exact names.

        Raises InputError for an unknown name, or for a value that is not one finite number.
        """
        names, found = {plain_name(name): name for name in self.names}, dict[str, float]()
        for key, value in given.items():
            if not (name := names.get(plain_name(str(key)))):
                hint = suggestion(str(key), self.names)
                raise InputError(f"'{key}' is not a constant that has a range. {hint}")
            try:
                found[name] = math.nan if isinstance(value, bool | str) else float(value)
            except (TypeError, ValueError):
                found[name] = math.nan
            if not math.isfinite(found[name]):
                raise InputError(f"{name} is {value!r}; it must be one finite number.")
        return found

    def ordered(self, given: Mapping[str, Any]) -> Floats:
        """Return the values of a member, from a mapping that names them all. Raises InputError."""
        found = self.known(given)
        if missing := [p for p in self.parameters if p.name not in found]:
            ranges = ", ".join(f"{p.name} ({p.low:g} to {p.high:g})" for p in missing)
            raise InputError(f"there is no value for {ranges}. Give one for each range.")
        return np.array([found[name] for name in self.names])

    def _places(self, phase: str, named: Mapping[str, float]) -> dict[Place, float]:
        """Return the `named` values that belong to a phase, by their places in its constants."""
        own = (p for p in self.parameters if p.phase == phase and p.name in named)
        return {p.place: named[p.name] for p in own}

    def holding(self, given: Mapping[str, Any]) -> "Family":
        """Return the family in which the `given` parameters are fixed. Raises InputError."""
        known, phases = self.known(given), {}
        for name, (law, keys) in self.phases.items():
            phases[name] = law, with_values(keys, self._places(name, known))
        return Family(phases, self.stored)

    def outside(self, values: Values) -> list[str]:
        """Return a clause of a message for each value that lies outside its range."""
        return [
            f"{p.name} = {value:g} lies outside its trained range, {p.low:g} to {p.high:g}"
            for p, value in zip(self.parameters, values, strict=True)
            if not -1e-9 <= p.position(value) <= 1 + 1e-9
        ]

    def constants(self, values: Values) -> dict[str, dict[str, Any]]:
        """Return the constants of each phase of a member, as a study file would give them."""
        named = self.named(values)
        return {
            n: with_values(keys, self._places(n, named)) for n, (_, keys) in self.phases.items()
        }

    @cached_property
    def _material(self) -> Callable[..., "Material"]:
        """A cached function from a phase's name and its pairs of place and value to a material."""
        from rve_contracts.material import Material

        def material(name: str, *values: tuple[Place, float]) -> Material:
            law, keys = self.phases[name]
            return Material(law, with_values(keys, dict(values)), f"phases.{name}", self.stored)

        return lru_cache(_MOST_KEPT)(material)

    def materials(self, values: Values) -> dict[str, "Material"]:
        """Return the materials of a member. Raises InputError if a law refuses a value."""
        named = self.named(values)
        return {n: self._material(n, *self._places(n, named).items()) for n in self.phases}

    def _at_end(self, number: int, end: int) -> dict[str, "Material"]:
        """Return the member with one parameter at an `end` (0 or 1), and the rest in the middle."""
        return self.materials(self.values(np.where(np.eye(len(self.centre))[number], end, 0.5)))

    @cached_property
    def tightest(self) -> dict[str, "Material"]:
        """The materials of the member that is nearest to incompressible.

        This member decides which elements are mixed.
        """
        from rve_contracts.formulation import locking_ratio

        def ratio(number: int, end: int) -> float:
            return locking_ratio(self._at_end(number, end)[self.parameters[number].phase])

        ends = [ratio(k, 1) >= ratio(k, 0) - 1e-9 for k in range(len(self.parameters))]
        return self.materials(self.values(np.array(ends, dtype=float)))

    @cached_property
    def extremes(self) -> list[dict[str, "Material"]]:
        """The materials of the members at both ends of each range, and of the `tightest`."""
        numbers = range(len(self.parameters))
        return [*(self._at_end(k, end) for k in numbers for end in (0, 1)), self.tightest]

    def check(self) -> None:
        """Raise InputError unless the laws accept the constants at all corners of the ranges."""
        from rve_contracts.material import checked_constants

        for name, (law, _) in self.phases.items():
            ends = [(0, 1) if p.phase == name else (0,) for p in self.parameters]
            for corner in islice(product(*ends), _MOST_CORNERS):
                checked_constants(law, self.constants(self.values(corner))[name], f"phases.{name}")
        for name in self.phases:
            if len({member[name].state_size for member in self.extremes}) > 1:
                raise InputError(
                    f"phases.{name}: its ranges change the number of its internal variables. "
                    "Narrow them."
                )
