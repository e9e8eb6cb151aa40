"""A cheap interim model, by which the next paths are chosen."""

from dataclasses import dataclass

import numpy as np

from equino_core.bases.pod import mode_coefficients
from equino_core.bases.points import CandidatePoints, draw
from equino_core.bases.snapshots import Patch, Snapshots
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.loss.residual import Residual
from equino_core.recipes.polynomial.bases import choose_points
from equino_core.recipes.polynomial.keys import default_modes
from rve_contracts.files.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.reduced.estimate import Estimator
from rve_mechanics.tensors import Floats, Integers

_POINTS = 5000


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
        points: the q integration points.
        stress: the modes of P there, (9 q, p).

    >>> from rve_contracts.solved import read_solved
    >>> model = InterimModel(read_solved("snapshots.h5"), paths=4)
    >>> model.forecast(np.diag([1.02, 1, 1])[None, None]).estimate.shape
    (1, 1)
    """

    def __init__(self, solved: Solved, paths: int) -> None:
        composite, snapshots = solved.composite, Snapshots(solved, enriched=True, paths=paths)
        everywhere = np.ones(len(composite.volume_fractions))
        self.points: Integers = np.arange(len(everywhere))
        counts = everywhere
        if len(everywhere) > _POINTS:
            rng = np.random.default_rng(0)
            self.points, counts = draw(composite.point_phase, everywhere, _POINTS, rng)
        volumes = counts * composite.volume_fractions[self.points]
        volumes /= volumes.sum()
        patch = Patch(snapshots, self.points)
        matrices = (X.reshape(9 * len(X), -1) for X in (patch.gradient(), patch.stress()))
        gradient, self.stress = (
            X @ mode_coefficients(X, volumes, default_modes(paths)).modes for X in matrices
        )
        u, P = (X.reshape(len(volumes), 3, 3, X.shape[1]) for X in (gradient, self.stress))
        materials = list(composite.materials.values())
        candidates = CandidatePoints(
            volumes, composite.point_phase[self.points], materials, P, u.__getitem__
        )
        sample, check = choose_points(candidates, ModelSettings())
        self._minimizer = GaussNewton(Residual(sample, materials))
        self._estimator = Estimator(check, materials)

    def forecast(self, paths: Floats) -> Forecast:
        """For paths (n, steps, 3, 3). A state where the loss has no minimum gets the estimate 1."""
        found = self._minimizer.march(paths)
        a, b = (x.flatten(0, 1).numpy() for x in (found.a, found.b))
        estimate = self._estimator(paths.reshape(-1, 3, 3), a, b)
        reached = found.reached.numpy()
        return Forecast(np.where(reached, np.minimum(estimate.reshape(reached.shape), 1), 1), b)
