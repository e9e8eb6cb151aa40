"""Linear solvers with algebraic multigrid, for cells that are too large to factorize well."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from rve_fem.assembly.system import System
from rve_fem.linear import sweeps
from rve_fem.linear.coarsening import blocked, galerkin, interpolations
from rve_fem.linear.factors import factorization
from rve_fem.linear.krylov import conjugate_gradients
from rve_fem.linear.protocols import LinearSolver, Solution, Tolerance
from rve_fem.linear.saddle import Minres
from rve_fem.linear.solvers import PRECONDITIONER_CONTRAST, Direct, constrained
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.tensors import Floats, Reals

_NEWTON_ACCURACY = 0.05  # relative; the BFGS updates make up for the remaining error


class _Level:
    """One level: its matrix K, and the interpolation P from the level below it.

    Attributes:
        positive: whether all diagonal blocks are positive definite. If not, the level is unusable.
    """

    def __init__(self, K: sparse.bsr_array, P: sparse.bsr_array, dtype: type) -> None:
        rows = np.repeat(np.arange(len(K.indptr) - 1), np.diff(K.indptr))
        diagonal = np.flatnonzero(K.indices == rows).astype(np.int32)
        self.positive = bool((np.linalg.eigvalsh(K.data[diagonal])[:, 0] > 0).all())
        if not self.positive:
            return
        self._inverses: Any = np.linalg.inv(K.data[diagonal]).astype(dtype)
        self._whole = sweeps.Blocks.of(K, dtype)
        self._lower = self._whole._replace(ends=diagonal)
        self._upper = self._whole._replace(starts=diagonal + 1)
        self._up, self._down = sweeps.Blocks.of(P, dtype), sweeps.Blocks.of(blocked(P.T), dtype)

    def descend(self, B: Reals) -> tuple[Reals, Reals]:
        """Return the result of a forward sweep from zero, and its residual on the level below.

        The sweep needs only the lower triangle, and its residual needs only the upper one.
        """
        X = np.zeros_like(B)
        sweeps.relax(self._lower, self._inverses, B, X, True)
        return X, -sweeps.multiply(self._down, sweeps.multiply(self._upper, X))

    def ascend(self, B: Reals, X: Reals, correction: Reals) -> Reals:
        """Add the `correction` from the level below to X, sweep backward, and return X."""
        X += sweeps.multiply(self._up, correction)
        sweeps.relax(self._whole, self._inverses, B, X, False)
        return X


class Multigrid:
    """An `Inverse` by one symmetric V-cycle. It works in single precision unless `precise`.

    The first matrix fixes the interpolations for all later ones.
    """

    def __init__(self, system: System, precise: bool) -> None:
        self._system, self._precise = system, precise
        self._dtype = np.float64 if precise else np.float32
        self._interpolations: list[sparse.bsr_array] = []

    def update(self, K: sparse.bsr_array) -> bool:
        """Set up the levels for K.

        Return False if a diagonal block or the lowest level is not positive definite. True does
        not prove that K is positive definite.
        """
        self._levels: list[_Level] = []
        self._interpolations = self._interpolations or interpolations(self._system, K)
        for P in self._interpolations:
            self._levels.append(_Level(K, P, self._dtype))
            K = galerkin(P, K)
        self._lowest = factorization(K.shape[0], self._precise)
        return all(level.positive for level in self._levels) and self._lowest.update(K)

    def _cycle(self, B: Reals, depth: int = 0) -> Reals:
        if depth == len(self._levels):
            return sweeps.by_node(self._lowest.solve(sweeps.by_vector(B)), self._dtype)
        X, residual = self._levels[depth].descend(B)
        return self._levels[depth].ascend(B, X, self._cycle(residual, depth + 1))

    def solve(self, B: Floats) -> Floats:
        """Apply one V-cycle to each row of B (k, size). Rows are scaled to fit single precision."""
        scale = np.abs(B).max(axis=1, keepdims=True) + 1e-300
        return sweeps.by_vector(self._cycle(sweeps.by_node(B / scale, self._dtype))) * scale


class Iterative(Direct):
    """A `LinearSolver` by conjugate gradients, preconditioned with multigrid."""

    proves_definiteness = False

    def approximate(self, r: Floats) -> Floats:
        """Return K⁻¹ r with an error of a few per cent."""
        return self.solve(r[None], 0.0, _NEWTON_ACCURACY)[0][0]

    def solve(self, B: Floats, tolerance: float, relative: Tolerance = 0.0) -> Solution:
        """Return the solutions and the residuals for the rows of B, to either tolerance."""
        times = partial(sweeps.times, self._K.assemble())
        return conjugate_gradients(times, self._inverse.solve, B, tolerance, relative)


def multigrid_solver(system: System) -> LinearSolver:
    """Return a linear solver that uses multigrid for the tangents of the `system`."""
    # The pointwise laws leave out the bulk moduli of mixed elements, which multigrid does not see.
    laws = [law.pointwise for law in system.composite.laws]
    inverse = constrained(Multigrid(system, contrast(laws) > PRECONDITIONER_CONTRAST), system)
    return Minres(inverse, sweeps.times) if any(system.composite.mixed) else Iterative(inverse)
