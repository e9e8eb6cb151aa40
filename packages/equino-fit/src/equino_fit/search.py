"""The least-squares search of a fit, from several starts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, lsq_linear
from scipy.stats import qmc

from equino_fit.measurement import Tests
from equino_fit.problem import Subject
from equino_fit.simulation import Simulation
from equino_fit.starts import Start
from equino_fit.weights import FIRST_FLOOR, likeliest_noise, noise_shape
from rve_contracts.errors import ConvergenceError, InputError, NoEquilibrium
from rve_contracts.family import Family
from rve_contracts.frontend.progress import Advance
from rve_mechanics.tensors import Floats

_GOOD = 0.1  # the weighted misfit, in the root mean square, of a start that needs no other starts
_SAME = 0.1  # of the ranges: a descent that heads this near to a known minimum ends there


@dataclass(frozen=True, eq=False)
class Minimum:
    """A local minimum of the weighted misfit.

    Attributes:
        position: (d,), in the ranges of the constants, each from 0 to 1.
        misfit: (m,), the simulated minus the measured stress, over the noise.
        jacobian: (m, d), the derivative of the misfit by the position.
    """

    position: Floats
    misfit: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        """The sum of the squares of the misfit."""
        return float(self.misfit @ self.misfit)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The result of a search.

    Attributes:
        best: the minimum on the fine simulation.
        simulation: the fine simulation.
        noise: (m,), the relative size of the noise in each measured stress.
        stress: (m,), the simulated stresses at the best minimum.
        minima: the minima on the rough simulation, by rising cost.
        starts: the number of descents on the rough simulation.
    """

    best: Minimum
    simulation: Simulation
    noise: Floats
    stress: Floats
    minima: list[Minimum]
    starts: int


@dataclass(frozen=True)
class _Effort:
    """How much work a search may do.

    Attributes:
        tried: the number of points across the ranges at which the misfit is evaluated.
        starts: the number of points from which to descend.
        steps: the most simulations of one descent, for two constants.
        tolerance: a descent ends when a step lowers the cost by less than this fraction.
    """

    tried: int
    starts: int
    steps: int
    tolerance: float


_FOR_PLAIN_LAWS, _FOR_CELLS = _Effort(32, 5, 80, 1e-5), _Effort(8, 3, 15, 2e-3)


class Stages:
    """Moves a progress bar of 100 steps through stages whose lengths are not known beforehand."""

    def __init__(self, advance: Advance) -> None:
        self._advance, self._done, self._end = advance, 0.0, 0.0

    def begin(self, end: float) -> None:
        """Finish the last stage, and begin one that ends at this step."""
        self._move(self._end)
        self._end = max(end, self._end)

    def tick(self) -> None:
        """Go a fifth of the rest of this stage."""
        self._move(self._done + (self._end - self._done) / 5)

    def _move(self, done: float) -> None:
        self._advance(int(done) - int(self._done))
        self._done = done


class _KnownMinimum(Exception):
    """A descent heads for a minimum that an earlier one found."""


class _Misfit:
    """The function (simulated − measured)/noise, which is infinite where the tests fail.

    The changes of stress in the columns of `nuisance` (rows, k) are projected out of it.
    """

    def __init__(
        self, simulation: Simulation, noise: Floats, stages: Stages, nuisance: Floats | None = None
    ) -> None:
        self._simulation, self._noise, self._measured = simulation, noise, simulation.measured
        self._tick, self._ignored = stages.tick, np.zeros((len(noise), 0))
        if nuisance is not None:
            self._ignored = np.linalg.qr(nuisance / noise[:, None])[0]
        self.failure: Exception | None = None
        self.known: list[Minimum] = []

    def __call__(self, position: Floats) -> Floats:
        self._tick()
        try:
            misfit = (self._simulation.stress(position) - self._measured) / self._noise
            self._last = misfit - self._ignored @ (self._ignored.T @ misfit)
            return self._last
        except (NoEquilibrium, InputError) as error:
            self.failure = error
            return np.full(len(self._noise), np.inf)

    def jacobian(self, position: Floats) -> Floats:
        """Return the Jacobian at the last position, or raise _KnownMinimum if it leads to one."""
        J = self._simulation.jacobian() / self._noise[:, None]
        J -= self._ignored @ (self._ignored.T @ J)
        self._tick()
        ahead = position + lsq_linear(J, -self._last, (-position, 1 - position), "bvls").x
        for other in self.known:
            now, then = (np.abs(x - other.position).max() for x in (position, ahead))
            if then < min(_SAME, now / 2):
                raise _KnownMinimum
        return J

    def descend(self, start: Floats, steps: int, tolerance: float) -> Minimum:
        """Descend from the `start` to a minimum. Raises ValueError or NoEquilibrium."""
        found = least_squares(
            lambda x: self(x - 1), start + 1,  # its first step is about as long as x is
            lambda x: self.jacobian(x - 1), bounds=(1, 2),
            ftol=tolerance, xtol=tolerance / 10, gtol=1e-12, max_nfev=steps, x_scale="jac",
        )  # fmt: skip
        return Minimum(found.x - 1, found.fun, found.jac)


