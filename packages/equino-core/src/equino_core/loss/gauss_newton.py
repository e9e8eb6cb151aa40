"""Minimize the loss state by state, marching along each unsupervised path.

b enters the residual linearly and is projected out. What is left is a small nonlinear
least-squares problem in a, for Gauss–Newton. Its matrix costs as much as thirty gradients, so a
path keeps it, with BFGS updates, until the iteration slows down.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from equino_core.loss.residual import Residual, tensor
from rve_contracts.frontend.progress import Advance, ignore
from rve_mechanics.tensors import MANDEL, Floats

_DECREASE = 1e-4  # stop when a step promises less than this fraction of the loss
_ITERATIONS = 16
_ROUNDS = 5


@dataclass(frozen=True)
class Minimizers:
    """a (paths, steps, r), b (paths, steps, p), and which of them were `reached`."""

    a: Tensor
    b: Tensor
    reached: Tensor


def _bfgs_step(
    gradient: Tensor, inverse: Tensor, history: list[tuple[Tensor, Tensor, Tensor]]
) -> Tensor:
    """−H g for each state, with H its `inverse` after the updates (s, y, 1/s·y)."""
    step, alphas = -gradient, []
    for s, y, rho in reversed(history):
        alphas.append(rho * (s * step).sum(1, keepdim=True))
        step = step - alphas[-1] * y
    step = (step[:, None] @ inverse)[:, 0]
    for (s, y, rho), alpha in zip(history, reversed(alphas), strict=True):
        step = step + (alpha - rho * (y * step).sum(1, keepdim=True)) * s
    return step


class GaussNewton:
    """Finds the a and b that minimize ‖r‖² at each state."""

    def __init__(self, residual: Residual) -> None:
        self.residual = residual
        self._weights = residual.weights / residual.modulus
        left, values, right = torch.linalg.svd(self._weights * residual.stress, full_matrices=False)
        seen = values > 1e-10 * values[0]
        self._span, self._to_b = left[:, seen].contiguous(), right[seen] / values[seen, None]
        self._precision = torch.float32 if residual.contrast < 1000 else torch.float64

    def _project(self, weighted: Tensor) -> tuple[Tensor, Tensor]:
        """The residual (9 q, states) that the best b leaves, and that b (states, p)."""
        along = self._span.T @ weighted
        return torch.addmm(weighted, self._span, along, alpha=-1), along.T @ self._to_b

    def _evaluate(self, load: Tensor, a: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The loss (states,), infinite where a point inverts, half its gradient, and b."""
        residual = self.residual
        F = residual.deformation(load, a)
        remainder, b = self._project(residual.law("stress", F).flatten(0, 1).mul_(self._weights))
        back_propagated = residual.law(
            "stress_increment", F, (remainder * self._weights).view_as(F)
        ).flatten(0, 1)
        loss = remainder.square().sum(0).nan_to_num(torch.inf, torch.inf)
        return loss, back_propagated.T @ residual.gradient, b

    def _inverse_hessians(self, load: Tensor, a: Tensor) -> Tensor:
        """The inverses (states, r, r) of the Gauss–Newton matrices."""
        residual, q, r = self.residual, self.residual.points, a.shape[1]
        dtype = self._precision
        modes = residual.gradient.view(9, q, r).transpose(0, 1).to(dtype).contiguous()
        span = self._span.view(9, q, -1).transpose(0, 1).flatten(0, 1).T.to(dtype).contiguous()
        F, units = residual.deformation(load, a), torch.eye(9, dtype=torch.float64)
        columns = [
            residual.law("stress_increment", F, unit.view(9, 1, 1).expand_as(F)) for unit in units
        ]
        A = torch.stack(columns, dim=1).flatten(0, 1).mul_(self._weights[:q])
        H = a.new_empty((len(a), r, r))
        for state, tangent in enumerate(A.to(dtype).permute(2, 1, 0)):
            J = (tangent.reshape(q, 9, 9) @ modes).flatten(0, 1)
            along = span @ J
            H[state] = J.T @ J - along.T @ along
        H = H.nan_to_num(0, 0, 0)
        H.diagonal(dim1=1, dim2=2).mul_(1 + 30 * torch.finfo(dtype).eps).add_(1e-30)
        factor, failed = torch.linalg.cholesky_ex(H)
        factor[failed > 0] = torch.diag_embed(H[failed > 0].diagonal(0, 1, 2).abs().sqrt())
        return torch.cholesky_inverse(factor)

    def _descend(self, load: Tensor, a: Tensor, inverse: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """BFGS steps for all the states at once: a, b, and which have converged."""
        loss, gradient, b = self._evaluate(load, a)
        floor = 1e-22 * self.residual.contrast**2 * self.residual.points
        a, length = a.clone(), torch.ones_like(loss)
        history: list[tuple[Tensor, Tensor, Tensor]] = []
        for iteration in range(_ITERATIONS + 1):
            step = _bfgs_step(gradient, inverse, history)
            done = loss.isfinite() & (-(step * gradient).sum(1) <= _DECREASE * loss + floor)
            busy = torch.nonzero(~done & loss.isfinite())[:, 0]
            if not len(busy) or iteration == _ITERATIONS:
                break
            step = step[busy] * length[busy, None]
            new_loss, new_gradient, new_b = self._evaluate(load[busy], a[busy] + step)
            better = new_loss < loss[busy]
            length[busy] = torch.where(better, (2 * length[busy]).clamp(max=1), length[busy] / 4)
            moved, s, y = busy[better], torch.zeros_like(a), torch.zeros_like(a)
            s[moved], y[moved] = step[better], new_gradient[better] - gradient[moved]
            curvature = (s * y).sum(1, keepdim=True)
            history.append((s, y, torch.where(curvature > 0, 1 / curvature, 0)))
            a, gradient = a + s, gradient + y
            b[moved], loss[moved] = new_b[better], new_loss[better]
        return a, b, done

    def _solve(self, load: Tensor, a: Tensor, inverse: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Descend, with new matrices for the states that lag. Updates `inverse` in place."""
        a, b, done = self._descend(load, a, inverse)
        for _ in range(_ROUNDS):
            if done.all():
                break
            slow = ~done
            inverse[slow] = self._inverse_hessians(load[slow], a[slow])
            a[slow], b[slow], done[slow] = self._descend(load[slow], a[slow], inverse[slow])
        return a, b, done

    def at_rest(self) -> tuple[Tensor, Tensor]:
        """∂a/∂U (6, r) and ∂b/∂U (6, p) at the identity, from the linearized loss."""
        residual, r = self.residual, self.residual.gradient.shape[1]
        directions = torch.cat(
            [residual.gradient, tensor(MANDEL).view(6, 9).T.repeat_interleave(residual.points, 0)],
            1,
        ).view(9, residual.points, r + 6)
        rest = tensor(torch.eye(3)).view(9, 1, 1).expand_as(directions)
        remainder, b = self._project(
            residual.law("stress_increment", rest, directions).flatten(0, 1) * self._weights
        )
        sensitivity = -(torch.linalg.pinv(remainder[:, :r], rtol=1e-12) @ remainder[:, r:]).T
        return sensitivity, b[r:] + sensitivity @ b[:r]

    def march(self, paths: Floats, advance: Advance = ignore) -> Minimizers:
        """The minimizers along paths (paths, steps, 3, 3) of stretches, each from the identity."""
        sensitivity, _ = self.at_rest()
        identity = tensor(torch.eye(3))
        start = self._inverse_hessians(identity[None], sensitivity[:1] * 0)
        parts = []
        for loads in tensor(paths).split(max(1, min(128, 80_000 // self.residual.points))):
            count, steps = loads.shape[:2]
            linear = torch.einsum("psij,kij,kr->psr", loads - identity, tensor(MANDEL), sensitivity)
            a, b = torch.zeros_like(linear), loads.new_zeros(count, steps, self._to_b.shape[1])
            reached = torch.zeros(count, steps, dtype=torch.bool)
            inverse, alive = start.repeat(count, 1, 1), torch.arange(count)
            for k in range(steps):
                load = loads[alive, k]
                guess = self._guess(load, a[alive, :k], linear[alive, : k + 1])
                a[alive, k], b[alive, k], done = self._solve(load, guess, inverse)
                alive, inverse = alive[done], inverse[done]
                reached[alive, k] = True
                if not len(alive):
                    break
            parts.append((a, b, reached))
            advance(count)
        return Minimizers(*(torch.cat(part) for part in zip(*parts, strict=True)))

    def _guess(self, load: Tensor, a: Tensor, linear: Tensor) -> Tensor:
        """The linear response, plus its defect extrapolated over equal steps if that is valid."""
        k = a.shape[1]
        if not k:
            guess, fallback = linear[:, 0], 0 * linear[:, 0]
        else:
            steps = torch.arange(1, k + 1, dtype=a.dtype)[:, None]
            curvature = (a - linear[:, :k]) / steps**2
            ahead = 2 * curvature[:, -1] - curvature[:, -2] if k > 1 else curvature[:, -1]
            guess, fallback = linear[:, k] + (k + 1) ** 2 * ahead, a[:, -1]
        valid = (
            self.residual.law("stress", self.residual.deformation(load, guess))
            .sum((0, 1))
            .isfinite()
        )
        return torch.where(valid[:, None], guess, fallback)
