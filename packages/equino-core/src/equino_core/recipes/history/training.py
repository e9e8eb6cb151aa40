"""Choose the size of the reduced cell, and its paths, by the error estimate."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from equino_core.inputs import training_inputs
from equino_core.loads.histories import history_sampler_for
from equino_core.loads.ranges import short_of
from equino_core.recipes.history.bases import find_modes
from equino_core.recipes.history.keys import FEWEST_POINTS_A_MODE, POINTS_A_MODE, ladder, most_modes
from equino_core.recipes.history.reduction import reduce
from rve_contracts.files.history import StoredHistoryBasis, Survey, write_history_model
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.solved import Solved
from rve_contracts.frontend import progress
from rve_contracts.histories import History
from rve_contracts.study import Loading, ModelSettings
from rve_contracts.study.history_loading import HistoryLoading
from rve_contracts.tables import rows_of_paths
from rve_mechanics.tensors import Booleans, Floats, Integers

log = logging.getLogger(__name__)
_ROUND, _CANDIDATES = 4, 40  # paths
_MODES_A_PATH = 8  # of an interim model
_FEWEST_POINTS = 40
_MOST_COMPARED = 600  # states, on which the number of modes of the pressure is chosen


def _reached(
    load: Floats, time: Floats, path: Integers, converged: Booleans, mean_stress: Floats
) -> list[tuple[History, Floats]]:
    """The solved paths with their mean stresses."""
    paths = [rows[converged[rows]] for rows in rows_of_paths(path)]
    enough = np.searchsorted(np.cumsum([len(rows) for rows in paths]), _MOST_COMPARED) + 1
    return [(History(load[rows], time[rows]), mean_stress[rows]) for rows in paths[:enough]]


def _points(settings: ModelSettings, modes: int) -> int:
    return settings.points or max(POINTS_A_MODE * modes, _FEWEST_POINTS)


def first_round(loading: HistoryLoading) -> list[History]:
    """The first snapshot paths; all of them, unless the choice is adaptive."""
    paths = history_sampler_for(loading).snapshots()
    return paths[: 2 * _ROUND] if loading.adaptive else paths


def next_round(loading: HistoryLoading, settings: ModelSettings, solved: Solved) -> list[History]:
    """The solved paths, and those of the pool on which a model of them has the largest estimates.

    There are no more when the budget is spent, or that model meets the tolerance on the survey.
    """
    sampler, budget = history_sampler_for(loading), loading.keys.snapshot_paths
    done = [solved.history(rows) for rows in rows_of_paths(solved.path)]
    if len(done) >= budget or not loading.adaptive:
        return done
    pool = sampler.pool(len(done) + _CANDIDATES + budget)
    pool = [h for h in pool if not any(np.array_equal(h.F, other.F) for other in done)]
    if not pool:
        return done
    modes = find_modes(solved, most_modes(settings), settings.seed)
    sizes = ladder(settings, len(modes.fluctuation.scales))
    count = max(k for k in sizes if k <= max(_MODES_A_PATH * len(done), sizes[0]))
    assert solved.time is not None
    known = _reached(solved.load, solved.time, solved.path, solved.converged, solved.mean_stress)
    with progress.task("Choosing the next paths"):
        interim = reduce(
            solved.composite, modes, count, _points(settings, count), known, settings.seed
        )
        largest = max(estimate.max() for estimate in interim.estimates(sampler.survey()))
        log.info("From %d paths the largest error estimate is %.3g %%.", len(done), 100 * largest)
        if largest <= (settings.tolerance or 0):
            return done
        worst = np.argsort([-estimate.max() for estimate in interim.estimates(pool)], kind="stable")
    return [*done, *(pool[k] for k in worst[: min(_ROUND, budget - len(done))])]


def fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    """With a tolerance it is the smallest reduced cell that meets it, or else the best."""
    assert isinstance(loading, HistoryLoading)
    stored = StoredHistoryBasis(basis)
    sampler = history_sampler_for(replace(loading, rubber=stored.cell_moduli))
    modes, known, paths = stored.history_modes, _reached(**stored.snapshots), sampler.survey()
    tried, best = [], None
    for count in ladder(settings, len(modes.fluctuation.scales)):
        with progress.task(f"Reducing the cell to {count} modes"):
            found = reduce(
                stored.composite, modes, count, _points(settings, count), known, settings.seed
            )
        if _points(settings, count) < min(
            FEWEST_POINTS_A_MODE * count, len(stored.quadrature.weights)
        ):
            from equino_core.recipes.history.few_points import with_trained_points  # loads torch

            with progress.task(f"Training {found.cell.points} points"):
                pool = sampler.pool(_CANDIDATES)
                found = with_trained_points(stored, found, known, pool, settings.seed)
        estimate = np.concatenate(found.estimates(paths))
        tried.append([count, found.cell.points, estimate.max()])
        if best is None or estimate.max() <= best[1].max():
            best = found, estimate
        if estimate.max() <= (settings.tolerance or 0):
            break
    assert best
    (found, estimate), warnings = best, []
    if lost := np.isinf(estimate).sum():
        warnings.append(
            f"The model finds no stable equilibrium on {lost} of {len(estimate)} steps across its "
            "range, most likely because the cell buckles there. It then raises an error. Narrow "
            "the loads."
        )
    return partial(
        write_history_model,
        basis=stored,
        tables=found.cell.tables,
        fit=found.fit,
        modes=found.modes,
        region=sampler.region.within(short_of(stored.limits)),
        survey=Survey(estimate, np.array(tried)),
        settings={"model": settings.model_dump(), "loads": sampler.loads.model_dump()},
        inputs=training_inputs(stored.fingerprint, settings, loading),
        warnings=warnings,
    )
