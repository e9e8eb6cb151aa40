"""The optimizers of the recipe `paper`: full-batch Adam, and then full-batch L-BFGS."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from equino_core.loss.points import PointLoss
from equino_core.recipes.paper.loss import BatchLoss
from equino_core.recipes.paper.perceptron import SINGLE, Net
from rve_contracts.errors import ConvergenceError
from rve_contracts.frontend.progress import Advance
from rve_mechanics.tensors import Floats
from rve_reduced.files.basis import StoredBasis

_LEARNING_RATE = 1e-3
_ROUND = 100  # steps between two records, and between two rescalings of L-BFGS
_SETTLED = 0.015  # training stops when a round lowers the loss by less than this fraction
_DAMPING = 1e-4


def _inverse_root(samples: Tensor) -> Tensor:
    """Return a matrix L with L Lᵀ = M⁻¹, for the damped second moments M of the samples (n, k)."""
    values, vectors = torch.linalg.eigh(samples.double().T @ samples.double() / len(samples))
    return (vectors * (values.clamp(min=0) + _DAMPING * values.mean() + 1e-60).rsqrt()).to(SINGLE)


class Trainer:
    """Trains the perceptrons of ũ and of P on the modes of a basis file.

    Args:
        basis: the basis file.
        states: the training stretches, (n, 3, 3).
        widths: the widths of the hidden layers.
        seed: the seed of the initial weights.

    Attributes:
        nets: the net of a, and the net of b.
        layers: the layers of both nets.
        history: a row for every hundredth step, with its number and its
            `PointLoss.relative_residuals`.
    """

    def __init__(
        self, basis: StoredBasis, states: Floats, widths: Sequence[int], seed: int
    ) -> None:
        sample, laws = basis.sample, list(basis.materials.values())
        self._terms, self._loss = PointLoss(sample, laws), BatchLoss(sample, laws, states)
        self._states, self._generator = states, torch.Generator().manual_seed(seed)
        self.nets = [Net(states, widths, scales, self._generator) for scales in basis.scales]
        self.layers = [layer.requires_grad_() for net in self.nets for layer in net.layers]
        self.history: list[list[float]] = []
        self._steps = 0

    def loss(self) -> tuple[float, Sequence[Tensor]]:
        """Return the loss, and its gradient by each layer."""
        a, b = (net.forward() for net in self.nets)
        loss, *by_outputs = self._loss(a, b)
        return loss, torch.autograd.grad((a, b), self.layers, by_outputs)

    def _record(self, steps: int, advance: Advance) -> None:
        """Count these further `steps`, and add a row to the `history`."""
        self._steps += steps
        a, b = (net.forward().detach().double().numpy() for net in self.nets)
        self.history.append([self._steps, *self._terms.relative_residuals(self._states, a, b)])
        advance(steps)

    def adam(self, steps: int, advance: Advance) -> None:
        """Take so many steps of Adam.

        A step that inverts a point is undone, and the learning rate is halved.
        """
        self._record(0, advance)
        optimizer = torch.optim.Adam(self.layers, _LEARNING_RATE)
        weights = [layer.detach() for layer in self.layers]
        saved = [layer.clone() for layer in weights]
        for step in range(steps + 1):
            loss, gradients = self.loss()
            valid = math.isfinite(loss)
            sources, targets = (weights, saved) if valid else (saved, weights)
            for k, layer in enumerate(self.layers):
                layer.grad = gradients[k]
                targets[k].copy_(sources[k])
            if step and (step % _ROUND == 0 or step == steps):
                self._record(step - self._steps, advance)
            if not valid:
                optimizer.param_groups[0]["lr"] /= 2
            elif step < steps:
                optimizer.step()

    def _scalings(self) -> list[tuple[Tensor, Tensor]]:
        """Return for each layer the matrices that whiten its inputs and its back-propagated noise.

        Together they are a Kronecker-factored approximation to the inverse root of the Gauss–Newton
        matrix.
        """
        a, b = (net.forward() for net in self.nets)
        _, *by_outputs = self._loss(a, b, noise=self._generator)
        sums = [z for net in self.nets for z in net.sums]
        inputs = [x.detach() for net in self.nets for x in net.inputs]
        gain, scalings = math.sqrt(9 * self._terms.points / 2) * len(a), []
        for x, noise in zip(inputs, torch.autograd.grad((a, b), sums, by_outputs), strict=True):
            left = _inverse_root(torch.nn.functional.pad(x, (0, 1), value=1.0))
            right = _inverse_root(noise * gain) if noise.any() else torch.eye(noise.shape[1])
            scalings.append((left, right.to(SINGLE)))
        return scalings

    def _lbfgs_round(self, steps: int) -> float:
        """Run L-BFGS in whitened variables, and return the final loss divided by the initial one.

        Neighbouring units are nearly collinear, so L-BFGS converges very slowly in the raw weights.
        It therefore optimizes Z, where a layer is W + L Z Rᵀ with its scalings L and R.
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

        def closure() -> float:
            parts = zip(self.layers, origins, Z.split(sizes), scalings, strict=True)
            for layer, origin, z, (L, R) in parts:
                layer.detach().copy_(origin + unit * L @ z.view_as(origin) @ R.T)
            loss, gradients = self.loss()
            pairs = zip(gradients, scalings, strict=True)
            Z.grad = torch.cat([(L.T @ g @ R).flatten() for g, (L, R) in pairs]) / unit
            if math.isfinite(loss):
                return loss / first
            Z.grad.zero_()
            return 1e3  # a point has inverted; a finite value makes the line search back off

        torch.optim.LBFGS(
            [Z], max_iter=steps, max_eval=3 * steps + 10, tolerance_grad=0, tolerance_change=1e-9,
            history_size=30, line_search_fn="strong_wolfe",
        ).step(closure)  # fmt: skip
        return closure()

    def lbfgs(self, steps: int, advance: Advance) -> None:
        """Take up to so many steps of L-BFGS, and stop early when the loss has settled."""
        for count in np.diff([*range(0, steps, _ROUND), steps]).tolist():
            remaining = self._lbfgs_round(count)
            self._record(count, advance)
            if remaining > 1 - _SETTLED:
                break
