"""A cheap interim model, whose error estimate chooses the next snapshot paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from equino_core.bases.mixed import sampled_snapshots
from equino_core.bases.sampled import SampledSnapshots
from equino_core.loss.gauss_newton import ROUGH, GaussNewton
from equino_core.loss.problem import ReducedProblem
from equino_core.recipes.polynomial.bases import choose_points
from equino_core.recipes.polynomial.keys import FEWEST_MODES, default_modes
from rve_contracts.family import Values
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.chart import Chart

_POINTS = 2000


@dataclass(frozen=True)
class Forecast:
    """The answer of an interim model along n paths.

    Attributes:
        estimate: the error estimate, (n, steps). It is at most 1.
        b: the coefficients of the stress modes, (n × steps, p).
    """

    estimate: Floats
    b: Floats


class InterimModel:
    """The default recipe on the first `paths` of a solved file, without fitted nets.

    The bases live on a few thousand of the integration points, and the loss is minimized state by
    state. The model depends on no key of `[model]`, so changing those keys never changes which
    paths are solved.

    Attributes:
        paths: the number of paths that the model is made from.
        points: the q integration points, which are the same for any number of paths.
        stress: the modes of P at those points, (9 q, p).

    >>> from rve_contracts.solved import read_solved
    >>> model = InterimModel(read_solved("snapshots.h5"), paths=4)
    >>> model.forecast(np.diag([1.02, 1, 1])[None, None]).estimate.shape
    (1, 1)
    """

    def __init__(self, solved: Solved, paths: int, sampled: SampledSnapshots | None = None) -> None:
        sampled = sampled or sampled_snapshots(solved, _POINTS, 0, paths)
        # The cost grows with the cube of the modes, so there are fewer than in the final model.
        most = FEWEST_MODES if solved.composite.family else default_modes(3 * paths // 4)
        bases, laws = sampled.bases(most, paths=paths), solved.composite.laws
        self.paths, self._composite = paths, solved.composite
        self.points: Integers = sampled.points
        self.stress = bases.stress_values[: len(self.points)].reshape(9 * len(self.points), -1)
        sample, check = choose_points(bases, ModelSettings())
        self._problem = ReducedProblem(sample, check, bases.mean_strains, laws, laws)

    @classmethod
    def after(cls, solved: Solved, counts: Sequence[int]) -> Iterator["InterimModel"]:
        """Return a model for each number of paths in `counts`. The file is read only once."""
        sampled = sampled_snapshots(solved, _POINTS, 0, max(counts))
        return (cls(solved, count, sampled) for count in counts)

    def forecast(self, paths: Floats, values: Values = ()) -> Forecast:
        """Minimize the loss along `paths` (n, steps, 3, 3), and estimate the error.

        In a family, `values` are the constants of the member. A state at which no minimum is found
        gets the estimate 1.
        """
        problem = self._problem
        if len(values):
            problem = replace(problem, laws=self._composite.at(values).laws)
        chart = Chart.around(paths[:, -1]) if any(self._composite.mixed) else None
        minima = GaussNewton(problem.loss, chart, ROUGH).minimize(paths)
        return Forecast(np.minimum(problem.estimate_at(minima), 1), np.concatenate(minima.b))
