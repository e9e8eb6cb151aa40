"""Linear solves with the tangent: conjugate gradients, on a factorization or on multigrid."""

from rve_fem.linear.choice import choose_method
from rve_fem.linear.krylov import conjugate_gradients
from rve_fem.linear.protocols import Inverse, LinearSolver, NotConverged, NotPositive, Operator
from rve_fem.linear.solvers import Constrained, Direct, Iterative, linear_solvers

__all__ = [
    "Constrained",
    "Direct",
    "Inverse",
    "Iterative",
    "LinearSolver",
    "NotConverged",
    "NotPositive",
    "Operator",
    "choose_method",
    "conjugate_gradients",
    "linear_solvers",
]
