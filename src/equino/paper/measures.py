"""The columns of the study that an ordinary run does not have."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from equino.scoring import Scores, nmae, r2
from equino.timing import best_of
from equino_core import sampler
from equino_core.optimizers import Trainer
from equino_core.perceptrons import loss_value
from equino_core.physics import Physics
from homogenize import Model
from rve_contracts import hdf5
from rve_contracts.branches import Perceptron
from rve_contracts.composite import Composite
from rve_contracts.reduced import Sample
from rve_contracts.study import Study
from rve_contracts.tensors import MANDEL, Floats, green_strain


def papers_tangent(net: Perceptron, F: Floats) -> Floats:
    """∂P̄/∂Ē : ∂Ē/∂F̄ at stretches F (n, 3, 3). It lacks the terms of the rotation."""
    slopes = net.with_slopes(green_strain(F))[1].reshape(-1, 3, 3, 6)
    return np.einsum("niJe,nkK,eKL->niJkL", slopes, F, MANDEL)


def error_columns(model: Model, scores: Scores) -> dict[str, Any]:
    columns = scores.summary() | {
        "p": len(model.read("modes/stress_scales")),
        "q": len(model.read("sample/points")),
        "eps_Pq": 100 * float(model.read("training/history")[-1, 1]),
    }
    if isinstance(model.net, Perceptron):
        solved, states = scores.reference.solved, scores.reference.states
        pair = solved.mean_tangent[states], papers_tangent(model.net, solved.load[states])
        columns |= {"nmae_tangent_paper": nmae(*pair), "r2_tangent_paper": r2(*pair)}
    return columns


_seconds = partial(best_of, seconds=0.5, calls=1)


class Stopwatch:
    """s_QDEIM and s_hom on one set of modes. Neither depends on the nets' weights."""

    def __init__(self, basis: Path, study: Study, tests: Floats) -> None:
        with hdf5.read(basis, "basis") as file:
            composite = Composite.restore(file["cell"], basis)
            u, self._P = file["modes/fluctuation"][()], file["modes/stress"][()]
            self._scales = [file[f"modes/{name}_scales"][()] for name in ("fluctuation", "stress")]
        self._composite, self._u, self._strain = composite, u, green_strain(tests)
        paths = sampler(study).filtered_unsupervised(study.model.unsupervised_paths)
        self._states = paths.reshape(-1, 3, 3)

        trainer = self._trainer(np.arange(8), [1])
        a, b = (net.forward() for net in trainer.nets)
        loss_value(trainer.parts, trainer.load, a, b)  # compiles
        everywhere = self._physics(np.arange(len(self._P))).parts()
        self._full_loss = _seconds(lambda: loss_value(everywhere, trainer.load, a, b))
        coefficients, modes = np.ones((len(tests), b.shape[1])), self._P.reshape(-1, b.shape[1])

        def rebuild_and_average() -> None:
            for start in range(0, len(self._P), 512):
                field = modes[9 * start : 9 * start + 9 * 512] @ coefficients.T
                composite.shares[start : start + 512] @ field.reshape(-1, 9 * len(tests))

        self._rebuild = _seconds(rebuild_and_average)

    def _physics(self, points: Any) -> Physics:
        composite = self._composite
        points = points[np.argsort(composite.point_phase[points], kind="stable")]
        gradient = composite.quadrature.gradients_at(points, self._u)
        phase, weights = composite.point_phase[points], np.ones(len(points))
        sample = Sample(points, points, phase, weights, gradient, self._P[points])
        return Physics(sample, list(composite.materials.values()))

    def _trainer(self, points: Any, layers: Sequence[int]) -> Trainer:
        return Trainer(self._physics(points), self._states, self._scales, layers, 0)

    @torch.no_grad()
    def speed_ups(self, points: Any, layers: Sequence[int]) -> dict[str, float]:
        """The nets' own time counts on both sides of each ratio."""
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
