"""Choose each next snapshot path where the error estimate is largest.

The choice rests on a draft of the default model: its bases on a few thousand of the points, and
the minimum of its loss with no net fitted. It depends on no key of `[model]` but the tolerance,
so a sweep over those keys solves nothing again.
"""

import logging
from dataclasses import dataclass

import numpy as np

from equino_core.bases import mixture
from equino_core.marching import Marcher
from equino_core.physics import Physics
from equino_core.points import Cloud, choose_points, draw
from equino_core.ranges import short_of
from equino_core.sampling import sampler, shortened
from equino_core.sizes import default_modes
from equino_core.snapshots import Patch, Snapshots
from rve_contracts.errors import InputError
from rve_contracts.estimate import Estimator
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings, Study
from rve_contracts.tables import rows_of_paths
from rve_contracts.tensors import Floats, Integers, log_strain

log = logging.getLogger(__name__)
_DRAFT_POINTS = 5000
_CANDIDATES = 96
MARGIN = 0.6
"""Steering stops at this share of the tolerance: it has seen few paths, and no net's error."""


def round_ends(budget: int) -> list[int]:
    """The number of solved paths after each round: 4, 6, 8, 10, 14, 20, 28, …"""
    ends = [min(4, budget)]
    while ends[-1] < budget:
        ends.append(min(budget, ends[-1] + 2 * max(1, round(0.18 * ends[-1]))))
    return ends


def _spread(strain: Floats, count: int) -> list[int]:
    """Each next strain is the farthest from the identity and from those before it."""
    distance, chosen = np.linalg.norm(strain, axis=1), list[int]()
    while len(chosen) < count and distance.max() > 1e-9:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(strain - strain[chosen[-1]], axis=1))
    return chosen


@dataclass(frozen=True)
class Forecast:
    """For each state of some paths: the error `estimate`, and the coefficients `b` of P."""

    estimate: Floats
    b: Floats


class Draft:
    """The draft model of the first `paths` of a solved file, on the integration `points`."""

    def __init__(self, solved: Solved, paths: int) -> None:
        composite, snapshots = solved.composite, Snapshots(solved, enriched=True, paths=paths)
        everywhere = np.ones(len(composite.shares))
        self.points: Integers = np.arange(len(everywhere))
        counts = everywhere
        if len(everywhere) > _DRAFT_POINTS:
            rng = np.random.default_rng(0)
            self.points, counts = draw(composite.point_phase, everywhere, _DRAFT_POINTS, rng)
        shares = counts * composite.shares[self.points]
        shares /= shares.sum()
        patch = Patch(snapshots, self.points)
        matrices = (X.reshape(9 * len(X), -1) for X in (patch.gradient(), patch.stress()))
        gradient, self.stress = (
            X @ mixture(X, shares, default_modes(paths)).modes for X in matrices
        )
        u, P = (X.reshape(len(shares), 3, 3, X.shape[1]) for X in (gradient, self.stress))
        materials = list(composite.materials.values())
        cloud = Cloud(shares, composite.point_phase[self.points], materials, P, u.__getitem__)
        sample, check = choose_points(cloud, ModelSettings())
        self._marcher = Marcher(Physics(sample, materials))
        self._estimator = Estimator(check, materials)

    def forecast(self, paths: Floats) -> Forecast:
        """A state where the loss has no minimum gets the estimate 1."""
        found = self._marcher.march(paths)
        a, b = (x.flatten(0, 1).numpy() for x in (found.a, found.b))
        estimate = self._estimator(paths.reshape(-1, 3, 3), a, b)
        reached = found.reached.numpy()
        return Forecast(np.where(reached, np.minimum(estimate.reshape(reached.shape), 1), 1), b)


def first_paths(study: Study) -> Floats:
    """The paths of the first round; all of them, unless the choice is adaptive."""
    source = sampler(study)
    if not study.adaptive:
        return source.snapshots()
    count = round_ends(study.loads.snapshot_paths)[0]
    return source.pool[_spread(log_strain(source.pool[:, -1]), count)]


def next_paths(study: Study, solved: Solved, margin: float = MARGIN) -> Floats:
    """The paths solved so far and those of the next round, if there is one.

    There is none when the budget is spent, or the estimates are below `margin` times the tolerance.
    """
    paths = rows_of_paths(solved.path)
    if {len(rows) for rows in paths} != {study.loads.increments}:
        raise InputError(
            f"{solved.file}: its paths do not have the study's {study.loads.increments} "
            "increments. Solve the table of `equino-core sample`."
        )
    known = solved.load[np.array(paths)]
    ends = [end for end in round_ends(study.loads.snapshot_paths) if end > len(known)]
    if not study.adaptive or not ends:
        return known
    # Most of the error lies far out, so the candidates are far apart, and new in each round.
    pool = sampler(study).pool
    pool = pool[np.random.default_rng(len(known)).permutation(len(pool))[:2500]]
    pool = shortened(pool, short_of(solved.limit))
    strain = log_strain(pool[:, -1])
    unsolved = np.linalg.norm(strain[:, None] - log_strain(known[:, -1]), axis=2).min(axis=1) > 1e-9
    if not unsolved.any():
        return known
    chosen = np.flatnonzero(unsolved)[_spread(strain[unsolved], _CANDIDATES)]
    candidates, strain = pool[chosen], strain[chosen]
    estimate = Draft(solved, len(known)).forecast(candidates).estimate.max(axis=1)
    log.info(
        "With %d paths the largest error estimate is %.3g %%.", len(known), 100 * estimate.max()
    )
    if estimate.max() <= margin * (study.model.tolerance or 0):
        return known
    picks: list[int] = []
    for _ in range(min(ends[0] - len(known), len(candidates))):
        picks.append(best := int(estimate.argmax()))
        # A solved path also mends its neighbours.
        apart = np.linalg.norm(strain - strain[best], axis=1) / np.linalg.norm(strain[best])
        estimate *= np.minimum(apart, 1) ** 2
        estimate[picks] = -1
    return np.concatenate([known, candidates[picks]])
