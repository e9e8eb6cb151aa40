"""The interfaces of linear solvers and of their preconditioners."""

from typing import Protocol

from scipy import sparse

from rve_fem.assembly.system import Operator
from rve_mechanics.tensors import Floats

Tolerance = float | Floats
"""One tolerance for all right-hand sides, or one for each."""
Solution = tuple[Floats, Floats]
"""The solutions X (k, size) of K X = B, and the residuals B − K X."""


class LinearSolver(Protocol):
    """A solver for one tangent K after another.

    Every method may raise `rve_fem.linear.NotPositive` or `rve_fem.linear.NotConverged`.
    """

    proves_definiteness: bool
    """Whether `update` is sure to refuse a K that is not positive definite."""

    def update(self, K: Operator) -> None:
        """Take a new tangent."""

    def approximate(self, r: Floats) -> Floats:
        """Return K⁻¹ r, accurately enough for a step of Newton's method."""

    def solve(self, B: Floats, tolerance: float, relative: Tolerance = 0.0) -> Solution:
        """Return the solutions X and the residuals B − K X, for the rows of B (k, size).

        The error of a row in the energy norm is below `tolerance`, or below `relative` times the
        norm of its solution.
        """


class Inverse(Protocol):
    """An approximate inverse of a symmetric positive definite matrix."""

    def update(self, K: sparse.bsr_array) -> bool:
        """Take a new matrix of the same pattern. Return False if it is not positive definite."""

    def solve(self, B: Floats) -> Floats:
        """Apply the inverse to each row of B (k, size)."""
