"""Choose the size of the reduced cell, and its paths, by the error estimate."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from equino_core.inputs import training_inputs, training_settings
from equino_core.loads.constants import members_for, repeated
from equino_core.loads.histories import history_sampler_for
from equino_core.loads.ranges import short_of_histories
from equino_core.loads.sampling import SNAPSHOTS, SURVEY
from equino_core.recipes.history.bases import find_modes
from equino_core.recipes.history.keys import FEWEST_POINTS_A_MODE, POINTS_A_MODE, ladder, most_modes
from equino_core.recipes.history.reduction import Known, Reduction, reduce
from rve_contracts.composite import Composite
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.histories import History, Paths
from rve_contracts.solved import Solved
from rve_contracts.study import Loading, ModelSettings
from rve_contracts.study.history_loading import HistoryLoading
from rve_contracts.tables import rows_of_paths
from rve_contracts.varied import VariedPaths
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_reduced.files.history import StoredHistoryBasis, Survey, write_history_model

log = logging.getLogger(__name__)
_ROUND, _CANDIDATES = 4, 40  # paths
_MODES_A_PATH = 8  # of an interim model
_FEWEST_POINTS = 40
_SURVEYED = 10  # members of a family
_MOST_COMPARED = 600  # states, on which the number of modes of the pressure is chosen


def _reached(
    load: Floats, time: Floats, path: Integers, converged: Booleans, mean_stress: Floats,
    values: Floats | None = None,
) -> list[Known]:  # fmt: skip
    """The first solved paths with their mean stresses."""
    paths = [rows[converged[rows]] for rows in rows_of_paths(path) if converged[rows].any()]
    most = _MOST_COMPARED if values is None else _MOST_COMPARED // 3  # each member is dear
    enough = np.searchsorted(np.cumsum([len(rows) for rows in paths]), most) + 1
    values = np.zeros((len(load), 0)) if values is None else values
    return [
        Known(History(load[rows], time[rows]), mean_stress[rows], tuple(values[rows[0]]))
        for rows in paths[:enough]
    ]


def _points(settings: ModelSettings, modes: int) -> int:
    return settings.points or max(POINTS_A_MODE * modes, _FEWEST_POINTS)


def _members(loading: HistoryLoading, count: int, stream: int) -> Floats:
    """The values (count, parameters) of some members; they have no columns without a family."""
    if not loading.family:
        return np.zeros((count, 0))
    return members_for(loading.family, count, loading.keys.seed, stream)


def _varied(loading: HistoryLoading, paths: list[History], values: Floats) -> Paths | VariedPaths:
    return VariedPaths(paths, values, loading.family) if loading.family else paths


def _estimates(
    reduction: Reduction, composite: Composite, paths: list[History], members: Floats
) -> list[Floats]:
    """The estimate along each path. The `members` of a family take them in turn."""
    found, count = [np.zeros(0)] * len(paths), len(members) if composite.family else 1
    for k, values in enumerate(members[: min(count, len(paths))]):
        found[k::count] = reduction.at(composite, values).estimates(paths[k::count])
    return found


def _survey(reduction: Reduction, composite: Composite, loading: HistoryLoading) -> Floats:
    """The estimate at each step of paths across the range, of members across theirs."""
    paths = history_sampler_for(loading).survey()
    if loading.family:
        paths = repeated(paths, max(len(paths), _SURVEYED))
    members = _members(loading, _SURVEYED, SURVEY)
    return np.concatenate(_estimates(reduction, composite, paths, members))


def first_round(loading: HistoryLoading) -> Paths | VariedPaths:
    """The first snapshot paths; all of them, unless the choice is adaptive.

    Each round replays all that is solved, so a family begins with most of its paths.
    """
    paths, budget = history_sampler_for(loading).snapshots(), loading.keys.snapshot_paths
    if loading.family:
        paths = repeated(paths, budget)
    if loading.adaptive:
        paths = paths[: max(2 * _ROUND, 3 * budget // 5 if loading.family else 0)]
    return _varied(loading, paths, _members(loading, len(paths), SNAPSHOTS))


def next_round(
    loading: HistoryLoading, settings: ModelSettings, solved: Solved
) -> Paths | VariedPaths:
    """The solved paths, and those of the pool on which a model of them has the largest estimates.

    There are no more when the budget is spent, or that model meets the tolerance on the survey.
    """
    sampler, budget = history_sampler_for(loading), loading.keys.snapshot_paths
    done, composite = (
        [solved.history(rows) for rows in rows_of_paths(solved.path)],
        solved.composite,
    )
    so_far = _varied(loading, done, solved.path_values())
    if len(done) >= budget or not loading.adaptive:
        return so_far
    tests = sampler.along_axes() if loading.refined else []
    every = [*tests, *sampler.pool(len(done) + _CANDIDATES + budget)]
    pool = [h for h in every if not any(np.array_equal(h.F, other.F) for other in done)]
    size = max(_ROUND, budget // 5 if loading.family else 0)
    if loading.family:
        pool = repeated(pool or every, 4 * size + len(tests))
    if not pool:
        return so_far
    modes = find_modes(solved, most_modes(settings), settings.seed)
    sizes = ladder(settings, len(modes.fluctuation.scales))
    count = max(k for k in sizes if k <= max(_MODES_A_PATH * len(done), sizes[0]))
    assert solved.time is not None
    known = _reached(
        solved.load, solved.time, solved.path, solved.converged, solved.mean_stress, solved.values
    )
    with progress.task("Choosing the next paths"):
        interim = reduce(composite, modes, count, _points(settings, count), known, settings.seed)
        if settings.tolerance:
            largest = _survey(interim, composite, loading).max()
            log.info(
                "From %d paths the largest error estimate is %.3g %%.", len(done), 100 * largest
            )
            if largest <= settings.tolerance:
                return so_far
        members = _members(loading, 2 * size, SURVEY + len(done))
        found = _estimates(interim, composite, pool, members)
    worst = np.argsort([-each.max() for each in found], kind="stable")[
        : min(size, budget - len(done))
    ]
    values = np.vstack([solved.path_values(), members[worst % len(members)]])
    return _varied(loading, [*done, *(pool[k] for k in worst)], values)


def fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    """With a tolerance it is the smallest reduced cell that meets it, or else the best."""
    assert isinstance(loading, HistoryLoading)
    stored = StoredHistoryBasis(basis)
    solved_for = replace(loading, rubber=stored.cell_moduli)
    sampler = history_sampler_for(solved_for)
    modes, known = stored.history_modes, _reached(**stored.snapshots)
    tried, best = [], None
    for count in ladder(settings, len(modes.fluctuation.scales)):
        with progress.task(f"Reducing the cell to {count} modes"):
            found = reduce(
                stored.composite, modes, count, _points(settings, count), known, settings.seed
            )
        enough = min(FEWEST_POINTS_A_MODE * count, len(stored.quadrature.weights))
        if _points(settings, count) < enough and not loading.family:
            from equino_core.recipes.history.few_points import with_trained_points  # loads torch

            with progress.task(f"Training {found.cell.points} points"):
                pool = sampler.pool(_CANDIDATES)
                found = with_trained_points(stored, found, known, pool, settings.seed)
        estimate = _survey(found, stored.composite, solved_for)
        tried.append([count, found.cell.points, estimate.max()])
        if best is None or estimate.max() <= best[1].max():
            best = found, estimate
        if estimate.max() <= (settings.tolerance or 0):
            break
    assert best
    found, estimate = best
    return partial(
        write_history_model,
        basis=stored,
        tables=found.cell.tables,
        fit=found.fit,
        modes=found.modes,
        region=sampler.region.within(short_of_histories(stored.limits, loading.laws)),
        survey=Survey(estimate, np.array(tried)),
        settings=training_settings(settings, solved_for),
        inputs=training_inputs(stored.fingerprint, settings, loading),
    )
