"""Measure the two speed-ups that the paper reports."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch

from equino_core.recipes.paper.loss import BatchLoss
from equino_core.recipes.paper.perceptron import Net
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend.timing import best_of
from rve_mechanics.tensors import Floats, Integers, green_strain
from rve_reduced.files.basis import StoredBasis
from rve_reduced.sample import Sample

_seconds = partial(best_of, seconds=0.5, calls=1)


class Stopwatch:
    """Times the loss and the mean stress on the modes of a basis file. It needs PyTorch.

    The times do not depend on the weights of the nets, so nothing is trained.

    Args:
        basis: the basis file.
        states: the training states at which the loss is timed, (n, 3, 3).
        tests: the states at which the mean stress is timed, (k, 3, 3).
    """

    def __init__(self, basis: StrPath, states: Floats, tests: Floats) -> None:
        stored = StoredBasis(basis)
        self._composite = composite = stored.composite
        self._u, self._scales = stored.modes[0], stored.scales
        self._P = stored.modes[1].astype(np.float64, copy=False)
        self._states, self._strain = states, green_strain(tests)
        self._loss_at(np.arange(8))()  # compiles the laws
        self._full_loss = _seconds(self._loss_at(np.arange(len(self._P))))
        modes = self._P.reshape(-1, self._P.shape[-1])
        coefficients = np.ones((len(tests), modes.shape[1]))

        def rebuild_and_average() -> None:
            for start in range(0, len(self._P), 512):
                field = modes[9 * start : 9 * start + 9 * 512] @ coefficients.T
                composite.volume_fractions[start : start + 512] @ field.reshape(-1, 9 * len(tests))

        self._rebuild = _seconds(rebuild_and_average)

    def _loss_at(self, points: Integers) -> Callable[[], object]:
        """Return a function that evaluates the loss at these points, without the nets."""
        composite = self._composite
        points = points[np.argsort(composite.point_phase[points], kind="stable")]
        gradient = composite.quadrature.gradients_at(points, self._u)
        phase, weights = composite.point_phase[points], np.ones(len(points))
        sample = Sample(points, points, phase, weights, gradient, self._P[points])
        loss = BatchLoss(sample, list(composite.materials.values()), self._states)
        a, b = (torch.zeros(len(self._states), len(scales)) for scales in self._scales)
        return partial(loss, a, b, gradients=False)

    @torch.no_grad()
    def speed_ups(self, points: Integers, layers: Sequence[int]) -> dict[str, float]:
        """Return the speed-ups for a loss at these `points` and perceptrons with these `layers`.

        `s_qdeim` is the time of the loss at all the points, divided by the time at these. `s_hom`
        is the time to rebuild and average the stress fields, divided by the time with averaged
        modes. The time of the nets counts on both sides of each ratio.
        """
        nets = [Net(self._states, layers, scales, torch.Generator()) for scales in self._scales]
        forward = _seconds(lambda: [net.forward() for net in nets])
        mean = self._composite.mean(self._P).reshape(9, -1).T
        averaged = nets[1].export().followed_by(mean)
        direct = _seconds(lambda: averaged(self._strain))
        return {
            "s_qdeim": (forward + self._full_loss) / (forward + _seconds(self._loss_at(points))),
            "s_hom": (direct + self._rebuild) / direct,
        }
