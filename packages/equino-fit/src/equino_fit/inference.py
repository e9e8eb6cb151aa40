"""How well the tests fix each constant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import t as student

from equino_fit.problem import Subject, independent_share, test_of_rows
from equino_fit.ranges import AutomaticFamily, limits_of
from equino_fit.search import Minimum, Optimum
from equino_fit.separable import CLEAR
from rve_contracts.errors import NoEquilibrium
from rve_contracts.family import Family
from rve_contracts.parameters import Place
from rve_mechanics.tensors import Floats

CONFIDENCE = 0.95
_LEAST_NOISE = 1e-5
_ON_A_BOUND, _NEAR_A_BOUND = 2e-3, 2e-2  # of the range
_LOOSE = 0.25
"""An interval that reaches this share of the range to each side does not fix its constant. Nor does
one that spans a factor of four, or a twentieth of the range and both signs."""


@dataclass(frozen=True)
class Constant:
    """A fitted `value`, its `interval`, whether it is `fixed` by the tests, and its `bound`."""

    name: str
    value: float
    interval: tuple[float, float]
    fixed: bool
    bound: str
    continuous: float
    """The value that the constant would have with infinitely short time steps."""
    at_limit: bool
    """Whether the range is automatic, and its nearer end is the limit of what the law allows."""


def _places(family: Family, position: Floats) -> Floats:
    """Where each value lies in its own range. That is its position, unless ranges overlap."""
    pairs = zip(family.parameters, family.values(position), strict=True)
    return np.array([parameter.position(value) for parameter, value in pairs])


def _variance(best: Minimum) -> float:
    return max(best.cost / max(len(best.misfit) - len(best.position), 1), _LEAST_NOISE**2)


def half_widths(optimum: Optimum, accuracy: float) -> Floats:
    """The half-widths of the intervals of the linearized fit, as shares of the ranges.

    The covariance is σ² (JᵀJ)⁻¹, or White's where that is larger. The widths also include the
    effect of a relative error `accuracy` in the model's stress.
    """
    J, misfit = optimum.best.jacobian, optimum.best.misfit
    rows, count = J.shape
    left, values, right = np.linalg.svd(J, full_matrices=False)
    values = np.maximum(values, 1e-9 * values.max() + 1e-300)
    family, position = optimum.simulation.family, optimum.best.position
    moves = [
        _places(family, position - h) - _places(family, position) for h in 1e-7 * np.eye(count)
    ]
    influence = -1e7 * np.transpose(moves) @ (right.T / values @ left.T)
    variance, freedom = _variance(optimum.best), max(rows - count, 1)
    reach = np.sum(influence**2, axis=1)
    scatter = np.maximum(variance * reach, influence**2 @ misfit**2 * rows / freedom)
    share = independent_share(misfit, test_of_rows(optimum.simulation))
    of_noise = student.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(scatter / share)
    return np.hypot(
        of_noise, accuracy * np.linalg.norm(optimum.stress / optimum.noise) * np.sqrt(reach)
    )


def rivals_of(family: Family, optimum: Optimum) -> list[Floats]:
    """The other minima that fit as well, except those that only reorder a law's terms."""
    least, *others = optimum.minima
    allowed = least.cost * (1 + 4 / max(len(least.misfit) - len(least.position), 1))
    own, *theirs = (np.sort(family.values(minimum.position)) for minimum in optimum.minima)
    return [
        other.position
        for other, values in zip(others, theirs, strict=True)
        if other.cost <= allowed and not np.allclose(values, own, rtol=0.1, atol=0)
    ]


def in_continuous_time(subject: Subject, optimum: Optimum) -> Floats:
    """Where the best position would lie if the steps of the test curves had no error in time.

    The error of backward Euler is twice the change that halving the steps causes.
    """
    best = optimum.best
    if subject.is_viscous:
        with suppress(NoEquilibrium):
            finer = subject.with_halved_steps(optimum.simulation).stress(best.position)
            error, bounds = 2 * (optimum.stress - finer), (-best.position, 1 - best.position)
            shift = lsq_linear(best.jacobian, error / optimum.noise, bounds, "bvls").x
            return best.position + shift
    return best.position


