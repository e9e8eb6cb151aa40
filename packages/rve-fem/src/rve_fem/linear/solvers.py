"""The built-in linear solvers, and the choice between them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rve_fem.assembly.mixed import MixedSystem
from rve_fem.assembly.system import System
from rve_fem.linear.factors import factorization
from rve_fem.linear.krylov import conjugate_gradients
from rve_fem.linear.protocols import Inverse, LinearSolver, NotPositive, Operator
from rve_fem.linear.saddle import Condensed, Minres
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.tensors import Floats

_SINGLE_PRECISION_CONTRAST = 2000
"""Up to this ratio of stiffnesses, the preconditioner works in single precision."""
_NEWTON_ACCURACY = 0.05  # relative: BFGS makes up for the rest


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


class Direct:
    """A `LinearSolver` on a factorization, which conjugate gradients refine."""

    proves_definiteness = True

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def update(self, K: Operator) -> None:
        self._K = K  # first, so that the last matrix is freed before the next is assembled
        if not self._inverse.update(K.assemble()):
            raise NotPositive

    def approximate(self, r: Floats) -> Floats:
        return self._inverse.solve(r[None])[0]

    def _times(self, X: Floats) -> Floats:
        return self._K.apply(X)

    def solve(
        self, B: Floats, tolerance: float, relative: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        return conjugate_gradients(self._times, self._inverse, B, tolerance, relative)


class Iterative(Direct):
    """A `LinearSolver` by conjugate gradients with multigrid."""

    proves_definiteness = False

    def _times(self, X: Floats) -> Floats:
        from rve_fem.linear.sweeps import times  # Numba loads slowly

        return times(self._K.assemble(), X)

    def approximate(self, r: Floats) -> Floats:
        return self.solve(r[None], 0.0, _NEWTON_ACCURACY)[0][0]


def linear_solvers(system: System, method: str) -> Callable[[], LinearSolver]:
    """A maker of linear solvers for the system, by the method "direct" or "multigrid"."""
    precise = system.contrast > _SINGLE_PRECISION_CONTRAST

    def constrained(inverse: Inverse) -> Inverse:
        return Constrained(inverse, system.constraints) if len(system.constraints) else inverse

    mixed = isinstance(system, MixedSystem)
    if method != "multigrid" and mixed:
        return lambda: Condensed(Direct(constrained(factorization(system.size, precise=True))))
    if method != "multigrid":
        return lambda: Direct(constrained(factorization(system.size, precise)))

    from rve_fem.linear.coarsening import Coarsening
    from rve_fem.linear.multigrid import Multigrid

    coarsening = Coarsening(system)
    if mixed:  # the multigrid does not see the bulk moduli
        laws = [law.pointwise for law in system.composite.laws]
        precise = contrast(laws) > _SINGLE_PRECISION_CONTRAST
        return lambda: Minres(constrained(Multigrid(coarsening, precise)))
    return lambda: Iterative(constrained(Multigrid(coarsening, precise)))
