"""Training by the default recipe: minimize the loss state by state, and fit polynomials."""

import logging
from collections.abc import Callable

import numpy as np

from equino_core.loads import sampling
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.recipes.finishing import law_of, model_writer
from equino_core.recipes.fitting import BranchFit
from equino_core.recipes.polynomial import keys
from equino_core.recipes.problem import Problem, Trained
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.study import Loading, ModelSettings
from rve_mechanics.reduced.chart import ChartPolynomial
from rve_mechanics.reduced.polynomial import Polynomial
from rve_mechanics.tensors import Booleans, Floats, log_strain

log = logging.getLogger(__name__)
_HIGHEST_DEGREE = 9
_FURTHER_ROUNDS = 4
_USUAL_ESTIMATE = 0.02  # a state with a smaller one always has its full weight in the fit
_PER_THIN = 0.67  # the share of the training paths that a thin coordinate leaves
_WORST = 24  # paths of the survey


class _Minima:
    """The minima of the loss along the paths so far."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._minimizer = GaussNewton(problem.loss, chart=problem.chart)
        of_a, of_b = self._minimizer.at_rest
        self._sensitivity, self._r = np.hstack([of_a, of_b]), of_a.shape[1]
        self._parts: list[tuple[Floats, Floats, Booleans]] = []
        self.unreached = 0

    def add(self, paths: Floats) -> None:
        with progress.task("Training", len(paths)) as advance:
            found = self._minimizer.march(paths, advance)
        self.unreached += int((~found.reached).sum())
        values = np.concatenate([found.a, found.b], axis=2)
        self._parts.append((paths, values, found.reached))

    def best_estimate(self, paths: Floats) -> float:
        """The largest estimate at the paths' ends that a perfect net would leave."""
        found = self._minimizer.march(paths)
        estimate = self._problem.estimator(paths[:, -1], found.a[:, -1], found.b[:, -1])
        return float(np.where(found.reached[:, -1], estimate, 1).max())

    def fit(self, top: int) -> Trained:
        """The nets of the degree `top`. Their history holds the loss of each lower one."""
        paths, values, reached = (np.concatenate(x) for x in zip(*self._parts, strict=True))
        if reached.mean() < 0.5:
            raise ConvergenceError(
                f"training found no equilibrium at {1 - reached.mean():.0%} of its states. "
                "Narrow the loads, or solve more snapshot paths."
            )
        states, values = paths[reached], values[reached]
        a, b = slice(self._r), slice(self._r, None)
        # A minimum far worse than the others is a false one, or lies past an instability.
        estimate = self._problem.estimates(states, values[:, a], values[:, b])
        usual = max(_USUAL_ESTIMATE, 2 * np.quantile(np.minimum(estimate, 1), 0.9))
        chart = self._problem.chart
        strain = (chart or log_strain)(states)
        sensitivity = chart.sensitivity(self._sensitivity) if chart else self._sensitivity
        fit = BranchFit(strain, values, sensitivity, top, usual / np.maximum(estimate, usual))
        ridge = fit.best_ridge(np.nonzero(reached)[0], b)
        history, some = [], slice(None, None, 7)
        for degree in range(2, top + 1):
            both = fit.polynomial(degree, ridge)
            fitted = both(strain[some])
            losses = self._problem.loss.relative_residuals(states[some], fitted[:, a], fitted[:, b])
            history.append([degree, *losses])
        nets = (Polynomial(top, both.coefficients[:, part].copy()) for part in (a, b))
        of_a, of_b = (ChartPolynomial(chart, net) if chart else net for net in nets)
        return Trained(of_a, of_b, states, self._sensitivity[:, b], {"history": history})


def train_default(problem: Problem, settings: ModelSettings) -> Trained:
    """Train the nets.

    If only the nets miss a tolerance, they get more paths and a higher degree.
    """
    fixed_degree = settings.own_keys(keys.PolynomialKeys).degree
    count, degree = keys.unsupervised_count(settings), fixed_degree or keys.DEGREE
    if problem.chart and not settings.unsupervised_paths:
        count = max(200, round(count * _PER_THIN**problem.chart.thin))
    pool, minima = problem.covering(10 * count), _Minima(problem)
    rng = np.random.default_rng(settings.seed)
    chosen = sampling.influential(pool, count, min(degree, 6), settings.seed, problem.chart)
    for rounds_left in range(0 if settings.unsupervised_paths else _FURTHER_ROUNDS, -1, -1):
        minima.add(pool[chosen])
        trained = minima.fit(degree)
        if not settings.tolerance:
            break
        estimate = problem.estimate(trained, problem.survey)
        of_bases = minima.best_estimate(problem.survey[np.argsort(estimate)[-_WORST:]])
        trained.record["estimate_of_bases"] = of_bases
        in_reach = of_bases < settings.tolerance
        if not (
            rounds_left and in_reach and estimate.max() > max(settings.tolerance, 1.15 * of_bases)
        ):
            break
        degree = fixed_degree or min(degree + 1, _HIGHEST_DEGREE)
        log.info(
            "The nets hold the largest estimate at %.3g %%; going on with degree %d.",
            100 * estimate.max(), degree,
        )  # fmt: skip
        # Drawn by their estimate: the very worst would crowd in one corner.
        pool = np.delete(pool, chosen, axis=0)
        probability = problem.estimate(trained, pool) ** 2
        chosen = np.argsort(-probability / rng.uniform(size=len(pool)))[: count // 2]
    if minima.unreached:
        log.warning("Training found no equilibrium at %d of its states.", minima.unreached)
    return trained


def fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    """Train the nets and the energy, and return the function that writes the model."""
    problem = Problem(basis, settings, loading)
    trained = train_default(problem, settings)
    degree = keys.energy_degree(settings.own_keys(keys.PolynomialKeys).degree)
    return model_writer(problem, trained, *law_of(problem, trained, trained.states, degree))
