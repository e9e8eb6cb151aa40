"""The loss of the recipe `paper`, summed over all the training states at once.

It is the mean of ((∂Ψ/∂F(U + ∇Φᵤ a) − Φ_P b) / μ)² over states, points and components, where μ is
the least shear modulus. Training is in single precision, which is twice as fast as double and far
finer than the error of the perceptrons.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import Floats
from rve_reduced.sample import Sample

_PART = 128  # points whose modes fit in the processor's cache


class BatchLoss:
    """The loss at the points of a `sample`, for the stretches `states` (n, 3, 3)."""

    def __init__(self, sample: Sample, laws: Sequence[ElasticLaw], states: Floats) -> None:
        q, self._U = len(sample.points), states.astype(np.float32)
        groups = np.array_split(np.arange(q), -(-q // _PART))
        self._parts = [PointLoss(sample.subset(k).in_precision(np.float32), laws) for k in groups]
        self._count, self._modulus = 9 * q * len(states), self._parts[0].modulus

    @torch.no_grad()
    def __call__(
        self, a: Tensor, b: Tensor, gradients: bool = True, noise: torch.Generator | None = None
    ) -> tuple[float, Tensor, Tensor]:
        """Return the loss for a (n, r) and b (n, p), and its gradients by a and by b.

        Without `gradients` those two are zero. With `noise`, white noise replaces the residual. The
        gradients are then random samples whose covariance is the Gauss–Newton matrix.
        """
        total, by_a, by_b = 0.0, torch.zeros_like(a), torch.zeros_like(b)
        for part in self._parts:
            of_a, of_b = torch.from_numpy(part.gradient), torch.from_numpy(part.stress)
            ones = np.ones(part.points)
            for rows in part.chunks(len(a)):
                fields = self._U[rows], (of_a @ a[rows].T).numpy(), ones
                residual = torch.from_numpy(part.law("stress", *fields))
                residual.addmm_(of_b, b[rows].T, beta=1 / self._modulus, alpha=-1 / self._modulus)
                if noise is not None:
                    residual.normal_(generator=noise)
                total += float(residual.view(-1) @ residual.view(-1))
                if gradients:
                    by_H = part.law("stress_increment", *fields, residual.numpy())
                    by_a[rows].addmm_(torch.from_numpy(by_H).T, of_a)
                    by_b[rows].addmm_(residual.T, of_b)
        factor = 2 / self._count / self._modulus
        return total / self._count, by_a * factor, by_b * -factor
