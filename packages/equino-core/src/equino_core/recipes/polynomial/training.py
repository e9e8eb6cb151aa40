"""Training by the default recipe: minimize the loss state by state, and fit polynomials."""

import logging
from collections.abc import Callable

import numpy as np

from equino_core.fits.minima import Minima
from equino_core.loads import sampling
from equino_core.recipes.finishing import law_of, model_writer
from equino_core.recipes.polynomial import keys
from equino_core.recipes.polynomial.family import family_writer
from equino_core.recipes.problem import Problem, Trained
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.study import Loading, ModelSettings
from rve_mechanics.tensors import Floats, Integers

log = logging.getLogger(__name__)
_HIGHEST_DEGREE = 9
_FURTHER_ROUNDS = 4
_PER_THIN = 0.67  # the share of the training paths that a thin coordinate leaves
_WORST = 24  # paths of the survey


def _first_paths(problem: Problem, settings: ModelSettings, degree: int) -> tuple[Floats, Integers]:
    """A pool of unsolved paths, and the places of those to train on."""
    count = keys.unsupervised_count(settings)
    if problem.chart and not settings.unsupervised_paths:
        count = max(200, round(count * _PER_THIN**problem.chart.thin))
    pool = problem.covering(10 * count)
    chosen = sampling.influential(pool, count, min(degree, 6), settings.seed, problem.chart)
    if problem.loading.refined:
        tests = problem.along_axes(pool.shape[1])
        chosen = np.append(chosen, len(pool) + np.arange(len(tests)))
        pool = np.concatenate([pool, tests])
    return pool, chosen


def train_default(problem: Problem, settings: ModelSettings) -> Trained:
    """Train the nets.

    If only the nets miss a tolerance, they get more paths and a higher degree.
    """
    fixed_degree = settings.own_keys(keys.PolynomialKeys).degree
    degree = fixed_degree or keys.DEGREE
    pool, chosen = _first_paths(problem, settings, degree)
    minima = Minima(problem.loss, problem.estimator, problem.chart)
    count, rng = len(chosen), np.random.default_rng(settings.seed)
    for rounds_left in range(0 if settings.unsupervised_paths else _FURTHER_ROUNDS, -1, -1):
        with progress.task("Training", len(chosen)) as advance:
            minima.add(pool[chosen], advance)
        if minima.reached.mean() < 0.5:
            raise ConvergenceError(
                f"training found no equilibrium at {1 - minima.reached.mean():.0%} of its states. "
                "Narrow the loads, or solve more snapshot paths."
            )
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
    if unreached := int((~minima.reached).sum()):
        log.warning("Training found no equilibrium at %d of its states.", unreached)
    return trained


def fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    """Train the nets and the energy, and return the function that writes the model.

    Those of a family are left to each of its members.
    """
    problem = Problem(basis, settings, loading)
    given = settings.own_keys(keys.PolynomialKeys).degree
    degree = keys.energy_degree(given)
    if problem.basis.family:
        pool, chosen = _first_paths(problem, settings, given or keys.DEGREE)
        return family_writer(problem, pool[chosen], given or keys.DEGREE, degree)
    trained = train_default(problem, settings)
    return model_writer(problem, trained, *law_of(problem, trained, trained.states, degree))
