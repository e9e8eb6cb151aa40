"""The two built-in solution methods. Both assemble the tangent of a mesh."""

from typing import Any

from rve_contracts.composite import Composite
from rve_contracts.limits import solver_memory, usual_element
from rve_contracts.registry import hookimpl
from rve_fem.linear.factors import factorizes
from rve_fem.linear.solvers import direct_solver
from rve_fem.methods import SolutionMethod
from rve_fem.nonlinear.mesh_problem import MakeSolver, MeshProblem


def _multigrid_solver(system: Any) -> Any:
    from rve_fem.linear.multigrid import multigrid_solver  # Numba and PyAMG load slowly

    return multigrid_solver(system)


def _assembled(name: str, description: str, solver: MakeSolver, **options: Any) -> SolutionMethod:
    """Return the method that solves a `MeshProblem` with this linear `solver`."""

    def problem(composite: Composite, backend: str, threads: int) -> MeshProblem:
        return MeshProblem(composite, backend, solver)

    def memory(composite: Composite, tangent: bool) -> float:
        layout, edges = composite.cell.layout, composite.cell.edges
        direct, mixed = solver is direct_solver, any(composite.mixed)
        return solver_memory(layout.element_count, usual_element(layout), edges, direct, mixed)

    return SolutionMethod(name, description, problem, memory, assembles=True, **options)


def _priority(composite: Composite) -> int:
    return 1 if factorizes(composite) else -1


@hookimpl
def register_cell_solvers() -> list[SolutionMethod]:
    """Offer a sparse factorization, and multigrid for cells that are too large for it."""
    return [
        _assembled("direct", "factorization", direct_solver, priority=_priority, in_threads=True),
        _assembled("multigrid", "algebraic multigrid", _multigrid_solver, priority=lambda _: 0),
    ]
