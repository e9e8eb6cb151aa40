"""The two speed-ups that the paper reports."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch

from equino_core.loss.residual import Residual
from equino_core.recipes.paper.optimizers import Trainer
from equino_core.recipes.paper.perceptrons import loss_value
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend.timing import best_of
from rve_mechanics.tensors import Floats, Integers, green_strain
from rve_reduced.files.basis import StoredBasis
from rve_reduced.sample import Sample

_seconds = partial(best_of, seconds=0.5, calls=1)


class Stopwatch:
    """Times the loss and the mean stress on the modes of a basis file.

    `states` (n, 3, 3) are those of training, and `tests` those whose mean stress is taken. The
    times do not depend on the nets' weights.
    """

    def __init__(self, basis: StrPath, states: Floats, tests: Floats) -> None:
        stored = StoredBasis(basis)
        self._composite = composite = stored.composite
        self._u, self._scales = stored.modes[0], stored.scales
        self._P = stored.modes[1].astype(np.float64, copy=False)
        self._states, self._strain = states, green_strain(tests)

        trainer = self._trainer(np.arange(8), [1])
        a, b = (net.forward() for net in trainer.nets)
        loss_value(trainer.parts, trainer.load, a, b)  # compiles
        everywhere = self._residual(np.arange(len(self._P))).parts()
        self._full_loss = _seconds(lambda: loss_value(everywhere, trainer.load, a, b))
        coefficients, modes = np.ones((len(tests), b.shape[1])), self._P.reshape(-1, b.shape[1])

        def rebuild_and_average() -> None:
            for start in range(0, len(self._P), 512):
                field = modes[9 * start : 9 * start + 9 * 512] @ coefficients.T
                composite.volume_fractions[start : start + 512] @ field.reshape(-1, 9 * len(tests))

        self._rebuild = _seconds(rebuild_and_average)

    def _residual(self, points: Integers) -> Residual:
        composite = self._composite
        points = points[np.argsort(composite.point_phase[points], kind="stable")]
        gradient = composite.quadrature.gradients_at(points, self._u)
        phase, weights = composite.point_phase[points], np.ones(len(points))
        sample = Sample(points, points, phase, weights, gradient, self._P[points])
        return Residual(sample, list(composite.materials.values()))

    def _trainer(self, points: Integers, layers: Sequence[int]) -> Trainer:
        return Trainer(self._residual(points), self._states, self._scales, layers, 0)

    @torch.no_grad()
    def speed_ups(self, points: Integers, layers: Sequence[int]) -> dict[str, float]:
        """`s_qdeim` and `s_hom`, for a loss at these `points` and perceptrons with these `layers`.

        The first is the time of the loss at all points over that at these. The second is the time
        to rebuild and average the stress fields over that with averaged modes. The nets' own time
        counts on both sides.
        """
        trainer = self._trainer(points, layers)
        nets = _seconds(lambda: [net.forward() for net in trainer.nets])
        a, b = (net.forward() for net in trainer.nets)
        sampled = _seconds(lambda: loss_value(trainer.parts, trainer.load, a, b))
        mean = self._composite.mean(self._P).reshape(9, -1).T
        averaged = trainer.nets[1].export().followed_by(mean)
        direct = _seconds(lambda: averaged(self._strain))
        return {
            "s_qdeim": (nets + self._full_loss) / (nets + sampled),
            "s_hom": (direct + self._rebuild) / direct,
        }
