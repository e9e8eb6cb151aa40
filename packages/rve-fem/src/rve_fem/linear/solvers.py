"""The linear solver on a factorization, and the test of stability for any linear solver."""

import numpy as np
from scipy import sparse

from rve_fem.assembly.system import Operator, System
from rve_fem.linear.factors import factorization
from rve_fem.linear.krylov import conjugate_gradients
from rve_fem.linear.protocols import Inverse, LinearSolver, Solution, Tolerance
from rve_fem.linear.saddle import PROBE_ACCURACY, Minres, random_force
from rve_fem.problem import NotPositive
from rve_mechanics.tensors import Floats

PRECONDITIONER_CONTRAST = 2000
"""Up to this ratio of stiffnesses, the preconditioner works in single precision."""


class _Constrained:
    """An `Inverse` on the vectors that are normal to the orthonormal rows C (k, size).

    The few dense constraints are kept out of the sparse matrix, by way of their Schur complement.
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


def constrained(inverse: Inverse, system: System) -> Inverse:
    """Return the `inverse`, restricted to the vectors that satisfy the system's constraints."""
    return _Constrained(inverse, system.constraints) if len(system.constraints) else inverse


class Direct:
    """A `LinearSolver` on a factorization, whose solutions are refined by conjugate gradients."""

    proves_definiteness = True

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def update(self, K: Operator) -> None:
        """Assemble a new tangent, and update the inverse. Raises NotPositive."""
        self._K = K  # first, so that the last matrix is freed before the next is assembled
        if not self._inverse.update(K.assemble()):
            raise NotPositive

    def approximate(self, r: Floats) -> Floats:
        """Return K⁻¹ r by the factors alone."""
        return self._inverse.solve(r[None])[0]

    def solve(self, B: Floats, tolerance: float, relative: Tolerance = 0.0) -> Solution:
        """Return the solutions and the residuals for the rows of B, to either tolerance."""
        return conjugate_gradients(self._K.apply, self._inverse.solve, B, tolerance, relative)


def direct_solver(system: System) -> Direct:
    """Return a linear solver that factorizes the tangents of the `system`."""
    precise = any(system.composite.mixed) or system.contrast > PRECONDITIONER_CONTRAST
    return Direct(constrained(factorization(system.size, precise), system))


def solve_if_stable(solver: LinearSolver, B: Floats, tolerance: float) -> Solution:
    """Solve for the rows of B, and be sure to raise NotPositive if the state is unstable.

    A state is stable against buckling with the period of the cell if its tangent is positive
    definite. A Cholesky factorization has shown that already. An iterative solver has not, because
    in a symmetric cell the rows of B have no part in a buckling mode. So a random row is added,
    which cannot converge without meeting that mode. It shares the passes over the matrix.
    """
    if isinstance(solver, Minres):  # MINRES also converges for an indefinite matrix
        solver.test_stability()
    elif not solver.proves_definiteness:
        relative = np.append(np.zeros(len(B)), PROBE_ACCURACY)
        X, residuals = solver.solve(np.vstack([B, random_force(B.shape[1])]), tolerance, relative)
        return X[:-1], residuals[:-1]
    return solver.solve(B, tolerance)
