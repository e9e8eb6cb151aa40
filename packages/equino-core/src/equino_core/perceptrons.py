"""The two branch nets of the recipe `paper`, and its loss."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from equino_core.physics import Physics
from rve_contracts.branches import Perceptron


class Net:
    """A swish perceptron between fixed scalings of its inputs and outputs.

    Each of its `layers` is one matrix, whose last row is the bias.
    """

    def __init__(
        self, strain: Tensor, widths: Sequence[int], scales: Tensor, generator: torch.Generator
    ) -> None:
        self._centre, self._spread, self._scales = strain.mean(0), strain.std(0) + 1e-12, scales
        self._inputs = (strain - self._centre) / self._spread
        self.layers = []
        for inward, outward in pairwise((6, *widths, len(scales))):
            layer = torch.randn(inward + 1, outward, generator=generator, dtype=torch.float64)
            layer[-1] = 0
            self.layers.append(layer * (2 / (inward + outward)) ** 0.5)  # Glorot
        self.layers[-1].zero_()  # from ũ = 0 no point starts inverted

    def forward(self) -> Tensor:
        """The coefficients of the training states. Keeps each layer's `inputs` and `sums`."""
        self.inputs, self.sums = [self._inputs], []
        for layer in self.layers:
            if self.sums:
                self.inputs.append(torch.nn.functional.silu(self.sums[-1]))
            self.sums.append(torch.addmm(layer[-1], self.inputs[-1], layer[:-1]))
        return self.sums[-1] * self._scales

    def export(self) -> Perceptron:
        """The same function, with the scalings folded into the first and last layers."""
        layers = [layer.detach().clone() for layer in self.layers]
        layers[0][:-1] /= self._spread[:, None]
        layers[0][-1] -= self._centre @ layers[0][:-1]
        layers[-1] *= self._scales
        return Perceptron(*(tuple(W[part].numpy() for W in layers) for part in (slice(-1), -1)))


@torch.no_grad()
def loss_and_gradient(
    physics: Physics, load: Tensor, a: Tensor, b: Tensor, noise: torch.Generator | None = None
) -> tuple[float, Tensor, Tensor]:
    """The mean square of the residual over states, points and components, and its gradients.

    States go through in chunks, so that the full-field loss fits in memory too. With `noise`,
    white noise takes the residual's place: the gradients then sample the Gauss–Newton matrix.
    """
    total, by_a, by_b = 0.0, torch.empty_like(a), torch.empty_like(b)
    for rows in physics.chunks(len(a)):
        F = physics.deformation(load[rows], a[rows])
        residual = physics.law("stress", F).flatten(0, 1)
        residual.addmm_(physics.stress, b[rows].T, alpha=-1)
        if noise is not None:
            residual.normal_(std=physics.modulus, generator=noise)
        total += float(residual.view(-1) @ residual.view(-1))
        pull = physics.law("change", F, residual.view_as(F)).flatten(0, 1)
        by_a[rows], by_b[rows] = pull.T @ physics.gradient, residual.T @ physics.stress
    count = 9 * physics.points * len(a) * physics.modulus**2
    return total / count, by_a * (2 / count), by_b * (-2 / count)
