"""Preconditioned Krylov methods that solve for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from rve_fem.linear.protocols import Solution, Tolerance
from rve_fem.problem import NotConverged, NotPositive
from rve_mechanics.tensors import Floats

Map = Callable[[Floats], Floats]
"""A matrix, as the function that multiplies each row of an array (k, size) by it."""

_MOST_ITERATIONS = 3000
_MOST_MINRES_ITERATIONS = 10_000


def _dots(a: Floats, b: Floats) -> Floats:
    """Return the dot products of corresponding rows, as a column (k, 1)."""
    return np.einsum("ij,ij->i", a, b)[:, None]


def conjugate_gradients(
    times: Map, precondition: Map, B: Floats, absolute: float, relative: Tolerance
) -> Solution:
    """Solve K X = B for the rows of B (k, size), where `times` applies K.

    A row is finished when the energy norm of its error, as the preconditioner estimates it, is
    within the `absolute` or the `relative` tolerance. Raises NotPositive or NotConverged.
    """
    X, R = np.zeros_like(B), B.copy()
    direction = precondition(R)
    rho = _dots(R, direction)
    goal = np.maximum(absolute**2, np.reshape(relative, (-1, 1)) ** 2 * np.abs(rho))
    for _ in range(_MOST_ITERATIONS):
        active = ~(np.abs(rho) <= goal)
        if not active.any():
            return X, R
        image = times(direction)
        curvature = np.where(active, _dots(direction, image), 1.0)
        if not (curvature > 0).all():
            raise NotPositive
        step = np.where(active, rho / curvature, 0.0)
        X += step * direction
        image *= step
        R -= image
        Z = precondition(R)
        rho, before = _dots(R, Z), rho
        direction *= rho / np.where(active, before, np.inf)
        direction += Z
    raise NotConverged


def minres(
    times: Map, precondition: Map, B: Floats, absolute: float, relative: Tolerance
) -> Floats:
    """Solve K X = B for the rows of B (k, size) by MINRES, which allows an indefinite K.

    A row is finished when its residual, in the norm of the preconditioner, is within the `absolute`
    or the `relative` tolerance. Raises NotConverged, or NotPositive if the preconditioner is not
    positive definite.
    """

    def normalized(V: Floats) -> tuple[Floats, Floats, Floats]:
        Z = precondition(V)
        squares = _dots(V, Z)
        if (squares < -1e-6 * np.sqrt(_dots(V, V) * _dots(Z, Z))).any():
            raise NotPositive
        norm = np.sqrt(np.maximum(squares, 0))
        inverse = 1 / np.where(norm > 0, norm, np.inf)
        return V * inverse, Z * inverse, norm

    V, Z, residual = normalized(B)
    goal = np.maximum(absolute, np.reshape(relative, (-1, 1)) * residual)
    X, last_V, step, last_step = (np.zeros_like(B) for _ in range(4))
    beta = sin = last_sin = np.zeros_like(residual)
    cos = last_cos = np.ones_like(residual)
    for _ in range(_MOST_MINRES_ITERATIONS):
        active = ~(np.abs(residual) <= goal)
        if not active.any():
            return X
        # The Lanczos process gives the next column (beta, alpha, next_beta) of a tridiagonal
        # matrix, and Givens rotations keep that matrix triangular.
        image = times(Z)
        alpha = _dots(image, Z)
        next_V, next_Z, next_beta = normalized(image - alpha * V - beta * last_V)
        diagonal = cos * alpha - last_cos * sin * beta
        above, pivot = sin * alpha + last_cos * cos * beta, np.hypot(diagonal, next_beta) + 1e-300
        step, last_step = (Z - last_sin * beta * last_step - above * step) / pivot, step
        cos, sin, last_cos, last_sin = diagonal / pivot, next_beta / pivot, cos, sin
        X += np.where(active, cos * residual, 0) * step
        residual, step = np.where(active, -sin * residual, residual), step * active
        V, last_V, Z, beta = next_V, V, next_Z, next_beta
    raise NotConverged
