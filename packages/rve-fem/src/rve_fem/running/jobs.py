"""One path as a unit of work, wherever it runs."""

import threading
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from rve_contracts.composite import Composite
from rve_contracts.frontend.progress import Advance, ignore
from rve_contracts.solved import SolvedPath
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats

_solvers: dict[tuple[str, ...], CellSolver] = {}
_turn = threading.Lock()  # a solver holds one factorization, and DOLFINx is not made for threads


@dataclass(frozen=True)
class Job:
    """The arguments of `CellSolver.solve`, and the solver's `linear` and `stability`.

    `values` are those of the member of a family that it is for.
    """

    loads: Floats
    sensitivities: tuple[int, ...]
    linear: str = "auto"
    stability: str = "cell"
    time: Floats | None = None
    tangent: bool = True
    values: tuple[float, ...] = ()

    @property
    def at_rest(self) -> bool:
        return bool((self.loads == np.eye(3)).all())


def solve_job(
    composite: Composite, backend: str, job: Job, threads: int = 1, advance: Advance = ignore
) -> SolvedPath:
    """Solve on the solver that this process keeps for the composite. `threads` are for images."""
    key = composite.digest, backend, job.linear, job.stability, str(threads), str(job.values)
    # One thread wherever it runs, so that the digits do not depend on the number of workers.
    with _turn, threadpool_limits(1):
        if key not in _solvers:
            forget_solver()
            member = composite.at(job.values)
            _solvers[key] = CellSolver(member, backend, job.linear, job.stability, threads)
        return _solvers[key].solve(
            job.loads, job.sensitivities, job.time, tangent=job.tangent, advance=advance
        )


def forget_solver() -> None:
    _solvers.clear()
