"""Ranges that follow from the curves, and that a fit may widen."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from equino_fit.starts import LARGEST_EXPONENT, Start
from rve_contracts.family import Family
from rve_contracts.parameters import Parameter, Place, with_values

_LIMITS = {
    "alpha": (-LARGEST_EXPONENT, LARGEST_EXPONENT),
    "beta": (0.0, inf),
    "hardening": (0.0, inf),
    "lambda_m": (1.001, inf),
    "nu": (-0.99, 0.4999),
    "r": (1.001, inf),
}
"""The limits that the laws set. Any other constant keeps its sign if its range is logarithmic."""


def limits_of(parameter: Parameter) -> tuple[float, float]:
    """Return the least and the largest value to which the range of a constant may grow."""
    name = [step for step in parameter.place if isinstance(step, str)][-1]
    return _LIMITS.get(name, (0.0 if parameter.logarithmic else -inf, inf))


def _reaching(parameter: Parameter, value: float, margin: float) -> Parameter:
    """Extend a range beyond a `value` that lies near its end or outside it.

    A logarithmic range extends by a factor of 30, and any other by `margin` times its width.
    """
    ends = np.array([value / 30, value * 30])
    if not parameter.logarithmic:
        ends = value + margin * (parameter.high - parameter.low) * np.array([-1, 1])
    low, high = ends.clip(*limits_of(parameter)).tolist()
    if parameter.position(value) < 0.5:
        return replace(parameter, low=min(low, parameter.low))
    return replace(parameter, high=max(high, parameter.high))


@dataclass(frozen=True, eq=False)
class AutomaticFamily(Family):
    """A family of one law, whose ranges no user has chosen. The search begins at its `starts`."""

    starts: Sequence[Start] = ()

    def widened(self, starts: Sequence[Start], bound: Collection[Place] = ()) -> "AutomaticFamily":
        """Return the family with these `starts`, and with ranges that include them.

        The ranges at the places `bound` also grow, at the end that is nearer to the first start.
        """
        ranges = {}
        for parameter in self.parameters:
            values = [start[parameter.place] for start in starts if parameter.place in start]
            if parameter.place in bound:
                parameter = _reaching(parameter, values[0], 2.0)
            for value in values:
                if value > limits_of(parameter)[0] and abs(parameter.position(value) - 0.5) > 0.501:
                    parameter = _reaching(parameter, value, 0.5)
            ranges[parameter.place] = {"from": parameter.low, "to": parameter.high}
        ((name, (law, constants)),) = self.phases.items()
        return AutomaticFamily({name: (law, with_values(constants, ranges))}, starts=starts)
