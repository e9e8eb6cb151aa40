"""The confidence intervals of the fitted constants, and whether the tests determine them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import t as student

from equino_fit.knots import halved
from equino_fit.problem import Subject
from equino_fit.ranges import AutomaticFamily, limits_of
from equino_fit.search import Minimum, Optimum
from equino_fit.separable import CLEAR
from equino_fit.weights import independent_share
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
    """A fitted constant.

    Attributes:
        name: such as `glass.E`.
        value: the best value.
        interval: the confidence interval.
        fixed: whether the tests determine the constant.
        bound: "lower" or "upper" if the value lies at that end of its range, and else empty.
        continuous: the value that the constant would have with infinitely short time steps.
        at_limit: whether the range is automatic, and its nearer end is the limit of the law.
    """

    name: str
    value: float
    interval: tuple[float, float]
    fixed: bool
    bound: str
    continuous: float
    at_limit: bool


def _places(family: Family, position: Floats) -> Floats:
    """Return where each value lies in its own range: its position, unless ranges overlap."""
    pairs = zip(family.parameters, family.values(position), strict=True)
    return np.array([parameter.position(value) for parameter, value in pairs])


def _variance(best: Minimum) -> float:
    """Return the variance of the weighted misfit, allowing for the number of constants."""
    return max(best.cost / max(len(best.misfit) - len(best.position), 1), _LEAST_NOISE**2)


def half_widths(optimum: Optimum, accuracy: float) -> Floats:
    """Return the half-widths of the intervals of the linearized fit, as shares of the ranges.

    The covariance is σ² (JᵀJ)⁻¹, or White's where that is larger. The widths also include the
    effect of a relative error `accuracy` in the model's stress.
    """
    J, misfit = optimum.best.jacobian, optimum.best.misfit
    rows, count = J.shape
    left, values, right = np.linalg.svd(J, full_matrices=False)
    values = np.maximum(values, 1e-9 * values.max() + 1e-300)
    family, position = optimum.simulation.family, optimum.best.position
    changes = [_places(family, position - step) for step in 1e-7 * np.eye(count)]
    influence = 1e7 * (_places(family, position) - changes).T @ (right.T / values @ left.T)
    variance, freedom = _variance(optimum.best), max(rows - count, 1)
    reach = np.sum(influence**2, axis=1)
    scatter = np.maximum(variance * reach, influence**2 @ misfit**2 * rows / freedom)
    share = independent_share(misfit, optimum.simulation.test_numbers)
    of_noise = student.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(scatter / share)
    of_model = accuracy * np.linalg.norm(optimum.stress / optimum.noise) * np.sqrt(reach)
    return np.hypot(of_noise, of_model)


def equal_minima(family: Family, optimum: Optimum) -> list[Floats]:
    """Return the positions of other minima that fit as well, and do not only reorder terms."""
    least, *others = optimum.minima
    allowed = least.cost * (1 + 4 / max(len(least.misfit) - len(least.position), 1))
    own, *theirs = (np.sort(family.values(minimum.position)) for minimum in optimum.minima)
    return [
        other.position
        for other, values in zip(others, theirs, strict=True)
        if other.cost <= allowed and not np.allclose(values, own, rtol=0.1, atol=0)
    ]


def in_continuous_time(subject: Subject, optimum: Optimum) -> Floats:
    """Return the position that would be best if the steps of the tests had no error in time.

    The error of backward Euler is twice the change that halving the steps causes.
    """
    best = optimum.best
    if subject.branches:
        with suppress(NoEquilibrium):
            knots = [halved(each) for each in optimum.simulation.knots]
            finer = subject.simulation_at(knots).stress(best.position)
            error, bounds = 2 * (optimum.stress - finer), (-best.position, 1 - best.position)
            shift = lsq_linear(best.jacobian, error / optimum.noise, bounds, "bvls").x
            return best.position + shift
    return best.position


def stiffer_fits(subject: Subject, optimum: Optimum) -> list[Floats]:
    """Return the position with the largest E of a plain von-mises law, if that fits as well.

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


def constants_of(subject: Subject, optimum: Optimum, final: bool = True) -> list[Constant]:
    """Return the fitted constants, with their intervals.

    The intervals include any other minimum that fits as well. Those of the `final` result also
    include the positions `in_continuous_time` and of the `stiffer_fits`, which cost simulations.

    An interval ends at the bounds of its range. Where the range is automatic and the tests fix the
    constant, it ends only at the limits of the law.
    """
    family, position = subject.family, optimum.best.position
    widths, automatic = half_widths(optimum, subject.accuracy), isinstance(family, AutomaticFamily)
    continuous = in_continuous_time(subject, optimum) if final else position
    stiffer = stiffer_fits(subject, optimum) if final else []
    positions = position, continuous, *stiffer, *equal_minima(family, optimum)
    places = [_places(family, x) for x in positions]
    lows, highs = np.min(places, axis=0) - widths, np.max(places, axis=0) + widths
    values, exact = family.values(position).tolist(), family.values(continuous).tolist()
    found = []
    for k, parameter in enumerate(family.parameters):
        place, low, high = places[0][k], lows[k], highs[k]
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
        found.append(Constant(parameter.name, values[k], interval, fixed, side, exact[k], at_limit))
    return found


def limiting_ranges(subject: Subject, optimum: Optimum) -> list[Place]:
    """Return the places of the constants whose bounds keep the fit from a better minimum.

    A constant counts if a Gauss–Newton step would take it beyond its bound. If the tests do not fix
    it, the step must also gain more than noise explains, or a constant without effect would drift.
    """
    best, parameters = optimum.best, subject.family.parameters
    constants = constants_of(subject, optimum, final=False)
    places, movable = _places(subject.family, best.position), [not c.at_limit for c in constants]
    below, above = movable & (places < _NEAR_A_BOUND), movable & (places > 1 - _NEAR_A_BOUND)
    reach = np.array([1.0 if p.logarithmic else 1e3 for p in parameters])  # in widths of the range
    bounds = -best.position - below * reach, 1 - best.position + above * reach
    step = lsq_linear(best.jacobian, -best.misfit, bounds, "bvls")
    gains = best.cost - 2 * step.cost > 4 * _variance(best)
    leaves = (below | above) & (np.abs(best.position + step.x - 0.5) > 0.5 - _ON_A_BOUND)
    pairs = zip(parameters, constants, leaves, strict=True)
    return [p.place for p, constant, left in pairs if left and (gains or constant.fixed)]
