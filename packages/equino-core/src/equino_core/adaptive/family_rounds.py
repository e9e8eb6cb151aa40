"""The rounds of a family's snapshot paths, in which the estimate chooses the constants too."""

import logging

import numpy as np

from equino_core.adaptive.rounds import (
    farthest_points,
    round_ends,
    solved_paths,
    stable_pool,
    stable_tests,
    worst_apart,
)
from equino_core.loads.constants import hardest_member, members_for, repeated
from equino_core.loads.own_states import sampler_for
from equino_core.loads.sampling import SNAPSHOTS, SURVEY
from rve_contracts.family import Family
from rve_contracts.solved import Solved
from rve_contracts.study import Loading
from rve_contracts.varied import VariedPaths
from rve_mechanics.tensors import Floats, log_strain

log = logging.getLogger(__name__)
_FIRST = 12  # paths: fewer say nothing of the constants
_MEMBERS, _PATHS_A_MEMBER = 12, 4  # the candidates of a round


def _ends(budget: int) -> list[int]:
    return [end for end in round_ends(budget, rubber=True) if end >= min(_FIRST, budget)]


def _far_apart(pool: Floats, count: int) -> Floats:
    return pool[repeated(farthest_points(log_strain(pool[:, -1]), count), count)]


def first_round(loading: Loading, family: Family) -> VariedPaths:
    """The paths of the first round; all of them, unless the choice is adaptive.

    They are spread over the loads, for the later rounds all go to the rim.
    """
    budget = loading.keys.snapshot_paths
    count = _ends(budget)[0] if loading.adaptive else budget
    paths = np.array(repeated(list(sampler_for(loading).snapshots()), count))
    return VariedPaths(paths, members_for(family, len(paths), loading.keys.seed, SNAPSHOTS), family)


def next_round(loading: Loading, family: Family, solved: Solved, goal: float) -> VariedPaths:
    """The paths solved so far, and the pairs of a path and a member with the largest estimates.

    The candidates are random pairs, and the tests along the axes on the hardest member.
    There are no more when the budget is spent, or the estimates are at most the `goal`.
    """
    known = VariedPaths(solved_paths(loading, solved), solved.path_values(), family)
    ends = [end for end in _ends(loading.keys.snapshot_paths) if end > len(known)]
    if not loading.adaptive or not ends:
        return known
    from equino_core.adaptive.interim import InterimModel  # Numba loads slowly

    count = max(_MEMBERS, ends[0] - len(known))
    members = members_for(family, count, loading.keys.seed, SURVEY + len(known))
    candidates = _far_apart(stable_pool(loading, solved), count * _PATHS_A_MEMBER)
    interim, estimate = InterimModel(solved, len(known)), np.empty(len(candidates))
    for k, member in enumerate(members):
        estimate[k::count] = interim.forecast(candidates[k::count], member).estimate.max(axis=1)
    values = np.tile(members, (_PATHS_A_MEMBER, 1))
    tests, hardest = stable_tests(loading, solved), hardest_member(family)
    estimate = np.append(estimate, interim.forecast(tests, hardest).estimate.max(axis=1))
    candidates = np.concatenate([candidates, tests])
    values = np.vstack([values, np.tile(hardest, (len(tests), 1))])
    log.info(
        "With %d paths the largest error estimate is %.3g %%.", len(known), 100 * estimate.max()
    )
    if estimate.max() <= goal:
        return known
    strain = log_strain(candidates[:, -1])
    places = np.hstack([strain / np.linalg.norm(strain, axis=1).max(), family.positions(values)])
    picks = worst_apart(estimate, places, np.full(len(places), 1.5), ends[0] - len(known))
    paths = np.concatenate([np.asarray(known.paths), candidates[picks]])
    return VariedPaths(paths, np.vstack([known.values, values[picks]]), family)
