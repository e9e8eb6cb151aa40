"""One path as a unit of work, and how this process solves such jobs."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from rve_contracts.composite import Composite
from rve_contracts.frontend.progress import Advance, ignore
from rve_contracts.solved import SolvedPath
from rve_fem.methods import SolutionMethod, choose_method
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats
from rve_mechanics.threads import side_by_side

Results = Generator[tuple[int, SolvedPath], None, None]
"""The index and the result of each job, in the order in which the jobs end."""

kept_solver: dict[tuple[object, ...], CellSolver] = {}
"""The one solver that this process keeps between jobs, by its arguments. Clear it to free it."""
_solver_lock = threading.Lock()  # the kept solver serves one thread at a time


@dataclass(frozen=True)
class Job:
    """One path to solve.

    Attributes:
        loads, sensitivities, time, tangent: the arguments of `CellSolver.solve`.
        linear, stability: the arguments of `CellSolver`.
        values: the constants that select a member, if the composite is a family.
    """

    loads: Floats
    sensitivities: tuple[int, ...]
    linear: str = "auto"
    stability: str = "cell"
    time: Floats | None = None
    tangent: bool = True
    values: tuple[float, ...] = ()

    def method(self, composite: Composite) -> SolutionMethod:
        """Return the method that solves this job for the composite."""
        return choose_method(composite, self.linear, self.stability)


def solve_job(
    composite: Composite, backend: str, job: Job, threads: int = 1, advance: Advance = ignore
) -> SolvedPath:
    """Solve a job on the solver that this process keeps, with at most so many `threads`."""
    threads = min(threads, job.method(composite).threads(composite))
    key = composite.digest, backend, job.linear, job.stability, threads, job.values
    # The BLAS always has one thread, so that the digits do not depend on the number of workers.
    with _solver_lock, threadpool_limits(1):
        if key not in kept_solver:
            kept_solver.clear()
            member = composite.at(job.values)
            kept_solver[key] = CellSolver(member, backend, job.linear, job.stability, threads)
        solve = kept_solver[key].solve
        return solve(job.loads, job.sensitivities, job.time, tangent=job.tangent, advance=advance)


def solve_in_threads(composite: Composite, backend: str, jobs: Sequence[Job]) -> Results:
    """Solve the jobs in two threads of this process, each with a solver of its own.

    For a few jobs this is faster than starting processes. Most of the work is in factorizations
    and array operations, which release the interpreter's lock.
    """
    own = threading.local()

    def solve(job: Job) -> SolvedPath:
        if not hasattr(own, "solver"):
            own.solver = CellSolver(composite, backend, job.linear, job.stability)
        return own.solver.solve(job.loads, job.sensitivities, job.time, tangent=job.tangent)

    for law in composite.materials.values():  # derive the laws now: SymPy is not thread-safe
        law.energy(np.eye(3), law.initial_state())
    with side_by_side(2) as threads:
        running = {threads.submit(solve, job): k for k, job in enumerate(jobs)}
        try:
            for future in as_completed(running):
                yield running.pop(future), future.result()
        finally:
            threads.shutdown(cancel_futures=True)
