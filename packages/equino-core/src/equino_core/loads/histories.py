"""Load histories: paths of several legs that load, unload, turn, hold, and vary in rate.

A leg is a straight line in the `straight_strain`, so J and λ₃ change linearly along it. The corners
between the legs are drawn from the range in the same way as the ends of an elastic cell's paths.
"""

from functools import cached_property

import numpy as np

from equino_core.loads.bounded import clip_axial
from equino_core.loads.ranges import enclosing_thin
from equino_core.loads.sampling import SNAPSHOTS, SURVEY, TESTS, Sampler, hypercube, paths_from
from rve_contracts.histories import History
from rve_contracts.study.history_loading import HistoryLoading
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain, stretch_of
from rve_reduced.region import Region

TURN, UNLOAD, HOLD = range(3)
_TRAINING = ((TURN, TURN), (UNLOAD, TURN), (TURN, TURN), (HOLD, UNLOAD))
"""The kinds of the legs after the first, for four paths. Without viscosity, a hold is a turn."""
_TESTING = ((TURN, TURN, TURN), (UNLOAD, TURN, TURN), (TURN, UNLOAD, TURN), (TURN, TURN, UNLOAD))
_SURVEY_PATHS = 40
_MARGIN = 0.1  # around the user's own states, as a fraction of their strain


class HistorySampler:
    """The source of the load histories that `[loads]` asks for.

    >>> from rve_contracts.study import parse_study
    >>> resin = {"law": "von-mises", "E": 3000, "nu": 0.35, "yield_stress": 60}
    >>> sampler = HistorySampler(parse_study({"phases": {"resin": resin}}).loading)
    >>> len(sampler.pool(20)), sampler.pool(20)[0].F.shape, sampler.tests()[0].F.shape
    (20, (24, 3, 3), (32, 3, 3))
    """

    def __init__(self, loading: HistoryLoading) -> None:
        self.loading, self.loads = loading, loading.ranges
        self._axial, self._box = bool(self.loads.axial), Sampler(self.loads, loading.margins)

    @cached_property
    def region(self) -> Region:
        """The range of strains that the histories cover."""
        return enclosing_thin(self._box.covering_unsupervised(2000)[:, -1], False, self._axial)

    def _unloaded(self, start: Floats, factor: float) -> Floats:
        """Return the strain `start` times `factor`, brought back into the range if necessary."""
        end, loads = factor * start, self.loads
        if loads.axial:
            clip_axial(end, loads.axial)
        volume, free = end[:3].sum(), 2 if loads.axial else 3
        bounds = min(loads.volume[0], 1) - 1, max(loads.volume[1], 1) - 1
        end[:free] += (np.clip(volume, *bounds) - volume) / free
        reach = self.region.reach(log_strain(stretch_of_straight(end, self._axial)))
        return end / max(1.0, 1.02 * float(reach))

    def _history(self, corners: Floats, legs: tuple[int, ...], rng: np.random.Generator) -> History:
        """Return the history through the `corners`. `legs` has the kinds of its later legs."""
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
        """Draw histories four at a time, so that the first ones do not depend on the `count`."""
        histories, legs = list[History](), len(plans[0]) + 1
        for group in range(-(-count // len(plans))):
            own = 4 * (group + 1) + stream
            ends = paths_from(hypercube(len(plans) * legs, self.loads.seed, own), self.loads, 1)
            corners = straight_strain(ends[:, 0], self._axial).reshape(len(plans), legs, 6)
            rng = np.random.default_rng([self.loads.seed, own])
            histories += [self._history(*path, rng) for path in zip(corners, plans, strict=True)]
        return histories[:count]

    def pool(self, count: int) -> list[History]:
        """Return up to `count` of the histories that snapshots are chosen from."""
        return self._draw(count, SNAPSHOTS, _TRAINING)

    def along_axes(self) -> list[History]:
        """Return cycles that load along an axis, unload, and turn to another axis."""
        assert self.loading.rubber
        ends = self._box.along_axes(self.loading.rubber, 1)[:, 0]
        corners, rng = straight_strain(ends, self._axial), np.random.default_rng(self.loads.seed)
        legs = zip(corners, corners, rng.permutation(corners), strict=True)
        return [self._history(np.array(each), (UNLOAD, TURN), rng) for each in legs]

    def tests(self) -> list[History]:
        """Return the histories that score the model. They have one leg more than the snapshots."""
        return self._draw(self.loads.test_paths, TESTS, _TESTING)

    def survey(self) -> list[History]:
        """Return histories for seeking the largest error estimate. They neither train nor test."""
        return self._draw(_SURVEY_PATHS, SURVEY, _TESTING)


class OwnHistories(HistorySampler):
    """The histories of the user's own table. Up to a third of them are held out for the test."""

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
        """The range of the user's states, with a margin of a tenth."""
        assert self.loading.own_states is not None
        strain = log_strain(self.loading.own_states)
        strain = strain[np.argsort(-np.linalg.norm(strain, axis=1))[:: 1 + len(strain) // 20_000]]
        sideways = _MARGIN * np.abs(strain).max() * np.vstack([np.eye(6), -np.eye(6)])
        sideways[:, :3] -= sideways[:, :3].mean(axis=1, keepdims=True)
        states = stretch_of(np.vstack([(1 + _MARGIN) * strain, sideways]))
        return enclosing_thin(states, True, False)

    def pool(self, count: int) -> list[History]:
        """Return up to `count` of the histories that are not held out."""
        return self._others[:count]

    def along_axes(self) -> list[History]:
        """Return no tests along the axes, because they may lie outside the user's range."""
        return []

    def tests(self) -> list[History]:
        """Return the histories that are held out."""
        return self._tests

    def survey(self) -> list[History]:
        """Return the last histories of the pool, which are the least likely to be solved."""
        return self._others[-_SURVEY_PATHS:]


def history_sampler_for(loading: HistoryLoading) -> HistorySampler:
    """Return the source of the user's own histories if there are any, or else of random ones."""
    return (OwnHistories if loading.own_histories else HistorySampler)(loading)
