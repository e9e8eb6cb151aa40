"""The two branch nets of the recipe `paper`, and its loss."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from equino_core.loss.residual import SINGLE, Residual
from rve_reduced.perceptron import Perceptron


class Net:
    """A swish perceptron between fixed scalings of its inputs and outputs.

    Each of its `layers` is one matrix, whose last row is the bias.
    """

    def __init__(
        self, strain: Tensor, widths: Sequence[int], scales: Tensor, generator: torch.Generator
    ) -> None:
        self._centre, self._spread, self._scales = strain.mean(0), strain.std(0) + 1e-12, scales
        self._inputs = ((strain - self._centre) / self._spread).to(SINGLE)
        self.layers = []
        for inward, outward in pairwise((6, *widths, len(scales))):
            layer = torch.randn(inward + 1, outward, generator=generator, dtype=SINGLE)
            layer[-1] = 0
            self.layers.append(layer * (2 / (inward + outward)) ** 0.5)  # Glorot
        self.layers[-1].zero_()  # from ũ = 0 no point starts inverted

    def forward(self) -> Tensor:
        """The coefficients of the training states. Keeps each layer's `inputs` and `sums`."""
        self.inputs, self.sums = [self._inputs], list[Tensor]()
        for layer in self.layers:
            if self.sums:
                self.inputs.append(torch.nn.functional.silu(self.sums[-1]))
            self.sums.append(torch.addmm(layer[-1], self.inputs[-1], layer[:-1]))
        return self.sums[-1] * self._scales.to(SINGLE)

    def export(self) -> Perceptron:
        """The same function, with the scalings folded into the first and last layers."""
        layers = [layer.detach().double() for layer in self.layers]
        layers[0][:-1] /= self._spread[:, None]
        layers[0][-1] -= self._centre @ layers[0][:-1]
        layers[-1] *= self._scales
        return Perceptron(*(tuple(W[part].numpy() for W in layers) for part in (slice(-1), -1)))


def _residuals(
    parts: Sequence[Residual], load: Tensor, a: Tensor, b: Tensor
) -> Iterator[tuple[Residual, slice, Tensor, Tensor]]:
    """F and the residual over μ, in chunks of points and states that stay in the cache."""
    for part in parts:
        for rows in part.chunks(len(a)):
            F = part.deformation(load[rows], a[rows])
            residual = part.law("stress", F).flatten(0, 1)
            residual.addmm_(part.stress, b[rows].T, beta=1 / part.modulus, alpha=-1 / part.modulus)
            yield part, rows, F, residual


def _divisor(parts: Sequence[Residual], states: int) -> float:
    return 9 * sum(part.points for part in parts) * states


@torch.no_grad()
def loss_value(parts: Sequence[Residual], load: Tensor, a: Tensor, b: Tensor) -> float:
    """The mean square of the residual over states, points and components, in units of μ²."""
    squares = (r.view(-1) @ r.view(-1) for *_, r in _residuals(parts, load, a, b))
    return sum(map(float, squares)) / _divisor(parts, len(a))


@torch.no_grad()
def loss_and_gradient(
    parts: Sequence[Residual],
    load: Tensor,
    a: Tensor,
    b: Tensor,
    noise: torch.Generator | None = None,
) -> tuple[float, Tensor, Tensor]:
    """That loss, and its gradients by a and b.

    With `noise`, white noise takes the residual's place: the gradients then sample the
    Gauss–Newton matrix.
    """
    total, by_a, by_b = 0.0, torch.zeros_like(a), torch.zeros_like(b)
    for part, rows, F, residual in _residuals(parts, load, a, b):
        if noise is not None:
            residual.normal_(generator=noise)
        total += float(residual.view(-1) @ residual.view(-1))
        back_propagated = part.law("stress_increment", F, residual.view_as(F)).flatten(0, 1)
        by_a[rows].addmm_(back_propagated.T, part.gradient)
        by_b[rows].addmm_(residual.T, part.stress)
    count = _divisor(parts, len(a))
    factor = 2 / count / parts[0].modulus
    return total / count, by_a * factor, by_b * -factor
