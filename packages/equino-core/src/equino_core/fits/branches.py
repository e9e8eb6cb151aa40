"""Fit the polynomial branch nets a(U) and b(U) to minima of the loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equino_core.fits.polynomials import BranchFit
from equino_core.loss.gauss_newton import GaussNewton, Minima
from equino_core.loss.problem import ReducedProblem
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.chart import ChartPolynomial
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.nets import Branch, Nets
from rve_reduced.polynomial import Polynomial

_FALSE_MINIMUM = 0.5  # above this error estimate, no digit of a minimum is right


@dataclass(frozen=True)
class TrainedBranches:
    """The two branch nets that a recipe has trained.

    Attributes:
        fluctuation: the net of the coefficients a.
        stress: the net of the coefficients b.
        states: the stretches that the nets were trained on, (n, 3, 3).
        b_rates: ∂b/∂U at the identity, (6, p).
        record: the arrays that the recipe adds to the model's `TrainingRecord`.
    """

    fluctuation: Branch
    stress: Branch
    states: Floats
    b_rates: Floats
    record: dict[str, Any]

    def estimate(self, problem: ReducedProblem, U: Floats) -> Floats:
        """Return the error estimate (n,) of the nets at the stretches U (n, 3, 3)."""
        strain = self.stress.strain(U)
        return problem.estimate(U, self.fluctuation(strain), self.stress(strain))

    def with_law(self, law: Hyperelastic, recipe: str) -> Nets:
        """Return all the trained functions of a model: these nets, and its hyperelastic law."""
        assert isinstance(law.net, Polynomial)
        parts: dict[str, Any] = {"stiff_energy": law.stiff, "continuation": law.continuation}
        return Nets(recipe, self.fluctuation, self.stress, law.net, law.region, **parts)


def robust_weights(estimate: Floats, usual: float = 0.02) -> Floats:
    """Return the weight of each minimum in a fit, from its error `estimate`.

    A minimum that is far worse than most others is false, or lies past an instability. The weight
    is 1 up to a threshold, which is the larger of `usual` and twice the 90th percentile. Beyond it
    the weight falls as 1/estimate.

    An estimate is relative to the minimum's own stress, so it stays near 1 however wrong the
    minimum is. No small weight makes up for that, so a minimum above 0.5 and above the threshold
    gets the weight 0.
    """
    usual = max(usual, 2 * np.quantile(np.minimum(estimate, 1), 0.9))
    return np.where(estimate > max(_FALSE_MINIMUM, usual), 0.0, usual / np.maximum(estimate, usual))


def fit_branches(
    problem: ReducedProblem, minimizer: GaussNewton, minima: Minima, degree: int
) -> TrainedBranches:
    """Fit polynomials of this `degree` to the `minima` that `minimizer` found for the `problem`.

    The linear terms are the exact derivatives at the identity. The record's `history` has a row for
    each degree from 2 up: the degree, followed by its `PointLoss.relative_residuals`.
    """
    chart, reached = minimizer.chart, minima.reached
    states, values = minima.U[reached], np.hstack([minima.a[reached], minima.b[reached]])
    of_a, of_b = slice(minima.a.shape[2]), slice(minima.a.shape[2], None)
    strain, rates = (chart or log_strain)(states), np.hstack([minimizer.a_rates, minimizer.b_rates])
    weights = robust_weights(problem.estimate_at(minima)[reached])
    fit = BranchFit(strain, values, chart.sensitivity(rates) if chart else rates, degree, weights)
    ridge = fit.best_ridge(np.nonzero(reached)[0], of_b)
    history, some = [], slice(None, None, 7)
    for lower in range(2, degree + 1):
        both = fit.polynomial(lower, ridge)
        fitted = both(strain[some])
        a, b = fitted[:, of_a], fitted[:, of_b]
        history.append([lower, *problem.loss.terms.relative_residuals(states[some], a, b)])
    nets = (Polynomial(degree, both.coefficients[:, part].copy()) for part in (of_a, of_b))
    fluctuation, stress = (ChartPolynomial(chart, net) if chart else net for net in nets)
    return TrainedBranches(fluctuation, stress, states, minimizer.b_rates, {"history": history})
