"""Preconditioned conjugate gradients, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from rve_fem.linear.protocols import Inverse, NotConverged, NotPositive
from rve_mechanics.tensors import Floats

_MOST_ITERATIONS = 3000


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
