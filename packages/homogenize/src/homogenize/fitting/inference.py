"""How well the tests fix each constant."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import t as student

from homogenize.fitting.control import NoEquilibrium
from homogenize.fitting.problem import Subject, test_of_rows
from homogenize.fitting.search import Optimum
from rve_contracts.family import Family
from rve_mechanics.tensors import Floats

CONFIDENCE = 0.95
_LEAST_NOISE = 1e-5
_ON_A_BOUND = 2e-3  # of the range
_LOOSE = 0.25
"""An interval that reaches this share of the range to each side does not fix its constant. Nor does
one that spans a factor of four, or a twentieth of the range and both signs."""


@dataclass(frozen=True)
class Constant:
    """A fitted `value`, its `interval`, whether the tests `fix` it, and the `bound` it lies on."""

    name: str
    value: float
    interval: tuple[float, float]
    fixed: bool
    bound: str


def _independent_share(misfit: Floats, test: np.ndarray) -> float:
    """(1 − ρ)/(1 + ρ) of the rows count, if neighbouring misfits have the correlation ρ."""
    pairs = test[1:] == test[:-1]
    rho = (misfit[1:] * misfit[:-1])[pairs].sum() / (misfit @ misfit + 1e-300)
    return float(np.clip((1 - rho) / (1 + rho), min(1, 3 / len(misfit)), 1))


def half_widths(optimum: Optimum, accuracy: float) -> Floats:
    """Those of the intervals, as shares of the ranges, in the fit's linearization.

    The covariance is σ² (JᵀJ)⁻¹, or White's where that is larger. To it comes what an error of the
    model's stress of this relative `accuracy` can do.
    """
    J, misfit = optimum.best.jacobian, optimum.best.misfit
    rows, count = J.shape
    left, values, right = np.linalg.svd(J, full_matrices=False)
    values = np.maximum(values, 1e-9 * values.max() + 1e-300)
    influence, freedom = right.T / values @ left.T, max(rows - count, 1)
    variance = max(optimum.best.cost / freedom, _LEAST_NOISE**2)
    reach = np.sum(influence**2, axis=1)
    scatter = np.maximum(variance * reach, influence**2 @ misfit**2 * rows / freedom)
    share = _independent_share(misfit, test_of_rows(optimum.simulation))
    of_noise = student.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(scatter / share)
    return np.hypot(
        of_noise, accuracy * np.linalg.norm(optimum.stress / optimum.noise) * np.sqrt(reach)
    )


def _rivals(family: Family, optimum: Optimum) -> list[Floats]:
    """The other minima that fit as well, but for those that only list a law's terms differently."""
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

    That of backward Euler is twice what halving the steps changes.
    """
    best = optimum.best
    if subject.is_viscous:
        with suppress(NoEquilibrium):
            finer = subject.with_halved_steps(optimum.simulation).stress(best.position)
            error, bounds = 2 * (optimum.stress - finer), (-best.position, 1 - best.position)
            shift = lsq_linear(best.jacobian, error / optimum.noise, bounds, "bvls").x
            return best.position + shift
    return best.position


def constants_of(subject: Subject, optimum: Optimum, continuous: Floats) -> list[Constant]:
    """The intervals end at the ranges' bounds.

    They hold any other minimum that fits as well, and the position in `continuous` time.
    """
    family, position = subject.family, optimum.best.position
    widths = half_widths(optimum, subject.accuracy)
    rivals = np.array([position, continuous, *_rivals(family, optimum)])
    lows, highs = rivals.min(axis=0) - widths, rivals.max(axis=0) + widths
    found = []
    for parameter, place, low, high in zip(family.parameters, position, lows, highs, strict=True):
        interval = parameter.value(max(low, 0)), parameter.value(min(high, 1))
        value, half = parameter.value(place), (high - low) / 2
        factor = parameter.logarithmic and max(np.abs(interval)) > 4 * min(np.abs(interval))
        either_sign = interval[0] * interval[1] < 0 and half > _LOOSE / 10
        fixed = not (half >= _LOOSE or factor or either_sign)
        near = min(place, 1 - place) < _ON_A_BOUND
        side = "upper" if place > 0.5 else "lower"
        found.append(Constant(parameter.name, value, interval, fixed, side if near else ""))
    return found
