"""The branch net of the published method."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, green_strain


@dataclass(frozen=True, eq=False)
class Perceptron:
    """A multilayer perceptron: x ← swish(x W + b) in each layer but the last, which is linear."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    strain = staticmethod(green_strain)
    """The function that gives the net's input from F."""

    def __call__(self, x: Floats) -> Floats:
        """Return the outputs (n, outputs) at the strains x (n, 6)."""
        for W, b in zip(self.weights[:-1], self.biases, strict=False):
            z = x @ W + b
            x = z * (0.5 + 0.5 * np.tanh(z / 2))
        return x @ self.weights[-1] + self.biases[-1]

    def with_jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the outputs (n, outputs), and their derivatives (n, outputs, 6) by the inputs."""
        jacobian = np.tile(np.eye(6)[:, None, :], (1, len(x), 1))
        for W, b in zip(self.weights[:-1], self.biases, strict=False):
            z = x @ W + b
            sigmoid = 0.5 + 0.5 * np.tanh(z / 2)
            x = z * sigmoid
            jacobian = jacobian @ W * (sigmoid + x * (1 - sigmoid))
        W, b = self.weights[-1], self.biases[-1]
        return x @ W + b, (jacobian @ W).transpose(1, 2, 0)

    def followed_by(self, matrix: Floats) -> "Perceptron":
        """Return the net whose outputs are this net's times `matrix` (outputs, new outputs)."""
        weights = (*self.weights[:-1], self.weights[-1] @ matrix)
        biases = (*self.biases[:-1], self.biases[-1] @ matrix)
        return Perceptron(weights, biases)