def stiffer_rivals(subject: Subject, optimum: Optimum) -> list[Floats]:
    """The position with the largest E of a plain von-mises law, if that fits as well as the best.

    Where no row is clearly elastic, the tests give only a lower bound of E. The linearized fit
    does not show this if its first row happens to lie just short of yield.
    """
    family, best, simulation = subject.family, optimum.best, optimum.simulation
    others = np.array([p.place != ("E",) for p in family.parameters])
    if subject.model or others.all() or subject.laws != ["von-mises"]:
        return []
    position = np.where(others, best.position, 1.0)
    with suppress(NoEquilibrium):
        misfit = (simulation.stress(position) - simulation.measured) / optimum.noise
        J = simulation.jacobian() * others / optimum.noise[:, None]
        step = lsq_linear(J, -misfit, (-position, 1 - position), "bvls")
        if 2 * step.cost - best.cost < CLEAR * _variance(best):
            return [position + step.x * others]
    return []


def constants_of(
    subject: Subject, optimum: Optimum, continuous: Floats, stiffer: Sequence[Floats] = ()
) -> list[Constant]:
    """The fitted constants, with their intervals.

    The intervals include any other minimum that fits as well, the position in `continuous` time,
    and the `stiffer` positions.

    An interval ends at the bounds of its range. Where the range is automatic and the tests fix the
    constant, it ends only at the limits of the law.
    """
    family, position = subject.family, optimum.best.position
    widths, automatic = half_widths(optimum, subject.accuracy), isinstance(family, AutomaticFamily)
    positions = position, continuous, *stiffer, *rivals_of(family, optimum)
    rivals = [_places(family, x) for x in positions]
    lows, highs = np.min(rivals, axis=0) - widths, np.max(rivals, axis=0) + widths
    columns = (
        family.parameters,
        *family.values(np.array([position, continuous])).tolist(),
        rivals[0],
    )
    found = []
    for parameter, value, exact, place, low, high in zip(*columns, lows, highs, strict=True):
        interval = parameter.value(max(low, 0)), parameter.value(min(high, 1))
        half, limits = (high - low) / 2, limits_of(parameter)
        factor = parameter.logarithmic and max(np.abs(interval)) > 4 * min(np.abs(interval))
        either_sign = interval[0] * interval[1] < 0 and half > _LOOSE / 10
        fixed = not (half >= _LOOSE or factor or either_sign)
        if fixed and automatic:
            interval = max(parameter.value(low), limits[0]), min(parameter.value(high), limits[1])
        side = ("upper" if place > 0.5 else "lower") if abs(place - 0.5) > 0.5 - _ON_A_BOUND else ""
        at_limit = automatic and parameter.value(round(place)) in limits
        if at_limit and low > 1e-5 and high < 1 - 1e-5:  # such as a slight but certain hardening
            side = ""
        found.append(Constant(parameter.name, value, interval, fixed, side, exact, at_limit))
    return found


def held_back(subject: Subject, optimum: Optimum) -> list[Place]:
    """The places of the constants whose bounds keep the fit from a better minimum.

    A constant counts if a Gauss–Newton step would take it beyond its bound. If the tests do not fix
    it, the step must also gain more than noise explains, or a constant without effect would drift.
    """
    best, parameters = optimum.best, subject.family.parameters
    constants = constants_of(subject, optimum, best.position)
    places, movable = _places(subject.family, best.position), [not c.at_limit for c in constants]
    below, above = movable & (places < _NEAR_A_BOUND), movable & (places > 1 - _NEAR_A_BOUND)
    reach = np.array([1.0 if p.logarithmic else 1e3 for p in parameters])  # in widths of the range
    bounds = -best.position - below * reach, 1 - best.position + above * reach
    step = lsq_linear(best.jacobian, -best.misfit, bounds, "bvls")
    gains = best.cost - 2 * step.cost > 4 * _variance(best)
    leaves = (below | above) & (np.abs(best.position + step.x - 0.5) > 0.5 - _ON_A_BOUND)
    pairs = zip(parameters, constants, leaves, strict=True)
    return [p.place for p, constant, left in pairs if left and (gains or constant.fixed)]
