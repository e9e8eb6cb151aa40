"""Solve the finite-strain problem of a periodic cell along load paths."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from rve_fem.backends import Assembler
    from rve_fem.batch import solve_table
    from rve_fem.paths import CellSolver

__all__ = ["Assembler", "CellSolver", "solve_table"]
__getattr__ = exports(
    __name__, {"Assembler": "backends", "CellSolver": "paths", "solve_table": "batch"}
)
