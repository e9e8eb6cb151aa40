"""Conjugate gradients on the fields of an image, in place."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from rve_fem.linear import NotConverged, NotPositive
from rve_mechanics.tensors import Floats, Reals
from rve_voxels.team import Team, aligned

Map = Callable[[Reals, Reals], None]
_MOST_ITERATIONS = 30_000


class Indefinite(NotPositive):
    """The tangent has no stiffness along the `direction`."""

    def __init__(self, direction: Floats) -> None:
        self.direction = direction


def _least_ritz_value(alphas: list[float], betas: list[float]) -> float:
    """The least eigenvalue of Lanczos's matrix, which tends to that of M⁻¹K from above."""
    alpha, beta = np.array(alphas), np.array(betas[:-1])
    diagonal, beside = 1 / alpha + np.append(0, beta / alpha[:-1]), np.sqrt(beta) / alpha[:-1]
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class ConjugateGradients:
    """Solves K x = b. `times(p, out)` applies K, and `inverse(r, out)` the preconditioner M⁻¹.

    The energy norm of the error is at most √(r · M⁻¹r / λ), with the least eigenvalue λ of M⁻¹K.
    Where phases differ much, λ is small, and the residual alone would promise too much.

    Attributes:
        least: the estimate of λ, from the solves since it was last set.
        iterations: of all solves so far.
    """

    def __init__(self, size: int, precision: Any, times: Map, inverse: Map, team: Team) -> None:
        self._times, self._inverse, self._team = times, inverse, team
        self._x, self._r, self._p, self._image = (aligned([size], precision) for _ in range(4))
        self.least, self.iterations = 1.0, 0
        self._reach = 1e-4 if precision == np.float32 else 1e-9  # of one solve
        self._singular = 1e-6 if precision == np.float32 else 1e-10  # an eigenvalue of M⁻¹K

    def start(self, b: Floats) -> float:
        """Take a right-hand side, and return the bound on the energy norm of its solution."""
        self._scale = max(float(b.max()), -float(b.min()), 1e-300)
        np.divide(b, self._scale, out=self._r, casting="same_kind")
        self._inverse(self._r, self._p)
        self._rho = max(self._team.dot(self._r, self._p), 0.0)
        return float(self._scale * np.sqrt(self._rho / self.least))

    def add_solution(self, to: Floats, factor: float, goal: float, relative: float = 0.0) -> None:
        """to += factor x, with an error of x within the `goal`, or `relative` to the first bound.

        It stops sooner where its precision is spent. Raises Indefinite or NotConverged.
        """
        x, r, p, image, team = self._x, self._r, self._p, self._image, self._team
        rho, alphas, betas = self._rho, list[float](), list[float]()
        enough, length = max(relative, self._reach) ** 2 * rho, rho  # the length is p · M p
        team.fill(x, 0)
        while rho > enough:
            if len(alphas) > _MOST_ITERATIONS:
                raise NotConverged
            self._times(p, image)
            if not (curvature := team.dot(p, image)) > self._singular * length:
                raise Indefinite(p.astype(np.float64)) if np.isfinite(curvature) else NotConverged
            alphas.append(rho / curvature)
            team.add(r, -alphas[-1], image)
            self._inverse(r, image)
            before, rho = rho, max(team.dot(r, image), 0.0)
            betas.append(rho / before)
            team.turn(x, alphas[-1], p, betas[-1], image)
            length, self.iterations = rho + betas[-1] ** 2 * length, self.iterations + 1
            if rho <= max(enough, self.least * (goal / self._scale) ** 2):
                self.least = min(self.least, _least_ritz_value(alphas, betas))
                enough = max(enough, self.least * (goal / self._scale) ** 2)
        team.add(to, factor * self._scale, x)
