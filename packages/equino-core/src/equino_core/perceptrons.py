"""The recipe `paper`: two perceptrons of Ē, trained by full-batch Adam and then L-BFGS."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from equino_core.physics import Physics, tensor
from rve_contracts.branches import Perceptron
from rve_contracts.errors import ConvergenceError
from rve_contracts.progress import Advance
from rve_contracts.tensors import Floats, green_strain

LAYERS = (64, 64)
ADAM_STEPS = 1000
LBFGS_STEPS = 6000
_RECORD_EVERY = 50


class Net(torch.nn.Module):
    """A swish perceptron between fixed linear maps of its inputs and outputs."""

    def __init__(
        self, strain: Tensor, layers: Sequence[int], outputs: Tensor, seed: torch.Generator
    ) -> None:
        super().__init__()
        self.centre, self.spread, self.outputs = strain.mean(0), strain.std(0) + 1e-12, outputs
        self.weights, self.biases = torch.nn.ParameterList(), torch.nn.ParameterList()
        for inward, outward in pairwise((6, *layers, len(outputs))):
            W = torch.randn(inward, outward, generator=seed, dtype=torch.float64)
            self.weights.append(W * (2 / (inward + outward)) ** 0.5)
            self.biases.append(W.new_zeros(outward))
        # From ũ = 0 no point starts inverted.
        torch.nn.init.zeros_(self.weights[-1])

    def forward(self, strain: Tensor) -> Tensor:
        x = (strain - self.centre) / self.spread
        *hidden, (last, offset) = zip(self.weights, self.biases, strict=True)
        for W, b in hidden:
            x = torch.nn.functional.silu(torch.addmm(b, x, W))
        return torch.addmm(offset @ self.outputs, x, last @ self.outputs)

    def export(self) -> Perceptron:
        """The same function, with the fixed maps folded into the first and last layers."""
        weights, biases = ([p.detach() for p in group] for group in (self.weights, self.biases))
        weights[0] = weights[0] / self.spread[:, None]
        biases[0] = biases[0] - self.centre @ weights[0]
        net = Perceptron(tuple(W.numpy() for W in weights), tuple(b.numpy() for b in biases))
        return net.followed_by(self.outputs.numpy())


def loss_and_gradient(
    physics: Physics, load: Tensor, a: Tensor, b: Tensor
) -> tuple[float, Tensor, Tensor]:
    """The mean square of the residual over states, points and components, and its gradients.

    States go through in chunks, so that the full-field loss fits in memory too.
    """
    total, by_a, by_b = 0.0, torch.empty_like(a), torch.empty_like(b)
    step = max(1, 100_000 // physics.points)
    for rows in (slice(start, start + step) for start in range(0, len(a), step)):
        F = physics.deformation(load[rows], a[rows])
        residual = physics.law("stress", F).flatten(0, 1).addmm_(physics.stress, b[rows].T, alpha=-1)
        total += float(residual.view(-1) @ residual.view(-1))
        by_a[rows] = physics.law("change", F, residual.view_as(F)).flatten(0, 1).T @ physics.gradient
        by_b[rows] = residual.T @ physics.stress
    count = 9 * physics.points * len(a)
    return total / count, by_a * (2 / count), by_b * (-2 / count)


@dataclass(frozen=True)
class Fit:
    """The nets, and rows of (step, ε_Pq, ε_Pq of each of the nine components), as fractions."""

    fluctuation: Perceptron
    stress: Perceptron
    history: Floats


def fit_perceptrons(
    physics: Physics,
    states: Floats,
    scales: tuple[Floats, Floats],
    layers: Sequence[int],
    steps: tuple[int, int],
    seed: int,
    advance: Advance,
) -> Fit:
    """Train on the stretches `states` (n, 3, 3). `scales` are the coefficients' typical sizes."""
    raise NotImplementedError
