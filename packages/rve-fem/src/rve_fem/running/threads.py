"""Solve a few paths in two threads of this process, where starting others would take as long.

Factorizations and array operations release the interpreter's lock, and are most of the work.
"""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
from threadpoolctl import threadpool_limits

from rve_contracts.composite import Composite
from rve_contracts.solved import SolvedPath
from rve_fem.nonlinear.paths import CellSolver
from rve_fem.running.jobs import Job


def solve_in_threads(
    composite: Composite, backend: str, jobs: Sequence[Job]
) -> Generator[tuple[int, SolvedPath], None, None]:
    """Yield each job's number and result as it ends. Each thread has a solver of its own."""
    own = threading.local()

    def solve(job: Job) -> SolvedPath:
        with threadpool_limits(1):  # some libraries keep this limit for each thread
            if not hasattr(own, "solver"):
                own.solver = CellSolver(composite, backend, job.linear, job.stability)
            return own.solver.solve(job.loads, job.sensitivities, job.time, tangent=job.tangent)

    for law in composite.materials.values():  # derived here, for SymPy is not made for threads
        law.energy(np.eye(3), law.initial_state())
    with threadpool_limits(1):
        threads = ThreadPoolExecutor(2)
        try:
            running = {threads.submit(solve, job): k for k, job in enumerate(jobs)}
            for future in as_completed(running):
                yield running.pop(future), future.result()
        finally:
            threads.shutdown(cancel_futures=True)
