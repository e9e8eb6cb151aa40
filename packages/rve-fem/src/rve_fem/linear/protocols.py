"""What Newton's method asks of a linear solver, and what it gives to one."""

from typing import Protocol

from scipy import sparse

from rve_mechanics.tensors import Floats


class NotPositive(Exception):
    """The tangent is not positive definite."""


class NotConverged(Exception):
    """Conjugate gradients ran out of iterations."""


class Operator(Protocol):
    """A symmetric matrix K that can be applied, and need not be assembled."""

    size: int

    def apply(self, X: Floats) -> Floats:
        """K times each row of X (k, size)."""

    def assemble(self) -> sparse.bsr_array:
        """K in blocks of 3×3, for the solvers that need its entries."""


class LinearSolver(Protocol):
    """Solves with one tangent after another. All may raise NotPositive or NotConverged."""

    proves_definiteness: bool
    """Whether `update` is sure to refuse a K that is not positive definite."""

    def update(self, K: Operator) -> None:
        """Take a new tangent."""

    def approximate(self, r: Floats) -> Floats:
        """K⁻¹ r, well enough for a step of Newton's method."""

    def solve(
        self, B: Floats, tolerance: float, relative: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        """X and the residuals B − KX, for the rows of B (k, size).

        The error of a row in the energy norm is below `tolerance`, or below `relative` times the
        norm of its solution.
        """


class Inverse(Protocol):
    """An approximate inverse of a symmetric positive definite matrix."""

    def update(self, K: sparse.bsr_array) -> bool:
        """Take a new matrix of the same pattern. False if it is not positive definite."""

    def solve(self, B: Floats) -> Floats:
        """Apply the inverse to each row of B (k, size)."""
