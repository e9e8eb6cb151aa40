"""Preconditioned Krylov methods, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from rve_fem.linear.protocols import Inverse, NotConverged, NotPositive
from rve_mechanics.tensors import Floats

_MOST_ITERATIONS = 3000
_MOST_MINRES_ITERATIONS = 10_000


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    inverse: Inverse,
    R: Floats,
    absolute: float | Floats = 0.0,
    relative: float | Floats = 0.0,
) -> tuple[Floats, Floats]:
    """X and the residuals R − KX, for all rows of R (k, size) at once. `times` applies K.

    A row is done when the energy norm of its error, as the inverse sees it, is within either
    tolerance. Raises NotPositive or NotConverged.
    """
    X, R = np.zeros_like(R), R.copy()
    direction = inverse.solve(R)
    rho = _dots(R, direction)
    goal = np.maximum(absolute**2, relative**2 * np.abs(rho))
    for _ in range(_MOST_ITERATIONS):
        active = ~(np.abs(rho) <= goal)
        if not active.any():
            return X, R
        image = times(direction)
        curvature = np.where(active, _dots(direction, image), 1.0)
        if not (curvature > 0).all():
            raise NotPositive
        step = np.where(active, rho / curvature, 0.0)[:, None]
        X += step * direction
        image *= step
        R -= image
        Z = inverse.solve(R)
        rho, before = _dots(R, Z), rho
        direction *= (rho / np.where(active, before, np.inf))[:, None]
        direction += Z
    raise NotConverged


def minimal_residuals(
    times: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    R: Floats,
    absolute: float | Floats = 0.0,
    relative: float | Floats = 0.0,
) -> Floats:
    """MINRES: X with KX = R for all rows of R (k, size) at once, where K may be indefinite.

    A row is done when its residual is within either tolerance, in the norm of the positive
    definite preconditioner. Raises NotPositive if that is not, or NotConverged.
    """

    def normalized(V: Floats) -> tuple[Floats, Floats, Floats]:
        Z = precondition(V)
        squares = _dots(V, Z)[:, None]
        if (squares < -1e-6 * np.sqrt(_dots(V, V) * _dots(Z, Z))[:, None]).any():
            raise NotPositive
        norm = np.sqrt(np.maximum(squares, 0))
        inverse = 1 / np.where(norm > 0, norm, np.inf)
        return V * inverse, Z * inverse, norm

    V, Z, residual = normalized(R)
    goal = np.maximum(absolute, relative * residual[:, 0])[:, None]
    X, last_V, step, last_step = (np.zeros_like(R) for _ in range(4))
    beta, sin, last_sin = (np.zeros_like(residual) for _ in range(3))
    cos = last_cos = np.ones_like(residual)
    for _ in range(_MOST_MINRES_ITERATIONS):
        active = ~(np.abs(residual) <= goal)
        if not active.any():
            return X
        # Lanczos gives the next column (beta, alpha, next_beta) of a tridiagonal matrix, and
        # Givens's rotations keep that triangular.
        image = times(Z)
        alpha = _dots(image, Z)[:, None]
        next_V, next_Z, next_beta = normalized(image - alpha * V - beta * last_V)
        diagonal = cos * alpha - last_cos * sin * beta
        above, pivot = sin * alpha + last_cos * cos * beta, np.hypot(diagonal, next_beta) + 1e-300
        step, last_step = (Z - last_sin * beta * last_step - above * step) / pivot, step
        cos, sin, last_cos, last_sin = diagonal / pivot, next_beta / pivot, cos, sin
        X += np.where(active, cos * residual, 0) * step
        residual, step = np.where(active, -sin * residual, residual), step * active
        V, last_V, Z, beta = next_V, V, next_Z, next_beta
    raise NotConverged
