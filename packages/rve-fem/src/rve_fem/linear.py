"""Linear solves with the tangent: conjugate gradients, on a factorization or on multigrid."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from rve_contracts.composite import Composite
from rve_contracts.limits import factorizes_well
from rve_contracts.tensors import Floats
from rve_fem import pardiso
from rve_fem.factors import Inverse, factorization
from rve_fem.system import System

_MOST_ITERATIONS = 3000
_ROUGH = 0.05
_PROBE = 1e-5


class NotPositive(Exception):
    """The tangent is not positive definite."""


class NotConverged(Exception):
    """Conjugate gradients ran out of iterations."""


class Constrained:
    """An inverse on the vectors normal to the orthonormal rows C (k, size).

    The few dense constraints stay out of the sparse matrix, by way of their Schur complement.
    """

    def __init__(self, inverse: Inverse, C: Floats) -> None:
        self._inverse, self._C = inverse, C

    def update(self, K: sparse.bsr_array) -> bool:
        if not self._inverse.update(K):
            return False
        images = self._inverse.solve(self._C)
        self._reactions = np.linalg.solve(images @ self._C.T, images)
        return True

    def solve(self, B: Floats) -> Floats:
        X = self._inverse.solve(B - B @ self._C.T @ self._C)
        return X - X @ self._C.T @ self._reactions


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


class Direct:
    """Solves with one tangent after another, by its factorization. All raise NotPositive."""

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def update(self, system: System, A: Floats) -> None:
        """Take the tangent of the field A. The last one goes first, to make room."""
        self._K: Any = None
        self._K = system.tangent(A)
        if not self._inverse.update(self._K):
            raise NotPositive

    def roughly(self, r: Floats) -> Floats:
        """K⁻¹ r, well enough for a step of Newton's method."""
        return self._inverse.solve(r[None])[0]

    def _times(self, X: Floats) -> Floats:
        return np.array([self._K @ row for row in X])

    def solve(self, B: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """X and the residuals B − KX, with errors below `tolerance` in the energy norm."""
        return conjugate_gradients(self._times, self._inverse, B, tolerance)


class Iterative(Direct):
    """The same by multigrid."""

    def _times(self, X: Floats) -> Floats:
        from rve_fem.sweeps import times

        return times(self._K, X)

    def roughly(self, r: Floats) -> Floats:
        return conjugate_gradients(self._times, self._inverse, r[None], relative=_ROUGH)[0][0]

    def solve(self, B: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """A random right-hand side comes along, as a test of stability.

        In a symmetric cell the true ones have no part in a buckling mode. This one has, and cannot
        converge without meeting a direction in which the tangent is not positive.
        """
        probe = np.random.default_rng(0).normal(size=(1, B.shape[1]))
        is_probe = np.arange(len(B) + 1) == len(B)
        X, R = conjugate_gradients(
            self._times, self._inverse, np.vstack([B, probe]), tolerance, _PROBE * is_probe
        )
        return X[:-1], R[:-1]


def choose_method(composite: Composite, name: str) -> str:
    """What the setting `solver.linear` means for this cell on this machine."""
    if name != "auto":
        return name
    cell = composite.cell
    well = factorizes_well(3 * cell.ties.shape[1], cell.edges, fast=bool(pardiso.library()))
    return "direct" if well else "multigrid"


def linear_solvers(system: System, method: str) -> Callable[[], Direct]:
    """A maker of linear solvers for the system, by the method "direct" or "multigrid"."""
    precise = system.contrast > 2000
    make: Callable[[], Inverse] = partial(factorization, system.size, precise)
    if method == "multigrid":
        from rve_fem.coarsening import Coarsening
        from rve_fem.multigrid import Multigrid

        make = partial(Multigrid, Coarsening(system), precise)
    kind, C = Iterative if method == "multigrid" else Direct, system.constraints
    return lambda: kind(Constrained(make(), C) if len(C) else make())
