"""The Newton loop that every discretization uses.

The `Equations` give the residual and the linear solves. The `Strategy` gives the norm, the
acceleration, the line search, and the rule for when the tangent is renewed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rve_fem.nonlinear.acceleration import Acceleration
from rve_fem.problem import DIVERGED, StepFailure
from rve_mechanics.tensors import Floats

_LINE_SEARCH_TRIALS = 6


class Equations(Protocol):
    """The equations r(x) = 0 of one load step, with a tangent K that may be out of date."""

    def residual(self, x: Floats) -> Floats:
        """Return r(x). Raises StepFailure if an element inverts or a law is not defined at x."""

    def linearize(self, x: Floats) -> None:
        """Replace K by the tangent at x, which is the point of the last residual."""

    def correction(self, r: Floats) -> Floats:
        """Return −K⁻¹ r, at least approximately."""


@dataclass(frozen=True)
class Strategy:
    """The choices that adapt Newton's method to a kind of problem.

    Attributes:
        norm: measures a correction, given also the residual that it answers. It returns the size,
            or a vector whose length is the size.
        goal: the size of a correction at which the iteration has converged.
        is_stale: says whether the tangent must be renewed, given the sizes of the corrections that
            have been computed with it.
        most_tangents: the step fails if it needs more new tangents than this.
        acceleration: the class that improves the corrections of a tangent that is out of date.
        overshoot: the line search accepts a step if the energy rises at its end at most this many
            times as steeply as it falls at its start. With infinity, the line search only keeps
            the residual defined, as a saddle point requires.
        takes_stale_steps: whether to take the correction that has shown the tangent to be stale.
        most_iterations: the step fails if it needs more iterations than this.
    """

    norm: Callable[[Floats, Floats], float | Floats]
    goal: float
    is_stale: Callable[[list[float]], bool]
    most_tangents: int
    acceleration: type[Acceleration] = Acceleration
    overshoot: float = np.inf
    takes_stale_steps: bool = True
    most_iterations: int = 120


def _line_search(
    equations: Equations, x: Floats, r: Floats, step: Floats, overshoot: float
) -> tuple[Floats, Floats]:
    """Shorten the step from x until it is acceptable. Return it, and the residual at its end."""
    failure = StepFailure(DIVERGED)
    for _ in range(_LINE_SEARCH_TRIALS):
        try:
            after = equations.residual(x + step)
        except StepFailure as error:
            failure, step = error, step / 3
            continue
        start, end = float(r @ step), float(after @ step)  # the energy's slopes along the step
        if start >= 0 or end <= -overshoot * start:
            return step, after
        step = step * max(0.1, start / (start - end))
    raise failure


def newton(equations: Equations, strategy: Strategy, x: Floats) -> tuple[Floats, int]:
    """Improve the guess x in place until it solves the `equations`. Raises StepFailure.

    Returns:
        The last correction, which is within the goal and has not been added to x, and the number
        of iterations.
    """
    r = equations.residual(x)
    acceleration, tangents = strategy.acceleration(), 0
    sizes: list[float] = []
    for iteration in range(strategy.most_iterations):
        if strategy.is_stale(sizes):
            tangents += 1
            if tangents > strategy.most_tangents:
                break
            equations.linearize(x)
            acceleration, sizes = strategy.acceleration(), []
        step = acceleration.correction(equations.correction, r)
        measure = strategy.norm(step, r)
        sizes.append(float(np.linalg.norm(measure)))
        if sizes[-1] <= strategy.goal:
            return step, iteration
        if not np.isfinite(sizes[-1]):
            break
        if strategy.takes_stale_steps or not strategy.is_stale(sizes):
            step = acceleration.extrapolate(x, step, measure)
            step, after = _line_search(equations, x, r, step, strategy.overshoot)
            acceleration.record(step, r, after)
            x += step
            r = after
    raise StepFailure(DIVERGED)
