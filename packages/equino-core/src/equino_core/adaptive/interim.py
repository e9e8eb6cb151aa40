"""A cheap interim model, by which the next paths are chosen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equino_core.bases.mixed import sampled_snapshots
from equino_core.bases.sampled import SampledSnapshots
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.loss.members import SharedModes
from equino_core.loss.points import PointLoss
from equino_core.recipes.polynomial.bases import choose_points
from equino_core.recipes.polynomial.keys import FEWEST_MODES, default_modes
from rve_contracts.family import Values
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.chart import Chart
from rve_reduced.estimate import Estimator

_POINTS = 2000
_DECREASE = 0.02  # an estimate to one percent is enough to rank paths


@dataclass(frozen=True)
class Forecast:
    """For each state of some paths: the error `estimate`, and the coefficients `b` of P."""

    estimate: Floats
    b: Floats


class InterimModel:
    """The default recipe on the first `paths` of a solved file, with no net fitted.

    Its bases are on a few thousand of the integration points, and it minimizes the loss state by
    state. It depends on no key of `[model]`, so a sweep over those solves nothing again.

    Attributes:
        paths: the number that it is made from.
        points: the q integration points, which are the same for any number.
        stress: the modes of P there, (9 q, p).

    >>> from rve_contracts.solved import read_solved
    >>> model = InterimModel(read_solved("snapshots.h5"), paths=4)
    >>> model.forecast(np.diag([1.02, 1, 1])[None, None]).estimate.shape
    (1, 1)
    """

    def __init__(self, solved: Solved, paths: int, sampled: SampledSnapshots | None = None) -> None:
        sampled = sampled or sampled_snapshots(solved, _POINTS, 0, paths)
        # Fewer modes than the model will have: they cost their cube, and it is made many times.
        most = FEWEST_MODES if solved.composite.family else default_modes(3 * paths // 4)
        candidates = sampled.candidates(*sampled.modes(most, paths=paths))
        self.paths = paths
        self.points: Integers = sampled.points
        self.stress = candidates.stress.reshape(9 * len(self.points), -1)
        self._composite, samples = solved.composite, choose_points(candidates, ModelSettings())
        self._modes = SharedModes(*samples, solved.composite.laws, candidates.mean_strains)

    @classmethod
    def after(cls, solved: Solved, counts: Sequence[int]) -> Iterator["InterimModel"]:
        """The model of the first so many paths, for each of the `counts`, on one reading."""
        sampled = sampled_snapshots(solved, _POINTS, 0, max(counts))
        return (cls(solved, count, sampled) for count in counts)

    def _of(self, laws: Sequence[PhaseLaw]) -> tuple[PointLoss, Estimator]:
        return self._modes.loss(laws), self._modes.estimator(laws)

    @cached_property
    def _own(self) -> tuple[PointLoss, Estimator]:
        return self._of(self._composite.laws)

    def forecast(self, paths: Floats, values: Values = ()) -> Forecast:
        """For paths (n, steps, 3, 3), and in a family for the member with these `values`.

        A state where the loss has no minimum gets the estimate 1.
        """
        chart = Chart.around(paths[:, -1]) if any(self._composite.mixed) else None
        loss, estimator = self._of(self._composite.at(values).laws) if len(values) else self._own
        found = GaussNewton(loss, _DECREASE, chart).march(paths)
        a, b = (np.concatenate(x) for x in (found.a, found.b))
        estimate = estimator(paths.reshape(-1, 3, 3), a, b)
        reached = found.reached
        return Forecast(np.where(reached, np.minimum(estimate.reshape(reached.shape), 1), 1), b)


Watcher = Callable[[InterimModel], None]
