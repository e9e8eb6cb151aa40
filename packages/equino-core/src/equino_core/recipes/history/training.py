"""Choose the snapshot paths and the size of a reduced cell by its error estimate."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from equino_core.inputs import training_inputs, training_settings
from equino_core.loads.constants import members_for, repeated, varied, with_members
from equino_core.loads.histories import history_sampler_for
from equino_core.loads.sampling import SNAPSHOTS, SURVEY
from equino_core.loads.stable import short_of_histories
from equino_core.recipes.history import keys
from equino_core.recipes.history.bases import find_modes
from equino_core.recipes.history.keys import FEWEST_POINTS_A_MODE
from equino_core.recipes.history.reduction import Reducer, Reduction, SolvedPath
from rve_contracts.composite import Composite
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.histories import History, Paths
from rve_contracts.solved import Solved
from rve_contracts.study import Loading, ModelSettings
from rve_contracts.study.history_loading import HistoryLoading
from rve_contracts.tables import rows_of_paths
from rve_contracts.varied import VariedPaths
from rve_mechanics.tensors import Floats
from rve_reduced.files.history import ErrorSamples, StoredHistoryBasis, write_history_model

log = logging.getLogger(__name__)
_ROUND, _CANDIDATES = 4, 40  # paths that a round adds, and paths that it chooses from
_MODES_A_PATH = 8  # in an interim model
_FEWEST_POINTS = 40
_SURVEYED = 10  # members of a family
_MOST_COMPARED = 600  # solved states on which the number of modes of the pressure is chosen


def _solved_paths(table: Solved | SimpleNamespace) -> list[SolvedPath]:
    """Return the first solved paths with their mean stresses, from the columns of a solved file."""
    assert table.time is not None
    paths = [rows[table.converged[rows]] for rows in rows_of_paths(table.path)]
    paths = [rows for rows in paths if len(rows)]
    most, values = _MOST_COMPARED // 3, table.values  # each member of a family is expensive
    if values is None:
        most, values = _MOST_COMPARED, np.zeros((len(table.load), 0))
    enough = np.searchsorted(np.cumsum([len(rows) for rows in paths]), most) + 1
    return [
        SolvedPath(History(table.load[k], table.time[k]), table.mean_stress[k], tuple(values[k[0]]))
        for k in paths[:enough]
    ]


def _points(settings: ModelSettings, modes: int) -> int:
    """Return the number of points of a reduced cell with so many modes of ũ."""
    return settings.points or max(keys.POINTS_A_MODE * modes, _FEWEST_POINTS)


def _estimates(
    reduction: Reduction, composite: Composite, paths: list[History], members: Floats
) -> list[Floats]:
    """Return the error estimate along each path. In a family, the `members` take paths in turn."""
    found, count = [np.zeros(0)] * len(paths), len(members) if composite.family else 1
    for k, values in enumerate(members[: min(count, len(paths))]):
        found[k::count] = reduction.estimates(paths[k::count], composite, values)
    return found


def _survey(reduction: Reduction, composite: Composite, loading: HistoryLoading) -> Floats:
    """Return the error estimate at each step of paths across the range of loads and members."""
    paths = history_sampler_for(loading).survey()
    if loading.family:
        paths = repeated(paths, max(len(paths), _SURVEYED))
    members = members_for(loading.family, _SURVEYED, loading.keys.seed, SURVEY)
    return np.concatenate(_estimates(reduction, composite, paths, members))


def first_round(loading: HistoryLoading) -> Paths | VariedPaths:
    """Return the first snapshot paths. Unless the choice is adaptive, these are all of them.

    Each round replays all that is solved so far, so a family begins with most of its paths.
    """
    budget = loading.keys.snapshot_paths
    paths = history_sampler_for(loading).pool(budget)
    if loading.family:
        paths = repeated(paths, budget)
    if loading.adaptive:
        paths = paths[: max(2 * _ROUND, 3 * budget // 5 if loading.family else 0)]
    return with_members(loading, paths, SNAPSHOTS)


def next_round(
    loading: HistoryLoading, settings: ModelSettings, solved: Solved
) -> Paths | VariedPaths:
    """Return the solved paths, and the candidates on which a model of those is least accurate.

    No paths are added when the budget is spent, or when that model meets the tolerance.
    """
    sampler, budget = history_sampler_for(loading), loading.keys.snapshot_paths
    done = [solved.history(rows) for rows in rows_of_paths(solved.path)]
    so_far = varied(loading.family, done, solved.path_values())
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
    modes = find_modes(solved, keys.most_modes(settings), settings.seed)
    counts = keys.mode_counts(settings, len(modes.fluctuation.scales))
    count = max(k for k in counts if k <= max(_MODES_A_PATH * len(done), counts[0]))
    reducer = Reducer(solved.composite, modes, _solved_paths(solved), settings.seed)
    with progress.task("Choosing the next paths"):
        interim = reducer.reduce(count, _points(settings, count))
        if settings.tolerance:
            largest = _survey(interim, solved.composite, loading).max()
            message = "From %d paths the largest error estimate is %.3g %%."
            log.info(message, len(done), 100 * largest)
            if largest <= settings.tolerance:
                return so_far
        members = members_for(loading.family, 2 * size, loading.keys.seed, SURVEY + len(done))
        found = _estimates(interim, solved.composite, pool, members)
    order = np.argsort([-estimate.max() for estimate in found], kind="stable")
    worst = order[: min(size, budget - len(done))]
    values = np.vstack([solved.path_values(), members[worst % len(members)]])
    return varied(loading.family, [*done, *(pool[k] for k in worst)], values)


def fit_history(
    basis: StrPath, settings: ModelSettings, loading: Loading
) -> Callable[[StrPath], None]:
    """Build the reduced cell, and return the function that writes the model file.

    With a tolerance, ever larger cells are tried. The first that meets it is kept, or else the one
    with the lowest error estimate.
    """
    assert isinstance(loading, HistoryLoading)
    keys.check_torch(settings)
    stored = StoredHistoryBasis(basis)
    solved_for = replace(loading, rubber=stored.cell_moduli)
    sampler = history_sampler_for(solved_for)
    solved = _solved_paths(SimpleNamespace(**{"values": None} | stored.snapshots))
    reducer = Reducer(stored.composite, stored.history_modes, solved, settings.seed)
    tried, best = [], None
    for count in keys.mode_counts(settings, len(reducer.modes.fluctuation.scales)):
        with progress.task(f"Reducing the cell to {count} modes"):
            found = reducer.reduce(count, _points(settings, count))
        enough = min(FEWEST_POINTS_A_MODE * count, len(stored.quadrature.weights))
        if _points(settings, count) < enough and not loading.family:
            from equino_core.recipes.history.trained_points import with_trained_points

            assert stored.cell_moduli
            with progress.task(f"Training {found.cell.points} points"):
                pool = sampler.pool(_CANDIDATES)
                found = with_trained_points(reducer, found, pool, stored.cell_moduli.bulk)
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
        error_samples=ErrorSamples(estimate, np.array(tried)),
        settings=training_settings(settings, solved_for),
        inputs=training_inputs(stored.fingerprint, settings, loading),
    )
