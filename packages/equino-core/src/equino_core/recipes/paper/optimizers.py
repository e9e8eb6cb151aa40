"""The training of the recipe `paper`: full-batch Adam, then full-batch L-BFGS."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from equino_core.loss.residual import SINGLE, Residual, relative_residuals, tensor
from equino_core.recipes.paper.perceptrons import Net, loss_and_gradient
from rve_contracts.errors import ConvergenceError
from rve_contracts.frontend.progress import Advance
from rve_mechanics.tensors import Floats, green_strain

_LEARNING_RATE = 1e-3
_ROUND = 100  # steps between two records, and between two rescalings of L-BFGS
_SETTLED = 0.015  # the least gain of a round, as a fraction of the loss
_DAMPING = 1e-4


def _inverse_root(samples: Tensor) -> Tensor:
    """M^(−1/2) for the damped second moments M of samples (n, k)."""
    values, vectors = torch.linalg.eigh(samples.double().T @ samples.double() / len(samples))
    return (vectors * (values.clamp(min=0) + _DAMPING * values.mean() + 1e-60).rsqrt()).to(SINGLE)


class Trainer:
    """Trains the nets of ũ and P on the stretches `states` (n, 3, 3).

    `scales` are the typical sizes of their coefficients. `history` gains rows of the step and
    `relative_residuals`.
    """

    def __init__(
        self,
        residual: Residual,
        states: Floats,
        scales: Sequence[Floats],
        widths: Sequence[int],
        seed: int,
    ) -> None:
        self.residual, self.parts, self.load = residual, residual.parts(), tensor(states).to(SINGLE)
        self._generator = torch.Generator().manual_seed(seed)
        strain = tensor(green_strain(states))
        self.nets = [Net(strain, widths, tensor(scale), self._generator) for scale in scales]
        self.layers = [layer.requires_grad_() for net in self.nets for layer in net.layers]
        self.history: list[list[float]] = []
        self._steps = 0

    def loss(self) -> tuple[float, Sequence[Tensor]]:
        """The loss, and its gradient by each layer."""
        a, b = (net.forward() for net in self.nets)
        loss, *by_outputs = loss_and_gradient(self.parts, self.load, a, b)
        return loss, torch.autograd.grad((a, b), self.layers, by_outputs)

    def _record(self, steps: int, advance: Advance) -> None:
        self._steps += steps
        a, b = (net.forward().double() for net in self.nets)
        self.history.append(
            [self._steps, *relative_residuals(self.residual, self.load.double(), a, b)]
        )
        advance(steps)

    def adam(self, steps: int, advance: Advance) -> None:
        """A step that inverts a point is taken back, and the rate halved."""
        self._record(0, advance)
        optimizer = torch.optim.Adam(self.layers, _LEARNING_RATE)
        sound = [layer.detach().clone() for layer in self.layers]
        for step in range(steps + 1):
            loss, gradients = self.loss()
            valid = math.isfinite(loss)
            for layer, copy, gradient in zip(self.layers, sound, gradients, strict=True):
                layer.grad = gradient
                (copy if valid else layer.detach()).copy_(layer.detach() if valid else copy)
            if step and (step % _ROUND == 0 or step == steps):
                self._record(step - self._steps, advance)
            if not valid:
                optimizer.param_groups[0]["lr"] /= 2
            elif step < steps:
                optimizer.step()

    def _scalings(self) -> list[tuple[Tensor, Tensor]]:
        """For each layer, the matrices that whiten its inputs and its back-propagated noise."""
        a, b = (net.forward() for net in self.nets)
        _, *by_outputs = loss_and_gradient(self.parts, self.load, a, b, self._generator)
        back_propagated = torch.autograd.grad(
            (a, b), [z for net in self.nets for z in net.sums], by_outputs
        )
        inputs = [x.detach() for net in self.nets for x in net.inputs]
        gain = math.sqrt(9 * self.residual.points / 2) * len(a)
        return [
            (
                _inverse_root(torch.nn.functional.pad(x, (0, 1), value=1.0)),
                _inverse_root(noise * gain)
                if noise.any()
                else torch.eye(noise.shape[1], dtype=SINGLE),
            )
            for x, noise in zip(inputs, back_propagated, strict=True)
        ]

    def _lbfgs_round(self, steps: int) -> float:
        """L-BFGS on Z, with each layer at W + L Z Rᵀ. Returns the loss over that at the start.

        Neighbouring units are nearly collinear, and in the raw weights L-BFGS crawls.
        """
        scalings, origins = self._scalings(), [layer.detach().clone() for layer in self.layers]
        first = self.loss()[0]
        if not math.isfinite(first):
            raise ConvergenceError(
                "training diverged. Narrow the loads, or try another model.seed."
            )
        if first < 1e-14:
            return 1.0
        sizes, unit = [origin.numel() for origin in origins], math.sqrt(first)
        Z = torch.zeros(sum(sizes), dtype=SINGLE)

        def place() -> None:
            parts = zip(self.layers, origins, Z.split(sizes), scalings, strict=True)
            for layer, origin, z, (L, R) in parts:
                layer.detach().copy_(origin + unit * L @ z.view_as(origin) @ R.T)

        def closure() -> float:
            place()
            loss, gradients = self.loss()
            pairs = zip(gradients, scalings, strict=True)
            Z.grad = torch.cat([(L.T @ g @ R).flatten() for g, (L, R) in pairs]) / unit
            if math.isfinite(loss):
                return loss / first
            Z.grad.zero_()
            return 1e3  # a point has inverted: finite, so that the line search backs off

        torch.optim.LBFGS(
            [Z], max_iter=steps, max_eval=3 * steps + 10, tolerance_grad=0, tolerance_change=1e-9,
            history_size=30, line_search_fn="strong_wolfe",
        ).step(closure)  # fmt: skip
        return closure()

    def lbfgs(self, steps: int, advance: Advance) -> None:
        """Up to `steps` steps, or until the loss settles."""
        for count in np.diff([*range(0, steps, _ROUND), steps]).tolist():
            remaining = self._lbfgs_round(count)
            self._record(count, advance)
            if remaining > 1 - _SETTLED:
                break
