"""Linear solves with the saddle-point tangent [[K, Bᵀ], [B, −C]] of mixed elements."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from rve_fem.assembly.mixed import SaddleTangent
from rve_fem.linear.krylov import conjugate_gradients, minimal_residuals
from rve_fem.linear.protocols import Inverse, LinearSolver, NotPositive, Operator
from rve_mechanics.tensors import Floats

_PENALTIES = (10, 100, 1000)
"""Bulk moduli for the multigrid, in shear moduli. The first is the fastest."""

_NEWTON_ACCURACY, _PROBE_ACCURACY = 1e-3, 1e-5  # relative


class _Assembled:
    """A matrix as an `Operator`."""

    def __init__(self, matrix: sparse.bsr_array) -> None:
        self._matrix, self.size = matrix, matrix.shape[0]

    def apply(self, X: Floats) -> Floats:
        return np.array([self._matrix @ x for x in X])

    def assemble(self) -> sparse.bsr_array:
        return self._matrix


class Condensed:
    """A `LinearSolver` that eliminates the pressures, and gives K + BᵀC⁻¹B to another.

    That matrix is as ill conditioned as κ/μ is large, which a factorization in double precision
    does not mind. Refinement wins back the digits.
    """

    def __init__(self, solver: LinearSolver) -> None:
        self._solver, self.proves_definiteness = solver, solver.proves_definiteness

    def update(self, K: Operator) -> None:
        assert isinstance(K, SaddleTangent)
        self._K = K
        self._solver.update(_Assembled(K.assemble()))

    def approximate(self, r: Floats) -> Floats:
        B, C = self._K.B, self._K.C
        of_x, of_z = np.split(r, [B.shape[1]])
        right = of_x + (of_z / C) @ B
        if self.proves_definiteness:
            x = self._solver.approximate(right)
        else:
            x = self._solver.solve(right[None], 0.0, 1e-10)[0][0]
        return np.append(x, (B @ x - of_z) / C)

    def solve(
        self, B: Floats, tolerance: float, relative: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        return self.refined(self._K, B, tolerance)

    def refined(self, K: Operator, B: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """`solve` for a tangent K that is very near the factorized one."""
        X, residuals = np.zeros_like(B), B
        for _ in range(1 if tolerance > 1e-7 else 3):
            X += [self.approximate(r) for r in residuals]
            residuals = B - K.apply(X)
        return X, residuals


class Refining:
    """A `LinearSolver` for tangents so near that of a `Condensed` that its factors serve them."""

    proves_definiteness = True

    def __init__(self, factorized: Condensed) -> None:
        self._factorized, self.approximate = factorized, factorized.approximate

    def update(self, K: Operator) -> None:
        self._K = K

    def solve(
        self, B: Floats, tolerance: float, relative: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        return self._factorized.refined(self._K, B, tolerance)


class Minres:
    """A `LinearSolver` by MINRES, whose iterations do not grow with the bulk modulus.

    Multigrid fails on the condensed matrix. It gets K + BᵀS⁻¹B, where S is the compliance of a bulk
    modulus of a few shear moduli, and the pressures are preconditioned by S itself.
    """

    proves_definiteness = False

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse

    def _penalize(self, penalty: float) -> bool:
        self._penalty, self._S = penalty, self._K.C + self._K.shear_compliance / penalty
        self._penalized = self._K.penalized(self._S)
        return self._inverse.update(self._penalized)

    def update(self, K: Operator) -> None:
        assert isinstance(K, SaddleTangent)
        self._K = K
        if not any(self._penalize(penalty) for penalty in _PENALTIES):
            raise NotPositive

    def test_stability(self) -> None:
        """Raise NotPositive unless conjugate gradients converge for a random right-hand side.

        The penalized matrix is softer than the true one, so it is enough that it is positive. If it
        is not, a stiffer one is tried; the last is within a few thousandths of incompressible.
        """
        from rve_fem.linear.sweeps import times  # Numba loads slowly

        probe = np.random.default_rng(0).normal(size=(1, self._K.K.size))
        for penalty in _PENALTIES[_PENALTIES.index(self._penalty) :]:
            if penalty == self._penalty or self._penalize(penalty):
                with suppress(NotPositive):
                    apply = partial(times, self._penalized)
                    conjugate_gradients(apply, self._inverse, probe, 0.0, _PROBE_ACCURACY)
                    return
        raise NotPositive

    def _precondition(self, R: Floats) -> Floats:
        of_x, of_z = np.split(R, [self._K.K.size], axis=1)
        return np.hstack([self._inverse.solve(of_x), of_z / self._S])

    def _times(self, X: Floats) -> Floats:
        from rve_fem.linear.sweeps import times

        K = self._K
        x, z = np.split(X, [K.K.size], axis=1)
        return np.hstack([times(K.K.assemble(), x) + z @ K.B, (K.B @ x.T).T - K.C * z])

    def approximate(self, r: Floats) -> Floats:
        return minimal_residuals(self._times, self._precondition, r[None], 0.0, _NEWTON_ACCURACY)[0]

    def solve(
        self, B: Floats, tolerance: float, relative: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        if tolerance < 1e-7:  # the stress of a snapshot follows from its ũ, whose error κ magnifies
            tolerance = max(min(tolerance, 1e-6 / self._K.bulk_ratio), 1e-14)
        X = minimal_residuals(self._times, self._precondition, B, tolerance, relative)
        return X, B - self._times(X)
