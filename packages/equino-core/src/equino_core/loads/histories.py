"""Load histories: paths of several legs that load, unload, turn, hold and change their rate.

A leg is a line in the `straight_strain`, so J and λ₃ change linearly along it. The corners at which
a path turns are drawn from the range like the ends of an elastic cell's paths.
"""

from functools import cached_property

import numpy as np

from equino_core.loads.axes import paths_along_axes
from equino_core.loads.ranges import enclosing_thin
from equino_core.loads.sampling import SNAPSHOTS, SURVEY, TESTS, Sampler, hypercube, paths_from
from rve_contracts.histories import History
from rve_contracts.study.history_loading import HistoryLoading
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain, stretch_of
from rve_reduced.region import Region

TURN, UNLOAD, HOLD = range(3)
_TRAINING = ((TURN, TURN), (UNLOAD, TURN), (TURN, TURN), (HOLD, UNLOAD))
"""The legs after the first, for one path after another. Without viscosity a hold is a turn."""
_TESTING = ((TURN, TURN, TURN), (UNLOAD, TURN, TURN), (TURN, UNLOAD, TURN), (TURN, TURN, UNLOAD))
_SURVEY_PATHS = 40
_MARGIN = 0.1  # round the user's own states, as a share of their strain


class HistorySampler:
    """The sets of histories that `[loads]` asks for.

    >>> from rve_contracts.study import parse_study
    >>> resin = {"law": "von-mises", "E": 3000, "nu": 0.35, "yield_stress": 60}
    >>> sampler = HistorySampler(parse_study({"phases": {"resin": resin}}).loading)
    >>> len(sampler.snapshots()), sampler.snapshots()[0].F.shape, sampler.tests()[0].F.shape
    (20, (24, 3, 3), (32, 3, 3))
    """

    def __init__(self, loading: HistoryLoading) -> None:
        self.loading, self.loads = loading, loading.ranges
        self._axial = bool(self.loads.axial)

    @cached_property
    def region(self) -> Region:
        """The trained range."""
        states = Sampler(self.loads, self.loading.margins).covering_unsupervised(2000)[:, -1]
        return enclosing_thin(states, False, self._axial)

    def _unloaded(self, start: Floats, factor: float) -> Floats:
        """That strain times a factor, as far as the range allows."""
        end, loads = factor * start, self.loads
        if loads.axial:
            end[:3] += (np.clip(end[2], *np.subtract(loads.axial, 1)) - end[2]) * np.array(
                [-0.5, -0.5, 1]
            )
        volume, free = end[:3].sum(), 2 if loads.axial else 3
        bounds = min(loads.volume[0], 1) - 1, max(loads.volume[1], 1) - 1
        end[:free] += (np.clip(volume, *bounds) - volume) / free
        reach = self.region.reach(log_strain(stretch_of_straight(end, self._axial)))
        return end / max(1.0, 1.02 * float(reach))

    def _history(self, corners: Floats, legs: tuple[int, ...], rng: np.random.Generator) -> History:
        rates, t = self.loads.rates, np.arange(1, self.loading.steps + 1) / self.loading.steps
        start, strains, durations = np.zeros(6), [], list[float]()
        for kind, end in zip((TURN, *legs), corners, strict=True):
            if kind == UNLOAD:
                end = self._unloaded(start, rng.uniform(-1, 0.3))
            rate = np.exp(rng.uniform(*np.log(rates or (1, 1))))
            if kind == HOLD and rates:
                times = self.loading.times
                end, steps = start, np.geomspace(min(times) / 3, 3 * max(times), len(t))
            else:
                steps = np.full(len(t), np.linalg.norm(end - start) / rate / len(t) if rates else 1)
            strains.append(start + t[:, None] * (end - start))
            start, durations = end, [*durations, *steps]
        return History(stretch_of_straight(np.vstack(strains), self._axial), np.cumsum(durations))

    def _draw(self, count: int, stream: int, plans: tuple[tuple[int, ...], ...]) -> list[History]:
        """Four paths at a time, so that the first do not depend on how many are asked for."""
        histories, legs = list[History](), len(plans[0]) + 1
        for group in range(-(-count // len(plans))):
            own = 4 * (group + 1) + stream
            ends = paths_from(hypercube(len(plans) * legs, self.loads.seed, own), self.loads, 1)
            corners = straight_strain(ends[:, 0], self._axial).reshape(len(plans), legs, 6)
            rng = np.random.default_rng([self.loads.seed, own])
            histories += [self._history(*path, rng) for path in zip(corners, plans, strict=True)]
        return histories[:count]

    def pool(self, count: int) -> list[History]:
        """Up to so many of the paths that snapshots may come from."""
        return self._draw(count, SNAPSHOTS, _TRAINING)

    def along_axes(self) -> list[History]:
        """Cycles of the usual tests along the axes: each loads, unloads, and turns to another."""
        assert self.loading.rubber
        ends = paths_along_axes(self.loading, self.loading.rubber, 1)[:, 0]
        corners, rng = straight_strain(ends, self._axial), np.random.default_rng(self.loads.seed)
        legs = zip(corners, corners, rng.permutation(corners), strict=True)
        return [self._history(np.array(each), (UNLOAD, TURN), rng) for each in legs]

    def snapshots(self) -> list[History]:
        """The first `snapshot_paths` of the pool."""
        return self.pool(self.loads.snapshot_paths)

    def tests(self) -> list[History]:
        """Paths of their own, with a turn more."""
        return self._draw(self.loads.test_paths, TESTS, _TESTING)

    def survey(self) -> list[History]:
        """Paths that neither train nor test, on which to seek the largest error estimate."""
        return self._draw(_SURVEY_PATHS, SURVEY, _TESTING)


class OwnHistories(HistorySampler):
    """The same sets from the user's paths, of which up to a third are held out for the test."""

    def __init__(self, loading: HistoryLoading) -> None:
        super().__init__(loading)
        assert loading.own_histories
        strained = [h for h in loading.own_histories if np.abs(log_strain(h.F)).max() > 1e-9]
        order = np.random.default_rng(self.loads.seed).permutation(len(strained))
        held = min(self.loads.test_paths, len(order) // 3)
        self._tests = [strained[k] for k in order[:held]]
        self._others = [strained[k] for k in order[held:]]

    @cached_property
    def region(self) -> Region:
        assert self.loading.own_states is not None
        strain = log_strain(self.loading.own_states)
        strain = strain[np.argsort(-np.linalg.norm(strain, axis=1))[:: 1 + len(strain) // 20_000]]
        sideways = _MARGIN * np.abs(strain).max() * np.vstack([np.eye(6), -np.eye(6)])
        sideways[:, :3] -= sideways[:, :3].mean(axis=1, keepdims=True)
        states = stretch_of(np.vstack([(1 + _MARGIN) * strain, sideways]))
        return enclosing_thin(states, True, False)

    def pool(self, count: int) -> list[History]:
        return self._others[:count]

    def along_axes(self) -> list[History]:
        return []

    def tests(self) -> list[History]:
        return self._tests

    def survey(self) -> list[History]:
        return self._others[-_SURVEY_PATHS:]


def history_sampler_for(loading: HistoryLoading) -> HistorySampler:
    return (OwnHistories if loading.own_histories else HistorySampler)(loading)
