"""Greedy sampling of the snapshot paths of an elastic cell, in rounds.

The first round solves a few paths that lie far apart. Each later round builds an interim model from
the solved paths, and adds the candidates on which its error estimate is largest. In a family, a
candidate is a path together with a member.
"""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from equino_core.loads.constants import hardest_member, members_for, repeated, varied, with_members
from equino_core.loads.own_states import sampler_for
from equino_core.loads.sampling import SNAPSHOTS, SURVEY, shortened
from equino_core.loads.stable import stable_region
from rve_contracts.errors import InputError
from rve_contracts.family import Family
from rve_contracts.histories import Paths
from rve_contracts.solved import Solved
from rve_contracts.study import Loading
from rve_contracts.tables import rows_of_paths
from rve_contracts.varied import VariedPaths
from rve_mechanics.tensors import Floats, Integers, log_strain

if TYPE_CHECKING:
    from equino_core.adaptive.interim import InterimModel

log = logging.getLogger(__name__)
Watcher = Callable[["InterimModel"], None]
_CANDIDATES = 96  # paths in a round of a single material
_MEMBERS, _PATHS_A_MEMBER = 12, 4  # the candidates in a round of a family
_FIRST_OF_FAMILY = 12  # paths; fewer say nothing about the constants


def round_ends(budget: int, rubber: bool = False) -> list[int]:
    """Return the number of solved paths after each round, until the `budget` is spent.

    A `rubber` has fewer rounds, because its interim model costs more and each round waits for its
    slowest path.

    >>> round_ends(20), round_ends(30, rubber=True)
    ([4, 6, 8, 10, 14, 20], [4, 8, 14, 22, 30])
    """
    ends = [min(4, budget)]
    while (last := ends[-1]) < budget:
        pairs = round(math.sqrt(last)) if rubber else max(1, round(0.18 * last))
        ends.append(min(budget, last + 2 * pairs))
    return ends


def _next_end(loading: Loading, solved: int, rubber: bool = False) -> int:
    """Return the number of paths after the next round, or `solved` if there is no further round."""
    budget = loading.keys.snapshot_paths
    least = max(solved + 1, min(_FIRST_OF_FAMILY, budget) if loading.family else 0)
    ends = round_ends(budget, rubber or bool(loading.family))
    return next((end for end in ends if end >= least), solved)


def _far_apart(paths: Floats, count: int) -> Floats:
    """Return up to `count` paths, each the farthest from the identity and from those before it."""
    strain = log_strain(paths[:, -1])
    distance, chosen = np.linalg.norm(strain, axis=1), list[int]()
    while len(chosen) < count and distance.max(initial=0) > 1e-9:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(strain - strain[chosen[-1]], axis=1))
    return paths[chosen]


def first_round(loading: Loading) -> Paths | VariedPaths:
    """Return the paths of the first round. Unless the choice is adaptive, these are all of them.

    A family spreads them over all the loads, because its later rounds all go to the boundary.
    """
    sampler = sampler_for(loading)
    count = _next_end(loading, 0) if loading.adaptive else loading.keys.snapshot_paths
    if not loading.family:
        return _far_apart(sampler.pool, count) if loading.adaptive else sampler.snapshots()
    return with_members(loading, np.array(repeated(list(sampler.snapshots()), count)), SNAPSHOTS)


class _Candidates(NamedTuple):
    """The n paths from which a round chooses.

    Attributes:
        paths: the stretches, (n, increments, 3, 3).
        members: the constants of k members, (k, parameters). A single material has one empty row.
        member: the row of `members` that each path is tried on, (n,).
        places: coordinates in which the distance of two candidates is measured, (n, ·).
        radii: the distance within which solving a candidate lowers the error of others, (n,).
    """

    paths: Floats
    members: Floats
    member: Integers
    places: Floats
    radii: Floats

    def worst(self, estimate: Floats, count: int) -> list[int]:
        """Return `count` candidates with a large `estimate` that are not close to each other."""
        chosen, estimate = list[int](), estimate.copy()
        for _ in range(min(count, len(estimate))):
            chosen.append(best := int(estimate.argmax()))
            distance = np.linalg.norm(self.places - self.places[best], axis=1)
            estimate *= np.minimum(distance / self.radii[best], 1) ** 2
            estimate[chosen] = -1
        return chosen


