"""The least squares of a fit, from several starts."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, lsq_linear
from scipy.stats import qmc

from homogenize.fitting.control import NoEquilibrium
from homogenize.fitting.problem import Subject, likeliest_noise, noise_shape
from homogenize.fitting.simulation import Simulation
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.frontend import progress
from rve_mechanics.tensors import Floats

_FIRST_FLOOR = 0.1
_SAME = 0.1  # of the ranges: a descent that heads this near to a known minimum ends there


@dataclass(frozen=True, eq=False)
class Minimum:
    """A `position` in the ranges, with the weighted `misfit` there and its `jacobian`."""

    position: Floats
    misfit: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        return float(self.misfit @ self.misfit)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The `best` minimum of the fine `simulation`, whose rows have this `noise` and `stress`.

    `minima` are those that the `starts` led to in the rough one, the least first.
    """

    best: Minimum
    simulation: Simulation
    noise: Floats
    stress: Floats
    minima: list[Minimum]
    starts: int


@dataclass(frozen=True)
class _Effort:
    """The points that are tried, those that a descent starts from, and how far each goes."""

    tried: int
    starts: int
    steps: int
    tolerance: float


_OF_LAWS, _OF_CELLS = _Effort(32, 5, 80, 1e-5), _Effort(8, 3, 15, 2e-3)


class _Known(Exception):
    """A descent heads for a minimum that an earlier one found."""


class _Misfit:
    """(simulated − measured)/noise. It is infinite where the tests cannot be simulated."""

    def __init__(self, simulation: Simulation, noise: Floats) -> None:
        self._simulation, self._noise, self._measured = simulation, noise, simulation.measured
        self.failure: Exception | None = None
        self.known: list[Minimum] = []

    def __call__(self, position: Floats) -> Floats:
        try:
            self._last = (self._simulation.stress(position) - self._measured) / self._noise
            return self._last
        except (NoEquilibrium, InputError) as error:
            self.failure = error
            return np.full(len(self._noise), np.inf)

    def jacobian(self, position: Floats) -> Floats:
        """At the last position. Raises _Known if the next step leads to a known minimum."""
        J = self._simulation.jacobian() / self._noise[:, None]
        ahead = position + lsq_linear(J, -self._last, (-position, 1 - position), "bvls").x
        for other in self.known:
            now, then = (np.abs(x - other.position).max() for x in (position, ahead))
            if then < min(_SAME, now / 2):
                raise _Known
        return J

    def descend(self, start: Floats, steps: int, tolerance: float) -> Minimum:
        """Raises ValueError or NoEquilibrium if it cannot go on."""
        found = least_squares(
            lambda x: self(x - 1), start + 1,  # its first step is about as long as x is
            lambda x: self.jacobian(x - 1), bounds=(1, 2),
            ftol=tolerance, xtol=tolerance / 10, gtol=1e-12, max_nfev=steps, x_scale="jac",
        )  # fmt: skip
        return Minimum(found.x - 1, found.fun, found.jac)

    def refusal(self) -> ConvergenceError:
        if isinstance(self.failure, InputError):
            return ConvergenceError(
                f"the law takes none of the constants that were tried: {self.failure}"
            )
        return ConvergenceError(
            f"{self.failure or 'a test'}: finds no equilibrium with the constants that were tried. "
            "Check its strains, and that they lie within the range of the model."
        )


def search(subject: Subject, rough: Simulation, fine: Simulation) -> Optimum:
    """Try points across the ranges, descend from the best, and finish the least minimum.

    Raises ConvergenceError.
    """
    effort = _OF_CELLS if subject.model or subject.has_history else _OF_LAWS
    count = len(subject.family.parameters)
    tried = effort.tried if count > 2 else effort.tried // 2
    points = np.vstack([np.full(count, 0.5), qmc.Sobol(count, rng=0).random(tried)])
    misfit = _Misfit(rough, noise_shape(rough, rough.measured, _FIRST_FLOOR))
    with progress.task("Fitting", effort.starts + 2) as advance:
        costs = np.array([np.sum(misfit(point) ** 2) for point in points])
        starts = [points[k] for k in np.argsort(costs)[: effort.starts] if np.isfinite(costs[k])]
        advance(1)
        for start in starts:
            with suppress(_Known, NoEquilibrium, ValueError):
                misfit.known.append(
                    misfit.descend(start, effort.steps * count // 2, effort.tolerance)
                )
            advance(1)
        if not (minima := sorted(misfit.known, key=lambda minimum: minimum.cost)):
            raise misfit.refusal()
        try:
            noise = likeliest_noise(fine, fine.stress(minima[0].position))
            best = _Misfit(fine, noise).descend(
                minima[0].position, 2 * effort.steps, effort.tolerance
            )
            return Optimum(best, fine, noise, fine.stress(best.position), minima, len(starts))
        except (NoEquilibrium, ValueError) as error:
            misfit.failure = error
            raise misfit.refusal() from None
