"""The columns of the study that an ordinary run does not have."""

from typing import Any

import numpy as np

from equino.metrics.scoring import Scores, nmae, r2
from homogenize import Model
from rve_mechanics.tensors import MANDEL, Floats, green_strain
from rve_reduced.perceptron import Perceptron


def papers_tangent(net: Perceptron, F: Floats) -> Floats:
    """Return ∂P̄/∂Ē : ∂Ē/∂F̄ at stretches F (n, 3, 3). It lacks the terms of the rotation."""
    jacobian = net.with_jacobian(green_strain(F))[1].reshape(-1, 3, 3, 6)
    return np.einsum("niJe,nkK,eKL->niJkL", jacobian, F, MANDEL)


def error_columns(model: Model, scores: Scores) -> dict[str, Any]:
    """Return the sizes and the errors of a model, by the names of the study's columns."""
    columns = scores.summary() | {
        "p": len(model.stored.scales[1]),
        "q": len(model.stored.sample_points),
        "eps_Pq": 100 * float(model.training.history[-1, 1]),
    }
    if isinstance(model.net, Perceptron):
        solved, states = scores.reference.solved, scores.reference.states
        pair = solved.mean_tangent[states], papers_tangent(model.net, solved.load[states])
        columns |= {"nmae_tangent_paper": nmae(*pair), "r2_tangent_paper": r2(*pair)}
    return columns
