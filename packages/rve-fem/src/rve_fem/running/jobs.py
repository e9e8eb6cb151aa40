"""One path as a unit of work, wherever it runs."""

import threading
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from rve_contracts.composite import Composite
from rve_contracts.files.solved import SolvedPath
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats

_solvers: dict[tuple[str, ...], CellSolver] = {}
_turn = threading.Lock()  # a solver holds one factorization, and DOLFINx is not made for threads


@dataclass(frozen=True)
class Job:
    """The arguments of `CellSolver.solve`, and the solver's `linear` and `stability`."""

    loads: Floats
    sensitivities: tuple[int, ...]
    linear: str = "auto"
    stability: str = "cell"
    time: Floats | None = None


def solve_job(composite: Composite, backend: str, job: Job) -> SolvedPath:
    """Solve on the solver that this process keeps for the composite."""
    key = composite.digest, backend, job.linear, job.stability
    # One thread wherever it runs, so that the digits do not depend on the number of workers.
    with _turn, threadpool_limits(1):
        if key not in _solvers:
            forget_solver()
            _solvers[key] = CellSolver(composite, backend, job.linear, job.stability)
        return _solvers[key].solve(job.loads, job.sensitivities, job.time)


def forget_solver() -> None:
    _solvers.clear()
