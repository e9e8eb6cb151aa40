"""Solve a load table into a file, keeping each path as it ends."""

import logging
import platform
from contextlib import closing, nullcontext, suppress
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath, make_folder
from rve_contracts.frontend import progress
from rve_contracts.histories import as_history
from rve_contracts.images import has_room_for_points, sensitive_states
from rve_contracts.solved import Solved, read_path, read_solved, write_solved
from rve_contracts.study import SolverSettings
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_contracts.varied import with_constants
from rve_fem.linear import choose_method, pardiso
from rve_fem.running.jobs import Job
from rve_fem.running.needs import check_disk, check_memory
from rve_fem.running.store import is_whole, path_file, prune, store_path
from rve_fem.running.workers import Workers
from rve_mechanics.tensors import Floats

log = logging.getLogger(__name__)


_METHODS = {"direct": "factorization", "multigrid": "algebraic multigrid"}


def _jobs(
    composite: Composite, table: LoadTable, sensitive_paths: int | None, rest: Job
) -> list[Job]:
    """The identity, then each path, to be solved in the same way."""
    jobs = [rest]
    for number, rows in enumerate(rows_of_paths(table.path)):
        sensitive = rest.tangent and (sensitive_paths is None or number < sensitive_paths)
        kept = sensitive_states(composite, len(rows)) if sensitive else ()
        time = None if table.time is None else table.time[rows]
        values = () if table.values is None else tuple(table.values[rows[0]].tolist())
        jobs.append(
            replace(rest, loads=table.F[rows], sensitivities=kept, time=time, values=values)
        )
    return jobs


def _announce(title: str, composite: Composite, backend: str, jobs: list[Job], todo: int) -> None:
    linear, count = jobs[0].linear, f"{todo} to solve of {len(jobs) - 1}"
    way = f"on the backend {backend}, by {_METHODS.get(linear)}"
    log.info(
        "%s: %s, with %s unknowns, %s.",
        title, count if jobs[1:] else "the undeformed cell", f"{composite.cell.unknowns:,}",
        "by FFT, with no matrix" if linear == "fft" else way,
    )  # fmt: skip
    if not pardiso.library() and platform.machine().lower() in ("x86_64", "amd64"):
        log.info("There is no MKL here; the extra mkl makes large cells solve faster.")


class _StateCounter:
    """Moves a bar by each state as it is solved, and at the end of a path by the rest."""

    def __init__(self, advance: progress.Advance) -> None:
        self._advance, self._counted = advance, 0

    def __call__(self, states: int) -> None:
        self._counted += states
        self._advance(states)

    def end(self, job: Job) -> None:
        self._advance(len(job.loads) - self._counted)
        self._counted = 0


def _as_read(table: LoadTable, composite: Composite) -> LoadTable:
    """The table with its time if the cell has history, and its constants if it has a family."""
    if composite.has_history:
        return with_constants(as_history(table, composite.is_viscous), composite.family)
    return with_constants(replace(table, time=None), composite.family)


def _given(*arrays: Floats | None) -> list[Floats]:
    return [array for array in arrays if array is not None]


def _unless(tangent: bool) -> tuple[str, ...]:
    return () if tangent else ("no tangent",)


def _key(composite: Composite, backend: str, job: Job) -> str:
    """The fingerprint of a path. The default stability is no part of it, as in older files."""
    parts = astuple(job)[: 3 if job.stability == "cell" else 4] + _unless(job.tangent)
    return hdf5.fingerprint(composite.digest, backend, *parts, *_given(job.time), *job.values)


def table_inputs(
    composite: Composite,
    table: LoadTable,
    settings: SolverSettings,
    sensitive_paths: int | None,
    tangent: bool = True,
) -> str:
    """The fingerprint of the file that `solve_table` would write.

    >>> from rve_contracts.solved import read_solved
    >>> composite, settings = read_solved("snapshots.h5").composite, SolverSettings()
    >>> tables = (LoadTable.of_paths([[stretch * np.eye(3)]]) for stretch in (1.1, 1.2))
    >>> len({table_inputs(composite, table, settings, None) for table in tables})
    2
    """
    table = _as_read(table, composite)
    loads = table.F, table.path, *_given(table.time, table.values)
    return hdf5.fingerprint(
        composite.digest, *loads, *settings.choices, sensitive_paths, *_unless(tangent)
    )


