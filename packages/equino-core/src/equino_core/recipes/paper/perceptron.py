"""A branch net of the recipe `paper` while it is trained."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from rve_mechanics.tensors import Floats, green_strain
from rve_reduced.perceptron import Perceptron

SINGLE = torch.float32


class Net:
    """A perceptron with swish activations, between fixed scalings of its inputs and outputs.

    Args:
        states: the training stretches (n, 3, 3). The inputs are their Green strains, standardized.
        widths: the widths of the hidden layers.
        scales: the typical size of each output.
        generator: the source of the initial weights.

    Attributes:
        layers: one matrix for each layer, whose last row is the bias.
        inputs: the inputs of each layer in the last call of `forward`.
        sums: the outputs of each layer in that call, before the activation.
    """

    def __init__(
        self, states: Floats, widths: Sequence[int], scales: Floats, generator: torch.Generator
    ) -> None:
        strain, self._scales = torch.tensor(green_strain(states)), torch.tensor(scales)
        self._centre, self._spread = strain.mean(0), strain.std(0) + 1e-12
        self._inputs = ((strain - self._centre) / self._spread).to(SINGLE)
        self.layers = []
        for inward, outward in pairwise((6, *widths, len(scales))):
            layer = torch.randn(inward + 1, outward, generator=generator, dtype=SINGLE)
            layer[-1] = 0
            self.layers.append(layer * (2 / (inward + outward)) ** 0.5)  # Glorot's initialization
        self.layers[-1].zero_()  # with ũ = 0, no point starts inverted

    def forward(self) -> Tensor:
        """Return the coefficients (n, outputs) at the training states."""
        self.inputs, self.sums = [self._inputs], list[Tensor]()
        for layer in self.layers:
            if self.sums:
                self.inputs.append(torch.nn.functional.silu(self.sums[-1]))
            self.sums.append(torch.addmm(layer[-1], self.inputs[-1], layer[:-1]))
        return self.sums[-1] * self._scales.to(SINGLE)

    def export(self) -> Perceptron:
        """Return this net for NumPy, with the scalings folded into the first and last layers."""
        layers = [layer.detach().double() for layer in self.layers]
        layers[0][:-1] /= self._spread[:, None]
        layers[0][-1] -= self._centre @ layers[0][:-1]
        layers[-1] *= self._scales
        return Perceptron(*(tuple(W[part].numpy() for W in layers) for part in (slice(-1), -1)))
