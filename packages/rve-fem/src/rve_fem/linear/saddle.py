"""Linear solves with the saddle-point tangent [[K, Bᵀ], [B, −C]] of mixed elements."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from rve_fem.assembly.mixed import SaddleTangent
from rve_fem.assembly.system import Operator, Tangent
from rve_fem.linear.krylov import conjugate_gradients, minres
from rve_fem.linear.protocols import Inverse, LinearSolver, Solution, Tolerance
from rve_fem.problem import NotPositive
from rve_mechanics.tensors import Floats

_PENALTIES = (10, 100, 1000)
"""The bulk moduli that multigrid may be given, in shear moduli. The first converges fastest."""

_NEWTON_ACCURACY, PROBE_ACCURACY = 1e-3, 1e-5  # relative


def random_force(size: int) -> Floats:
    """Return a row (1, size) that has a part in every mode. It is the same at each call."""
    return np.random.default_rng(0).normal(size=(1, size))


class Condensed:
    """A `LinearSolver` that eliminates the pressures, and gives K + BᵀC⁻¹B to another `solver`.

    The condition number of that matrix grows with κ/μ. A factorization in double precision can
    bear that, and iterative refinement recovers the digits that it loses.

    Args:
        solver: solves with the condensed matrix.
        held: a tangent whose condensed matrix the `solver` already holds. If it is given, the
            `solver` is never updated, and the later tangents must be very near this one.
    """

    def __init__(self, solver: LinearSolver, held: SaddleTangent | None = None) -> None:
        self._solver, self._held = solver, held
        self.proves_definiteness = solver.proves_definiteness

    def keeping_factors(self) -> "Condensed":
        """Return a solver that uses the present factors for tangents very near the present one."""
        return Condensed(self._solver, self._K)

    def update(self, K: Operator) -> None:
        """Take a new tangent, and condense it unless the factors are kept."""
        assert isinstance(K, SaddleTangent)
        self._K = K
        if not self._held:
            self._solver.update(Tangent(K.system, K.assemble()))

    def approximate(self, r: Floats) -> Floats:
        """Return the displacements and pressures for the forces r, without refinement."""
        K = self._held or self._K
        on_x, on_z = np.split(r, [K.K.size])
        right = on_x + (on_z / K.C) @ K.B
        if self.proves_definiteness:
            x = self._solver.approximate(right)
        else:
            x = self._solver.solve(right[None], 0.0, 1e-10)[0][0]
        return np.append(x, (K.B @ x - on_z) / K.C)

    def solve(self, B: Floats, tolerance: float, relative: Tolerance = 0.0) -> Solution:
        """Return the solutions and the residuals. A small `tolerance` adds two refinements."""
        X, residuals = np.zeros_like(B), B
        for _ in range(1 if tolerance > 1e-7 else 3):
            X += [self.approximate(r) for r in residuals]
            residuals = B - self._K.apply(X)
        return X, residuals


class Minres:
    """A `LinearSolver` by MINRES, whose iterations do not grow with the bulk modulus.

    Multigrid fails on the condensed matrix. So it gets K + BᵀS⁻¹B, where S is the compliance for a
    bulk modulus of a few shear moduli. S itself preconditions the pressures.

    Args:
        inverse: the multigrid.
        times: multiplies an assembled matrix with each row of an array.
    """

    proves_definiteness = False

    def __init__(self, inverse: Inverse, times: Callable[..., Floats]) -> None:
        self._inverse, self._times = inverse, times

    def _penalize(self, penalty: int) -> bool:
        """Give multigrid this bulk modulus. Return False if its matrix is not positive definite."""
        self._penalty = penalty
        self._S = self._K.C + self._K.shear_compliance / penalty
        self._penalized = self._K.assemble(self._S)
        return self._inverse.update(self._penalized)

    def update(self, K: Operator) -> None:
        """Take a new tangent, and set up multigrid with the first penalty that works."""
        assert isinstance(K, SaddleTangent)
        self._K = K
        if not any(self._penalize(penalty) for penalty in _PENALTIES):
            raise NotPositive

    def test_stability(self) -> None:
        """Raise NotPositive unless conjugate gradients converge for a random right-hand side.

        The penalized matrix is softer than the true one, so the state is stable if that matrix is
        positive definite. If it is not, a stiffer one is tried. The stiffest is within a few
        thousandths of the incompressible limit.
        """
        force = random_force(self._K.K.size)
        for penalty in _PENALTIES[_PENALTIES.index(self._penalty) :]:
            if penalty == self._penalty or self._penalize(penalty):
                with suppress(NotPositive):
                    apply = partial(self._times, self._penalized)
                    conjugate_gradients(apply, self._inverse.solve, force, 0.0, PROBE_ACCURACY)
                    return
        raise NotPositive

    def _precondition(self, R: Floats) -> Floats:
        on_x, on_z = np.hsplit(R, [self._K.K.size])
        return np.hstack([self._inverse.solve(on_x), on_z / self._S])

    def _apply(self, X: Floats) -> Floats:
        K = self._K.K
        return self._K.apply(X, self._times(K.assemble(), X[:, : K.size]))

    def approximate(self, r: Floats) -> Floats:
        """Return the displacements and pressures for the forces r, to three digits."""
        return minres(self._apply, self._precondition, r[None], 0.0, _NEWTON_ACCURACY)[0]

    def solve(self, B: Floats, tolerance: float, relative: Tolerance = 0.0) -> Solution:
        """Return the solutions and the residuals for the rows of B, to either tolerance."""
        if tolerance < 1e-7:  # the stress of a snapshot follows from its ũ, whose error κ magnifies
            tolerance = max(min(tolerance, 1e-6 / self._K.system.bulk_ratio), 1e-14)
        X = minres(self._apply, self._precondition, B, tolerance, relative)
        return X, B - self._apply(X)