def _failure(failure: Exception | None) -> ConvergenceError:
    """Return the error for a search in which every simulation ended in such a `failure`."""
    if isinstance(failure, InputError):
        return ConvergenceError(f"the law takes none of the constants that were tried: {failure}")
    return ConvergenceError(
        f"{failure or 'a test'}: finds no equilibrium with the constants that were tried. "
        "Check its strains, and that they lie within the range of the model."
    )


def _effort(subject: Subject) -> _Effort:
    """Return the effort of the search, which is lower where a simulation is expensive."""
    return _FOR_CELLS if subject.model or subject.family.has_history else _FOR_PLAIN_LAWS


def _position(family: Family, start: Start) -> Floats:
    """Return the position of a start in the ranges. A constant that it lacks is in the middle."""
    pairs = zip(family.parameters, family.centre, strict=True)
    values = [np.clip(start.get(p.place, middle), p.low, p.high) for p, middle in pairs]
    return family.positions(values).clip(1e-6, 1 - 1e-6)


def refined(
    subject: Subject, fine: Simulation, start: Floats, stages: Stages, nuisance: Floats | None
) -> tuple[Minimum, Floats]:
    """Return the minimum near the position `start`, and the noise that weights its rows.

    The changes of stress in the columns of `nuisance` (m, k) do not count as a misfit. Raises
    ConvergenceError.
    """
    effort = _effort(subject)
    try:
        noise = likeliest_noise(fine, fine.stress(start))
        misfit = _Misfit(fine, noise, stages, nuisance)
        return misfit.descend(start, 2 * effort.steps, effort.tolerance), noise
    except (NoEquilibrium, ValueError) as error:
        raise _failure(error) from None


def search(
    subject: Subject, tests: Tests, starts: Sequence[Start], enough: bool, stages: Stages
) -> Optimum:
    """Descend from the `starts` and from the best points across the ranges, and refine the best.

    If the starts are `enough`, other points are tried only where those lead to a poor fit.
    Raises ConvergenceError.
    """
    effort, count = _effort(subject), len(subject.family.parameters)
    rough, fine = (subject.simulation(tests, fine) for fine in (False, True))
    misfit = _Misfit(rough, noise_shape(rough, rough.measured, FIRST_FLOOR), stages)

    def descend(points: Sequence[Floats], ends: Floats) -> None:
        for point, end in zip(points, ends, strict=False):
            stages.begin(end)
            with suppress(_KnownMinimum, NoEquilibrium, ValueError):
                steps = effort.steps * count // 2
                misfit.known.append(misfit.descend(point, steps, effort.tolerance))

    points = [_position(subject.family, start) for start in starts]
    descend(points, np.linspace(0, 40 if enough else 15, len(points) + 1)[1:])
    if not (enough and any(np.mean(found.misfit**2) < _GOOD**2 for found in misfit.known)):
        tried = effort.tried if count > 2 else effort.tried // 2
        others = np.vstack([np.full(count, 0.5), qmc.Sobol(count, rng=0).random(tried)])
        stages.begin(25)
        costs = np.array([np.sum(misfit(point) ** 2) for point in others])
        best = np.argsort(costs)[: max(effort.starts - len(points), 1)]
        chosen = [others[k] for k in best if np.isfinite(costs[k])]
        descend(chosen, np.linspace(25, 70, len(chosen) + 1)[1:])
        points += chosen
    if not (minima := sorted(misfit.known, key=lambda minimum: minimum.cost)):
        raise _failure(misfit.failure)
    stages.begin(95)
    least, noise = refined(subject, fine, minima[0].position, stages, nuisance=None)
    return Optimum(least, fine, noise, fine.stress(least.position), minima, len(points))