def _of_material(pool: Floats, tests: Floats, known: Floats) -> _Candidates:
    """Return paths that are not `known` yet. They lie far apart, as the largest errors do."""
    distance = np.linalg.norm(log_strain(pool[:, -1:]) - log_strain(known[:, -1]), axis=2)
    paths = _far_apart(pool[distance.min(axis=1) > 1e-9], _CANDIDATES)
    paths = np.concatenate([paths, tests]) if len(paths) else paths
    strain, member = log_strain(paths[:, -1]), np.zeros(len(paths), dtype=np.int64)
    return _Candidates(paths, np.zeros((1, 0)), member, strain, np.linalg.norm(strain, axis=1))


def _of_family(pool: Floats, tests: Floats, family: Family, members: Floats) -> _Candidates:
    """Return a few paths for each of the `members`, and the `tests` for the hardest member."""
    count = _PATHS_A_MEMBER * len(members)
    paths = np.array([*repeated(list(_far_apart(pool, count)), count), *tests])
    member = np.append(np.arange(count) % len(members), np.full(len(tests), len(members)))
    members, strain = np.vstack([members, hardest_member(family)]), log_strain(paths[:, -1])
    strain /= np.linalg.norm(strain, axis=1).max()
    places = np.hstack([strain, family.positions(members[member])])
    return _Candidates(paths, members, member, places, np.full(len(paths), 1.5))


def _candidates(loading: Loading, solved: Solved, known: Floats, count: int) -> _Candidates:
    """Return the candidates for `count` new paths, each short of where solved paths failed."""
    sampler, moduli = sampler_for(loading), solved.cell_moduli()
    normals, local = solved.limit_normals(), solved.local_limits()
    stable = stable_region(solved.limit, normals, moduli, sampler.axial, local)
    order = np.random.default_rng(solved.paths).permutation(len(sampler.pool))  # new in each round
    pool, tests = shortened(sampler.pool[order[:2500]], stable, sampler.axial), known[:0]
    if loading.family or loading.refined:
        tests = sampler.along_axes(moduli, loading.keys.increments)
        tests = shortened(tests, stable, sampler.axial)
    if not (family := loading.family):
        return _of_material(pool, tests, known)
    members = members_for(family, max(_MEMBERS, count), loading.keys.seed, SURVEY + len(known))
    return _of_family(pool, tests, family, members)


def next_round(
    loading: Loading, solved: Solved, goal: float, watch: Watcher | None
) -> Paths | VariedPaths:
    """Return the paths solved so far, and those of the next round. Raises InputError.

    No paths are added when the budget is spent, or when no error estimate is above the `goal`. For
    a single material, `watch` is called with the interim model.
    """
    rows = rows_of_paths(solved.path)
    if set(map(len, rows)) != {loading.keys.increments}:
        raise InputError(
            f"{solved.file}: its paths do not have the study's {loading.keys.increments} "
            "increments. Solve the table of `equino-core sample`."
        )
    known, values = solved.load[np.array(rows)], solved.path_values()
    so_far = varied(loading.family, known, values)
    count = _next_end(loading, len(known), any(solved.composite.mixed)) - len(known)
    if not loading.adaptive or not count:
        return so_far
    candidates = _candidates(loading, solved, known, count)
    if not len(candidates.paths):
        return so_far
    from equino_core.adaptive.interim import InterimModel  # Numba loads slowly

    interim, estimate = InterimModel(solved, len(known)), np.empty(len(candidates.paths))
    for k, member in enumerate(candidates.members):
        own = candidates.member == k
        estimate[own] = interim.forecast(candidates.paths[own], member).estimate.max(axis=1)
    if watch and not loading.family:
        watch(interim)
    message = "With %d paths the largest error estimate is %.3g %%."
    log.info(message, len(known), 100 * estimate.max())
    if estimate.max() <= goal:
        return so_far
    chosen = candidates.worst(estimate, count)
    values = np.vstack([values, candidates.members[candidates.member[chosen]]])
    return varied(loading.family, np.concatenate([known, candidates.paths[chosen]]), values)
