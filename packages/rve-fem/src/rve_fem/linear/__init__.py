"""Linear solves with the tangent, preconditioned by a factorization or by multigrid."""

from rve_fem.assembly.system import Operator as Operator
from rve_fem.linear.protocols import LinearSolver as LinearSolver
from rve_fem.problem import NotConverged as NotConverged
from rve_fem.problem import NotPositive as NotPositive
