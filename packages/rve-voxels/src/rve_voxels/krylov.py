"""Conjugate gradients that work in place, and in single precision, on the fields of an image."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from rve_fem.problem import NotConverged, NotPositive
from rve_mechanics.tensors import Floats, Reals
from rve_mechanics.threads import ThreadPool
from rve_voxels.vectors import add, aligned, dot, in_parts, step_and_turn

Map = Callable[[Reals, Reals], None]
"""A matrix, as a function that writes its product with the first vector into the second."""
_MOST_ITERATIONS = 30_000


def _least_ritz_value(alphas: list[float], betas: list[float]) -> float:
    """Return the least eigenvalue of the Lanczos matrix. It tends to that of M⁻¹K from above."""
    alpha, beta = np.array(alphas), np.array(betas[:-1])
    diagonal, beside = 1 / alpha + np.append(0, beta / alpha[:-1]), np.sqrt(beta) / alpha[:-1]
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class ConjugateGradients:
    """Solves K x = b, where `times` applies K and `inverse` applies the preconditioner M⁻¹.

    The energy norm of the error is at most √(r · M⁻¹r / λ), where λ is the least eigenvalue of
    M⁻¹K. If the phases differ much, λ is small, and the residual alone understates the error.

    Attributes:
        least: the estimate of λ, from the solves since it was last set.
        iterations: the number of iterations of all solves so far.
        soft_direction: the direction in which K had no stiffness, after NotPositive was raised.
    """

    def __init__(self, size: int, dtype: Any, times: Map, inverse: Map, pool: ThreadPool) -> None:
        self._times, self._inverse, self._pool = times, inverse, pool
        self._x, self._r, self._p, self._image = (aligned([size], dtype) for _ in range(4))
        self.least, self.iterations = 1.0, 0
        self.soft_direction: Floats | None = None
        self._most_gain = 1e-4 if dtype == np.float32 else 1e-9  # on the residual, in one solve
        self._singular = 1e-6 if dtype == np.float32 else 1e-10  # a smaller λ counts as zero

    def start(self, b: Floats) -> float:
        """Take a right-hand side, and return the bound on the energy norm of its solution."""
        self._scale = max(float(b.max()), -float(b.min()), 1e-300)
        np.divide(b, self._scale, out=self._r, casting="same_kind")
        self._inverse(self._r, self._p)
        self._rho = max(dot(self._pool, self._r, self._p), 0.0)
        return float(self._scale * np.sqrt(self._rho / self.least))

    def subtract_solution(self, target: Floats, goal: float, relative: float = 0.0) -> None:
        """Solve for the right-hand side that `start` took, and subtract x from the `target`.

        The error of x is within the `goal`, or within `relative` times the bound from `start`. The
        solve stops sooner if its precision is used up. Raises NotPositive or NotConverged.
        """
        x, r, p, image, pool = self._x, self._r, self._p, self._image, self._pool
        rho = length = self._rho  # the length is p · M p
        alphas, betas = list[float](), list[float]()
        enough = max(relative, self._most_gain) ** 2 * rho
        in_parts(pool, np.ndarray.fill, [x], 0)
        while rho > enough:
            self._times(p, image)
            curvature = dot(pool, p, image)
            if len(alphas) > _MOST_ITERATIONS or not np.isfinite(curvature):
                raise NotConverged
            if curvature <= self._singular * length:
                self.soft_direction = p.astype(np.float64)
                raise NotPositive
            alphas.append(rho / curvature)
            in_parts(pool, add, [r, image], -alphas[-1])
            self._inverse(r, image)
            before, rho = rho, max(dot(pool, r, image), 0.0)
            betas.append(rho / before)
            in_parts(pool, step_and_turn, [x, p, image], alphas[-1], betas[-1])
            length = rho + betas[-1] ** 2 * length
            self.iterations += 1
            if rho <= max(enough, self.least * (goal / self._scale) ** 2):
                self.least = min(self.least, _least_ritz_value(alphas, betas))
                enough = max(enough, self.least * (goal / self._scale) ** 2)
        in_parts(pool, add, [target, x], -self._scale)
