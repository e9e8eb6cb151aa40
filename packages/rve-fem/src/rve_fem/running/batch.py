"""Solve a load table into a file, and keep each path as it ends so that a run can resume."""

import logging
import platform
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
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
from rve_fem.linear import pardiso
from rve_fem.methods import SolutionMethod, choose_method
from rve_fem.running.jobs import Job
from rve_fem.running.needs import check_disk, check_memory
from rve_fem.running.store import is_whole, path_file, prune, store_path
from rve_fem.running.workers import Workers

log = logging.getLogger(__name__)


def completed_table(table: LoadTable, composite: Composite) -> LoadTable:
    """Return the table with a time if the cell has history, and with the constants of a family."""
    if composite.has_history:
        return with_constants(as_history(table, composite.is_viscous), composite.family)
    return with_constants(replace(table, time=None), composite.family)


def _jobs(composite: Composite, table: LoadTable, sensitive: int | None, rest: Job) -> list[Job]:
    """Return the job `rest` of the identity, and then a job like it for each path.

    The first `sensitive` paths keep their sensitivities, or all paths if that is None.
    """
    jobs = [rest]
    for number, rows in enumerate(rows_of_paths(table.path)):
        wanted = rest.tangent and (sensitive is None or number < sensitive)
        kept = sensitive_states(composite, len(rows)) if wanted else ()
        time = None if table.time is None else table.time[rows]
        member = () if table.values is None else tuple(table.values[rows[0]].tolist())
        jobs.append(
            replace(rest, loads=table.F[rows], sensitivities=kept, time=time, values=member)
        )
    return jobs


def _key(composite: Composite, backend: str, job: Job) -> str:
    """Return the fingerprint of a path, which covers every attribute of its job."""
    return hdf5.fingerprint(composite.digest, backend, *hdf5.entries_of(job).values())


def _announce(work: str, composite: Composite, method: SolutionMethod, backend: str) -> None:
    """Log the `work` that is about to start, and how it will be solved."""
    where = f"on the backend {backend}, " if method.assembles else ""
    unknowns = f"{composite.cell.unknowns:,}"
    log.info("%s, with %s unknowns, %sby %s.", work, unknowns, where, method.description)
    if not pardiso.library() and platform.machine().lower() in ("x86_64", "amd64"):
        log.info("There is no MKL here; the extra mkl makes large cells solve faster.")


def table_inputs(
    composite: Composite,
    table: LoadTable,
    settings: SolverSettings,
    sensitive_paths: int | None,
    tangent: bool = True,
) -> str:
    """Return the fingerprint of the file that `solve_table` would write for these arguments.

    >>> from rve_contracts.solved import read_solved
    >>> composite, settings = read_solved("snapshots.h5").composite, SolverSettings()
    >>> tables = (LoadTable.of_paths([[stretch * np.eye(3)]]) for stretch in (1.1, 1.2))
    >>> len({table_inputs(composite, table, settings, None) for table in tables})
    2
    """
    table = completed_table(table, composite)
    arrays = table.F, table.path, table.time, table.values
    return hdf5.fingerprint(composite.digest, *arrays, settings.choices, sensitive_paths, tangent)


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

    A state that is not reached raises no error. It holds NaN, and `Solved.failures` says why.
    Finished paths wait in a folder beside the output, so that a stopped run can resume from them.

    Args:
        composite: the cell and its materials.
        table: the loads. A cell with history follows the rows of each path in order, with their
            `time`. If a constant of the composite is a range, the table has a column for it.
        output: the solved file to write.
        settings: the table `[solver]` of a study. By default all its keys have their defaults.
        sensitive_paths: the number of paths, from the first on, that keep their sensitivities.
            By default all paths keep them.
        point_fields: whether to store F and P at the integration points, although ũ determines
            them. They are always left out for a very large image.
        store: a folder in which finished paths are kept, for later tables that share paths.
        workers: the processes that solve the paths. By default they use this machine's cores.
        title: the title of the progress bar.
        inputs: a fingerprint to write into the file, in place of `table_inputs`.
        tangent: whether Ā is wanted. If not, Ā is NaN, there are no sensitivities, and no basis
            can be made from the file.

    >>> composite = read_solved("snapshots.h5").composite
    >>> table = LoadTable.of_paths([[np.diag([1.02, 1, 1])]])
    >>> solve_table(composite, table, "solved.h5").mean_stress[0, 0, 0].round(4).item()
    0.0351
    """
    settings, table = settings or SolverSettings(), completed_table(table, composite)
    hdf5.check_replaceable(output, "solved")
    method = choose_method(composite, settings.linear, settings.stability)
    time, kept = None if table.time is None else np.zeros(1), (0,) if tangent else ()
    rest = Job(np.eye(3)[None], kept, method.name, settings.stability, time, tangent)
    jobs = _jobs(composite, table, sensitive_paths, rest)
    check_memory(composite, jobs)
    if point_fields and not has_room_for_points(composite.cell.layout, tangent):
        point_fields = False
        log.info("F and P at the points of so large an image are left out; ũ determines them.")
    folder = store or Path(output).with_name(f".{Path(output).name}.paths")
    keys = [_key(composite, settings.backend, job) for job in jobs]
    files = [path_file(folder, composite, key) for key in keys]
    first = {file: k for k, file in reversed(list(enumerate(files)))}
    # The identity goes last, because by then a worker has solved it as the start of a path.
    todo = sorted((k for file, k in first.items() if not is_whole(file)), key=lambda k: (not k, k))
    check_disk(composite, jobs, todo, Path(output), point_fields)
    with nullcontext(workers) if workers else Workers(once=True) as workers:
        backend = workers.backend(settings.backend if method.assembles else "portable")
        if waiting := [jobs[k] for k in todo]:
            make_folder(folder)
            paths = f"{len(set(todo) - {0})} to solve of {len(jobs) - 1}"
            work = f"{title}: {paths if jobs[1:] else 'the undeformed cell'}"
            _announce(work, composite, method, backend)
            with progress.task(title, sum(len(job.loads) for job in waiting)) as advance:
                results = workers.solve(composite, backend, waiting, settings, advance)
                with closing(results):
                    for k, path in results:
                        store_path(files[todo[k]], path, keys[todo[k]])
                        del path  # free it before the next path is solved
    solver = {"backend": backend, "linear": method.name, "stability": settings.stability}
    write_solved(
        output, composite, table, map(read_path, files[1:]), read_path(files[0]),
        point_fields=point_fields, settings={"solver": solver},
        inputs=inputs or table_inputs(composite, table, settings, sensitive_paths, tangent),
        keys=keys[1:],
    )  # fmt: skip
    if not tangent:  # an identity without sensitivities is of no use to another table
        files[0].unlink()
    if store is None:
        prune(folder)
        with suppress(OSError):
            folder.rmdir()
    return read_solved(output)
