"""Training by the default recipe: minimize the loss state by state, and fit polynomials."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from equino_core.fits.branches import TrainedBranches, fit_branches
from equino_core.loads.constants import members_for
from equino_core.loads.sampling import SURVEY, influential
from equino_core.loss.gauss_newton import ROUGH, GaussNewton, Minima
from equino_core.recipes.polynomial import keys
from equino_core.recipes.training import Training
from rve_contracts.errors import ConvergenceError
from rve_contracts.family import Family
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.study import Loading, ModelSettings
from rve_mechanics.tensors import Floats
from rve_reduced.files.family import FamilyErrorSamples, TrainingLoads, write_family

log = logging.getLogger(__name__)
_HIGHEST_DEGREE = 9
_FURTHER_ROUNDS = 4  # of training, to meet a tolerance
_PER_THIN = 0.67  # each thin coordinate of the range lowers the number of paths by this factor
_WORST = 24  # paths of the survey on which the error of the bases alone is estimated
_MEMBERS, _PATHS_A_MEMBER = 10, 8  # in the survey of a family
_SURVEYED_ENDS = 400  # states at which a member's law is tested for ellipticity


def _training_paths(training: Training, degree: int) -> tuple[Floats, Floats]:
    """Return the unsolved paths to train on, and spare ones for further rounds."""
    settings, chart = training.settings, training.chart
    count = keys.unsupervised_count(settings)
    if chart and not settings.unsupervised_paths:
        count = max(200, round(count * _PER_THIN**chart.thin))
    pool = training.covering(10 * count)
    chosen = influential(pool, count, min(degree, 6), settings.seed, chart)
    paths = pool[chosen]
    if training.loading.refined:
        assert training.basis.cell_moduli
        tests = training.sampler.along_axes(training.basis.cell_moduli, pool.shape[1])
        paths = np.concatenate([paths, training.shortened(tests)])
    return paths, np.delete(pool, chosen, axis=0)


def _train_branches(training: Training, fixed_degree: int | None) -> TrainedBranches:
    """Train the nets. If only they miss the tolerance, give them more paths and a higher degree."""
    problem, settings, degree = training.problem, training.settings, fixed_degree or keys.DEGREE
    paths, spare = _training_paths(training, degree)
    minimizer, rounds = GaussNewton(problem.loss, training.chart), []
    further, rng = len(paths) // 2, np.random.default_rng(settings.seed)
    for rounds_left in range(0 if settings.unsupervised_paths else _FURTHER_ROUNDS, -1, -1):
        with progress.task("Training", len(paths)) as advance:
            rounds.append(minimizer.minimize(paths, advance))
        minima = Minima(*map(np.concatenate, zip(*rounds, strict=True)))
        if minima.reached.mean() < 0.5:
            raise ConvergenceError(
                f"training found no equilibrium at {1 - minima.reached.mean():.0%} of its states. "
                "Narrow the loads, or solve more snapshot paths."
            )
        trained = fit_branches(problem, minimizer, minima, degree)
        if not settings.tolerance:
            break
        # No net can be better than the minima themselves, whose error is that of the bases.
        estimate = trained.estimate(problem, training.survey[:, -1])
        worst = minimizer.minimize(training.survey[np.argsort(estimate)[-_WORST:]])
        of_bases = float(problem.estimate_at(worst, unreached=1.0)[:, -1].max())
        trained.record["estimate_of_bases"] = of_bases
        nets_fall_short = estimate.max() > max(settings.tolerance, 1.15 * of_bases)
        if not (rounds_left and of_bases < settings.tolerance and nets_fall_short):
            break
        degree = fixed_degree or min(degree + 1, _HIGHEST_DEGREE)
        message = "The nets leave an error estimate of up to %.3g %%. Going on with degree %d."
        log.info(message, 100 * estimate.max(), degree)
        # Paths are drawn by their estimate, because the very worst would crowd in one corner.
        probability = trained.estimate(problem, spare[:, -1]) ** 2
        chosen = np.argsort(-probability / rng.uniform(size=len(spare)))[:further]
        paths, spare = spare[chosen], np.delete(spare, chosen, axis=0)
    if unreached := int((~minima.reached).sum()):
        log.warning("Training found no equilibrium at %d of its states.", unreached)
    return trained


def _survey_members(training: Training, family: Family) -> FamilyErrorSamples:
    """Estimate the error of some members of a family, each at the ends of a few paths."""
    values = members_for(family, _MEMBERS, training.loading.keys.seed, SURVEY)
    groups = np.resize(training.survey, (_MEMBERS, _PATHS_A_MEMBER, *training.survey.shape[1:]))
    estimates = []
    with progress.task("Surveying the family", _MEMBERS) as advance:
        for member, paths in zip(values, groups, strict=True):
            laws = training.basis.laws_of(family.materials(member))
            problem = replace(training.problem, laws=laws)
            minima = GaussNewton(problem.loss, training.chart, ROUGH).minimize(paths)
            estimates.append(problem.estimate_at(minima)[:, -1])
            advance(1)
    return FamilyErrorSamples(values, np.array(estimates))


def fit_default(
    basis: StrPath, settings: ModelSettings, loading: Loading
) -> Callable[[StrPath], None]:
    """Train the nets and the energy, and return the function that writes the model file.

    A family trains nothing here. Its file keeps the paths on which each member will train.
    """
    training, given = Training(basis, settings, loading), settings.own_keys(keys.PolynomialKeys)
    degree, energy_degree = given.degree or keys.DEGREE, keys.energy_degree(given.degree)
    if not training.basis.family:
        trained = _train_branches(training, given.degree)
        return training.finish(trained, trained.states, energy_degree, training.chart)
    paths, _ = _training_paths(training, degree)
    shuffled = np.random.default_rng(settings.seed).permutation(paths)
    survey = training.survey[:_SURVEYED_ENDS, -1]
    return partial(
        write_family,
        basis=training.basis,
        training_loads=TrainingLoads(shuffled, survey, training.chart, degree, energy_degree),
        region=training.region_of(paths.reshape(-1, 3, 3)),
        error_samples=_survey_members(training, training.basis.family),
        **training.provenance(),
    )
