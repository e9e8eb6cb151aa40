"""What a model does about states beyond its trained range."""

import sys
import warnings
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel, Outside
from rve_contracts.states import as_states, check_states
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.region import Region

_MODEL_MODULES = (
    "rve_contracts.protocols",
    "rve_reduced",
    "homogenize.models",
    "homogenize.families",
)
"""A warning names the first caller outside these modules."""


class RangeWarning(UserWarning):
    """Some states lie outside the trained range, where the model extrapolates."""


class RangeError(InputError):
    """Some states lie outside the trained range of a model loaded with `outside="error"`."""


def valid_outside(outside: Outside) -> Outside:
    """Return the user's choice for `outside`, or raise InputError if it is none of the three."""
    if outside not in get_args(Outside):
        raise InputError(f"outside is {outside!r}; it must be 'warn', 'error' or 'ignore'.")
    return outside


class Ranged(MaterialModel):
    """A `MaterialModel` that holds in a region of strains, and reports the states beyond it.

    Attributes:
        region: the trained range.
        outside: what a state beyond the trained range does: "warn", "error" or "ignore".
    """

    def __init__(self, region: Region, outside: Outside) -> None:
        self.region = region
        self.outside = valid_outside(outside)

    def __copy__(self) -> Self:
        """Return a copy that shares all that has been computed so far."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, such as compiled laws. It is made again when it is needed."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _report(self, outside: int, count: int, reach: float) -> None:
        """Tell the user that `outside` of `count` states lie beyond the range."""
        message = (
            f"{outside} of {count} states lie outside the trained range, the farthest at a reach "
            f"of {reach:.3g}. There the model extrapolates, or the material has buckled. Keep to "
            "the range that the datasheet shows, or train on wider loads."
        )
        self._tell(message, reach)

    def _tell(self, message: str, reach: float) -> None:
        """Raise the message as an error, issue it as a warning, or drop it, as `outside` says."""
        if self.outside == "error":
            raise RangeError(message)
        if self.outside == "warn":
            self.warn(message, reach)

    def warn(self, message: str, reach: float) -> None:
        """Issue a RangeWarning, which points at the line that called the model."""
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(_MODEL_MODULES):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, RangeWarning, stacklevel=level)

    def reach(self, F: ArrayLike) -> Floats:
        """Return the least s (...) for which log U / s lies in the trained range.

        F has the shape (..., 3, 3). A state with a reach of 1 or less is inside the range.

        >>> model = homogenize.load("model.h5")
        >>> model.reach([np.diag([1.01, 1, 1]), np.diag([1.5, 1, 1])]) <= 1
        array([ True, False])
        """
        states = as_states(F)
        check_states(states.reshape(-1, 3, 3))
        return self.region.reach(log_strain(states))

    def checked(self, F: ArrayLike) -> Floats:
        """Return F as an array (..., 3, 3), after reporting any states beyond the trained range.

        Raises InputError if a state is not finite or has det F ≤ 0.
        """
        states = as_states(F)
        if self.outside == "ignore":  # `reach` would make a member of a family search for its range
            check_states(states.reshape(-1, 3, 3))
            return states
        reach = self.reach(states)
        if outside := int(np.sum(reach > 1)):
            self._report(outside, reach.size, reach.max())
        return states
