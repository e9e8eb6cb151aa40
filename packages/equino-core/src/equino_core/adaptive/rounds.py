"""The rounds of snapshot paths: first some far apart, then those of the largest estimates."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from equino_core.loads.axes import paths_along_axes
from equino_core.loads.own_states import sampler_for
from equino_core.loads.sampling import shortened
from equino_core.loads.stable import stable_region
from rve_contracts.errors import InputError
from rve_contracts.solved import Solved
from rve_contracts.study import Loading
from rve_contracts.tables import rows_of_paths
from rve_mechanics.tensors import Floats, log_strain

if TYPE_CHECKING:
    from equino_core.adaptive.interim import Watcher

log = logging.getLogger(__name__)
_CANDIDATES = 96
MARGIN = 0.6
"""Paths are added until the interim model estimates an error below 0.6 × `tolerance`. It sees few
paths, and not the error of the nets. The full model is then checked against `tolerance` itself."""


def round_ends(budget: int, rubber: bool = False) -> list[int]:
    """The number of solved paths after each round, if the `budget` is spent.

    A `rubber` has fewer rounds: its interim model is dearer, and each round waits for its slowest
    path.

    >>> round_ends(20), round_ends(30, rubber=True)
    ([4, 6, 8, 10, 14, 20], [4, 8, 14, 22, 30])
    """
    ends = [min(4, budget)]
    while (last := ends[-1]) < budget:
        pairs = round(math.sqrt(last)) if rubber else max(1, round(0.18 * last))
        ends.append(min(budget, last + 2 * pairs))
    return ends


def farthest_points(strain: Floats, count: int) -> list[int]:
    """Each next strain is the farthest from the identity and from those before it."""
    distance, chosen = np.linalg.norm(strain, axis=1), list[int]()
    while len(chosen) < count and distance.max() > 1e-9:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(strain - strain[chosen[-1]], axis=1))
    return chosen


def first_round(loading: Loading) -> Floats:
    """The paths of the first round; all of them, unless the choice is adaptive."""
    source = sampler_for(loading)
    if not loading.adaptive:
        return source.snapshots()
    count = round_ends(loading.keys.snapshot_paths)[0]
    return source.pool[farthest_points(log_strain(source.pool[:, -1]), count)]


def solved_paths(loading: Loading, solved: Solved) -> Floats:
    """The loads (paths, increments, 3, 3) of the snapshots so far. Raises InputError."""
    paths = rows_of_paths(solved.path)
    if {len(rows) for rows in paths} != {loading.keys.increments}:
        raise InputError(
            f"{solved.file}: its paths do not have the study's {loading.keys.increments} "
            "increments. Solve the table of `equino-core sample`."
        )
    return solved.load[np.array(paths)]


def _short_of_limits(paths: Floats, loading: Loading, solved: Solved) -> Floats:
    normals, local = solved.limit_normals(), solved.local_limits()
    axial = sampler_for(loading).axial
    stable = stable_region(solved.limit, normals, solved.cell_moduli(), axial, local)
    return shortened(paths, stable, axial)


def stable_pool(loading: Loading, solved: Solved) -> Floats:
    """Paths to choose from, short of where solved ones ended. They are new in each round."""
    pool = sampler_for(loading).pool
    pool = pool[np.random.default_rng(solved.paths).permutation(len(pool))[:2500]]
    return _short_of_limits(pool, loading, solved)


def stable_tests(loading: Loading, solved: Solved) -> Floats:
    """The paths along the axes, short of where solved ones ended."""
    paths = paths_along_axes(loading, solved.cell_moduli(), loading.keys.increments)
    return _short_of_limits(paths, loading, solved)


def worst_apart(estimate: Floats, places: Floats, sizes: Floats, count: int) -> list[int]:
    """Those of `count` large estimates. A solved path lowers the error within its `size` too."""
    picks, estimate = list[int](), estimate.copy()
    for _ in range(min(count, len(estimate))):
        picks.append(best := int(estimate.argmax()))
        estimate *= np.minimum(np.linalg.norm(places - places[best], axis=1) / sizes[best], 1) ** 2
        estimate[picks] = -1
    return picks


def next_round(
    loading: Loading, solved: Solved, goal: float, watch: "Watcher | None" = None
) -> Floats:
    """The paths solved so far and those of the next round, if there is one.

    There is none when the budget is spent, or the estimates are at most the `goal`.
    """
    known = solved_paths(loading, solved)
    ends = round_ends(loading.keys.snapshot_paths, any(solved.composite.mixed))
    ends = [end for end in ends if end > len(known)]
    if not loading.adaptive or not ends:
        return known
    # Most of the error lies far out, so the candidates are far apart.
    pool = stable_pool(loading, solved)
    strain = log_strain(pool[:, -1])
    unsolved = np.linalg.norm(strain[:, None] - log_strain(known[:, -1]), axis=2).min(axis=1) > 1e-9
    if not unsolved.any():
        return known
    chosen = np.flatnonzero(unsolved)[farthest_points(strain[unsolved], _CANDIDATES)]
    candidates = pool[chosen]
    if loading.refined:
        candidates = np.concatenate([candidates, stable_tests(loading, solved)])
    strain = log_strain(candidates[:, -1])
    from equino_core.adaptive.interim import InterimModel  # Numba loads slowly

    interim = InterimModel(solved, len(known))
    estimate = interim.forecast(candidates).estimate.max(axis=1)
    if watch:
        watch(interim)
    log.info(
        "With %d paths the largest error estimate is %.3g %%.", len(known), 100 * estimate.max()
    )
    if estimate.max() <= goal:
        return known
    picks = worst_apart(estimate, strain, np.linalg.norm(strain, axis=1), ends[0] - len(known))
    return np.concatenate([known, candidates[picks]])
