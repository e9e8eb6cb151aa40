"""What a model does about states beyond its trained range."""

import sys
import warnings
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states, check_states
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.region import Region

_INSIDE = "rve_reduced.law", "homogenize.models", "homogenize.families"


class RangeWarning(UserWarning):
    """Some states lie outside the trained range, where the model extrapolates."""


class RangeError(InputError):
    """The same, for a model loaded with `outside="error"`."""


class Ranged:
    """A model with a trained `region`.

    Attributes:
        outside: what a state beyond the trained range does: "warn", "error" or "ignore".
    """

    def __init__(self, region: Region, outside: Outside) -> None:
        if outside not in ("warn", "error", "ignore"):
            raise InputError(f"outside is {outside!r}; it must be 'warn', 'error' or 'ignore'.")
        self.region, self.outside = region, outside

    def __copy__(self) -> Self:
        """A copy that shares all that has been computed so far."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, such as compiled laws. It is made again when it is needed."""
        return {
            name: value
            for name, value in vars(self).items()
            if name == "nets" or not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _report(self, outside: int, count: int, reach: float) -> None:
        message = (
            f"{outside} of {count} states lie outside the trained range, the farthest at a reach "
            f"of {reach:.3g}. There the model extrapolates, or the material has buckled. Keep to "
            "the range that the datasheet shows, or train on wider loads."
        )
        self._tell(message, reach)

    def _tell(self, message: str, reach: float) -> None:
        if self.outside == "error":
            raise RangeError(message)
        if self.outside == "warn":
            self.warn(message, reach)

    def warn(self, message: str, reach: float) -> None:
        """Issue the RangeWarning, in the name of the first caller outside this package."""
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, RangeWarning, stacklevel=level)

    def reach(self, F: ArrayLike) -> Floats:
        """The least s for which log U / s lies in the trained range: (..., 3, 3) -> (...).

        A state with a reach of 1 or less is inside.

        >>> model = homogenize.load("model.h5")
        >>> model.reach([np.diag([1.01, 1, 1]), np.diag([1.5, 1, 1])]) <= 1
        array([ True, False])
        """
        states = as_states(F)
        check_states(states.reshape(-1, 3, 3))
        return self.region.reach(log_strain(states))

    def checked(self, F: ArrayLike) -> Floats:
        """F as an array, once it is found valid and its range has been reported."""
        if self.outside == "ignore":  # a member of a family finds its range only when asked
            check_states((states := as_states(F)).reshape(-1, 3, 3))
            return states
        reach = self.reach(F)
        if outside := int(np.sum(reach > 1)):
            self._report(outside, reach.size, reach.max())
        return as_states(F)
