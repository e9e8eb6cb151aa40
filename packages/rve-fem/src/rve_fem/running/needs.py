"""Estimate the memory and the disk that a table needs, and refuse it if it cannot fit."""

from collections.abc import Sequence
from pathlib import Path

from rve_contracts import limits
from rve_contracts.cell import Cell
from rve_contracts.composite import Composite
from rve_contracts.images import path_bytes
from rve_contracts.registry import install_advice, registry
from rve_fem.methods import choose_method
from rve_fem.running.jobs import Job
from rve_mechanics.grid import Grid

_POINT_BYTES = 2 * 9 * 8  # F and P at one point


def _result_bytes(composite: Composite, job: Job) -> float:
    return path_bytes(composite, len(job.loads), len(job.sensitivities))


def bloch_memory(cell: Cell) -> float:
    """Return the bytes that Bloch waves add to those of the solver, mostly for complex factors."""
    count, element = cell.layout.element_count, limits.usual_element(cell.layout)
    factors = 24 * limits.factor_entries(count * element.unknowns, cell.edges)
    return factors + count * element.solver_bytes


def process_memory(composite: Composite, jobs: Sequence[Job]) -> float:
    """Return the peak bytes of one process that solves any of these jobs."""
    needed = jobs[0].method(composite).memory(composite, jobs[0].tangent)
    if jobs[0].stability == "bloch":
        needed += bloch_memory(composite.cell)
    return needed + max(_result_bytes(composite, job) for job in jobs)


def _advice(composite: Composite, job: Job) -> str:
    """Return what a user can do about a cell that does not fit in the memory."""
    is_image = isinstance(composite.cell.layout, Grid)
    fix = "Crop or coarsen the image, or lower cell.voxels" if is_image else "Use a coarser mesh"
    if choose_method(composite, "auto", job.stability).name != job.linear:
        fix += ", or remove solver.linear"
    if is_image and job.stability == "cell" and "fft" not in registry().offers("cell_solvers"):
        return f"{fix}. The solver for images needs far less. {install_advice('rve-voxels')}"
    return f"{fix}."


def check_memory(composite: Composite, jobs: Sequence[Job]) -> None:
    """Raise InputError if not even one of the jobs at a time fits in the memory."""
    layout, job = composite.cell.layout, jobs[0]
    longest = max(len(job.loads) for job in jobs)
    needed = 3 * path_bytes(composite, longest, 0)
    limits.require(needed, f"a path of {longest:,} states", "Use fewer rows.")
    count, fix = layout.element_count, _advice(composite, job)
    what = f"solving {count:,} {'voxels' if isinstance(layout, Grid) else 'elements'}"
    if (method := job.method(composite)).assembles:
        limits.require(method.memory(composite, job.tangent), what, fix)
        limits.check_element_count(count, fix)
    if job.stability == "bloch":
        what = "solver.stability = 'bloch', which factorizes the whole cell,"
        fix = "Use a coarser mesh, or remove that key."
    limits.require(process_memory(composite, jobs), what, fix)


def check_disk(
    composite: Composite, jobs: Sequence[Job], todo: Sequence[int], output: Path, point_fields: bool
) -> None:
    """Raise InputError unless the disk can hold the `output`, and a file for each job in `todo`."""
    sizes = [_result_bytes(composite, job) for job in jobs]
    points = len(composite.volume_fractions) * sum(len(job.loads) for job in jobs[1:])
    needed = sum(sizes) + sum(sizes[k] for k in todo) + point_fields * _POINT_BYTES * points
    fix = "Free some, or solve fewer paths or a coarser cell."
    limits.require_disk(needed, output.parent, f"solving {len(jobs) - 1:,} paths", fix)