def solve_table(
    composite: Composite,
    table: LoadTable,
    output: StrPath,
    settings: SolverSettings | None = None,
    *,
    sensitive_paths: int | None = None,
    point_fields: bool = True,
    store: Path | None = None,
    workers: Workers | None = None,
    title: str = "Solving",
    inputs: str | None = None,
    tangent: bool = True,
) -> Solved:
    """Solve every path of the table, write a solved file, and open it.

    A state that is not reached raises nothing: it holds NaN, and `Solved.failures` says why.
    Finished paths wait in a folder beside the output, so that a stopped run goes on from them.
    A cell with history follows the rows of each path in order, with their `time`. If a
    constant is a range, the table has a column for it.

    Args:
        sensitive_paths: sensitivities are kept for so many of the first paths; for all if None.
        point_fields: whether to store F and P at the points, which ũ determines. A large
            image may have no room for them.
        store: a folder of finished paths that is kept, for tables that share paths.
        workers: those who solve; this machine's cores if None.
        title: that of the progress bar.
        inputs: replaces the file's fingerprint.
        tangent: without it Ā is NaN, there are no sensitivities, and no basis can be made.

    >>> composite = read_solved("snapshots.h5").composite
    >>> table = LoadTable.of_paths([[np.diag([1.02, 1, 1])]])
    >>> solve_table(composite, table, "solved.h5").mean_stress[0, 0, 0].round(4).item()
    0.0351
    """
    settings, table = settings or SolverSettings(), _as_read(table, composite)
    hdf5.check_replaceable(output, "solved")
    linear = choose_method(composite, settings.linear, settings.stability)
    time, kept = None if table.time is None else np.zeros(1), (0,) if tangent else ()
    rest = Job(np.eye(3)[None], kept, linear, settings.stability, time, tangent)
    jobs = _jobs(composite, table, sensitive_paths, rest)
    check_memory(composite, jobs, settings)
    if point_fields and not has_room_for_points(composite.cell.layout, tangent):
        point_fields = False
        log.info("F and P at the points of so large an image are left out; ũ determines them.")
    folder = store or Path(output).with_name(f".{Path(output).name}.paths")
    keys = [_key(composite, settings.backend, job) for job in jobs]
    files = [path_file(folder, composite, key) for key in keys]
    first = {file: k for k, file in reversed(list(enumerate(files)))}
    # The identity goes last: by then a worker has it at hand.
    todo = sorted((k for file, k in first.items() if not is_whole(file)), key=lambda k: (not k, k))
    check_disk(composite, jobs, todo, Path(output), point_fields)
    with nullcontext(workers) if workers else Workers(once=True) as team:
        backend = team.backend("portable" if linear == "fft" else settings.backend)
        if todo:
            make_folder(folder)
            _announce(title, composite, backend, jobs, len(set(todo) - {0}))
            waiting = [jobs[k] for k in todo]
            with progress.task(title, sum(len(job.loads) for job in waiting)) as advance:
                counter = _StateCounter(advance)
                with closing(team.solve(composite, backend, waiting, settings, counter)) as results:
                    for k, path in results:
                        store_path(files[todo[k]], path, keys[todo[k]])
                        counter.end(waiting[k])
                        del path  # before the next is solved
    solver = {"backend": backend, "linear": linear, "stability": settings.stability}
    write_solved(
        output, composite, table, map(read_path, files[1:]), read_path(files[0]),
        point_fields=point_fields, settings={"solver": solver},
        inputs=inputs or table_inputs(composite, table, settings, sensitive_paths, tangent),
        keys=keys[1:],
    )  # fmt: skip
    if not tangent:  # its identity serves no other table
        files[0].unlink()
    if store is None:
        prune(folder)
        with suppress(OSError):
            folder.rmdir()
    return read_solved(output)


def failures(solved: Solved) -> list[str]:
    """The released form of `Solved.failures`."""
    return solved.failures()
