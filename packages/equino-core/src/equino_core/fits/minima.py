"""Minimize the loss along paths that are never solved, and fit the branch nets to the minima."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from equino_core.fits.polynomials import BranchFit
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.loss.points import PointLoss
from rve_mechanics.tensors import Booleans, Floats, log_strain
from rve_mechanics.threads import side_by_side
from rve_reduced.chart import Chart, ChartPolynomial
from rve_reduced.estimate import Estimator
from rve_reduced.nets import Branch
from rve_reduced.polynomial import Polynomial

_USUAL_ESTIMATE = 0.02  # a state with a smaller one always has its full weight in the fit
_FALSE = 0.5  # an estimate above which no digit of a minimum is right
_RUN = 256  # states


@dataclass(frozen=True)
class Trained:
    """What a recipe's training gives.

    Attributes:
        fluctuation: the net of the coefficients a.
        stress: the net of the coefficients b.
        states: the stretches (n, 3, 3) that they were trained on.
        stress_sensitivity: ∂b/∂U at the identity, (6, p).
        record: arrays for the model's `TrainingRecord`.
    """

    fluctuation: Branch
    stress: Branch
    states: Floats
    stress_sensitivity: Floats
    record: dict[str, Any]


def estimates(estimator: Estimator, U: Floats, a: Floats, b: Floats) -> Floats:
    """The error estimate of many states (n, 3, 3) with their coefficients, on all cores."""
    runs = [slice(start, start + _RUN) for start in range(0, len(U), _RUN)]
    with side_by_side() as threads:
        parts = threads.map(lambda rows: estimator(U[rows], a[rows], b[rows]), runs)
        return np.concatenate(list(parts))


def trust(estimate: Floats, usual: float = _USUAL_ESTIMATE) -> Floats:
    """The weight of each minimum. One far worse than most is false, or past an instability.

    An estimate is relative to the minimum's own stress, and so stays near 1 however far off that
    is. No small weight makes up for such a minimum, so it gets none.
    """
    usual = max(usual, 2 * np.quantile(np.minimum(estimate, 1), 0.9))
    return np.where(estimate > max(_FALSE, usual), 0.0, usual / np.maximum(estimate, usual))


class Minima:
    """The minima of the loss along the paths so far."""

    def __init__(self, loss: PointLoss, estimator: Estimator, chart: Chart | None) -> None:
        self._loss, self._estimator, self._chart = loss, estimator, chart
        self._minimizer = GaussNewton(loss, chart=chart)
        of_a, of_b = self._minimizer.at_rest
        self._sensitivity, self._r = np.hstack([of_a, of_b]), of_a.shape[1]
        self._parts: list[tuple[Floats, Floats, Booleans]] = []

    def add(self, paths: Floats, advance: Callable[[int], None]) -> None:
        found = self._minimizer.march(paths, advance)
        values = np.concatenate([found.a, found.b], axis=2)
        self._parts.append((paths, values, found.reached))

    @property
    def reached(self) -> Booleans:
        """(paths, steps)"""
        return np.concatenate([reached for _, _, reached in self._parts])

    def best_estimate(self, paths: Floats) -> float:
        """The largest estimate at the paths' ends that a perfect net would leave."""
        found = self._minimizer.march(paths)
        estimate = self._estimator(paths[:, -1], found.a[:, -1], found.b[:, -1])
        return float(np.where(found.reached[:, -1], estimate, 1).max())

    def fit(self, top: int) -> Trained:
        """The nets of the degree `top`. Their history holds the loss of each lower one."""
        paths, values, reached = (np.concatenate(x) for x in zip(*self._parts, strict=True))
        states, values, chart = paths[reached], values[reached], self._chart
        a, b = slice(self._r), slice(self._r, None)
        weights = trust(estimates(self._estimator, states, values[:, a], values[:, b]))
        strain = (chart or log_strain)(states)
        sensitivity = chart.sensitivity(self._sensitivity) if chart else self._sensitivity
        fit = BranchFit(strain, values, sensitivity, top, weights)
        ridge = fit.best_ridge(np.nonzero(reached)[0], b)
        history, some = [], slice(None, None, 7)
        for degree in range(2, top + 1):
            both = fit.polynomial(degree, ridge)
            fitted = both(strain[some])
            losses = self._loss.relative_residuals(states[some], fitted[:, a], fitted[:, b])
            history.append([degree, *losses])
        nets = (Polynomial(top, both.coefficients[:, part].copy()) for part in (a, b))
        of_a, of_b = (ChartPolynomial(chart, net) if chart else net for net in nets)
        return Trained(of_a, of_b, states, self._sensitivity[:, b], {"history": history})
