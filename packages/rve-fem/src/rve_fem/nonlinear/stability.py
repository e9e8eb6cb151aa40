"""The test of stability: an equilibrium is stable if its tangent is positive definite.

This finds buckling with the period of the cell.
"""

import numpy as np

from rve_fem.linear import LinearSolver
from rve_fem.linear.saddle import Minres
from rve_mechanics.tensors import Floats

_PROBE_ACCURACY = 1e-5  # relative


def solve_if_stable(solver: LinearSolver, B: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """`solver.solve`, which then surely raises NotPositive if the tangent is not positive definite.

    A Cholesky factorization has shown that already. An iterative solver has not: in a symmetric
    cell the rows of B have no part in a buckling mode. So a random row comes along, which cannot
    converge without meeting that mode. It shares their passes over the matrix.
    """
    if isinstance(solver, Minres):  # which does not mind an indefinite matrix
        solver.test_stability()
        return solver.solve(B, tolerance)
    if solver.proves_definiteness:
        return solver.solve(B, tolerance)
    probe = np.random.default_rng(0).normal(size=(1, B.shape[1]))
    relative = np.append(np.zeros(len(B)), _PROBE_ACCURACY)
    X, residuals = solver.solve(np.vstack([B, probe]), tolerance, relative)
    return X[:-1], residuals[:-1]
