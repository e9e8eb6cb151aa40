"""What solving a table takes of memory, disk and cores, known before it starts."""

from collections.abc import Sequence
from pathlib import Path

from rve_contracts.composite import Composite
from rve_contracts.images import fft_memory, path_bytes
from rve_contracts.limits import (
    bloch_memory,
    check_size,
    require,
    require_disk,
    solver_memory,
    usual_element,
)
from rve_contracts.study import SolverSettings
from rve_fem.running.jobs import Job
from rve_mechanics.grid import Grid

_VOXELS_A_THREAD = 200_000  # with fewer, threads wait for one another more than they gain


def useful_threads(composite: Composite, cores: int) -> int:
    """As many of these cores as one path can use. Only an image can use several."""
    grid = composite.cell.layout
    return max(1, min(cores, grid.image.size // _VOXELS_A_THREAD)) if isinstance(grid, Grid) else 1


def _result_bytes(composite: Composite, job: Job) -> float:
    return path_bytes(composite, len(job.loads), len(job.sensitivities))


def process_memory(composite: Composite, jobs: Sequence[Job]) -> float:
    """The peak of one process that solves any of these jobs."""
    layout, job = composite.cell.layout, jobs[0]
    if job.linear == "fft" and isinstance(layout, Grid):
        results = max(_result_bytes(composite, job) for job in jobs)
        return fft_memory(layout.image.size, composite, job.tangent) + results
    size = layout.element_count, usual_element(layout), composite.cell.edges
    needed = solver_memory(*size, job.linear, any(composite.mixed))
    return needed + (bloch_memory(*size) if job.stability == "bloch" else 0)


def check_memory(composite: Composite, jobs: Sequence[Job], settings: SolverSettings) -> None:
    """Raise InputError if not even one path at a time fits."""
    layout, longest = composite.cell.layout, max(len(job.loads) for job in jobs)
    require(
        3 * path_bytes(composite, longest, 0), f"a path of {longest:,} states", "Use fewer rows."
    )
    if jobs[0].linear == "fft":
        fix = "Crop or coarsen the image, or lower cell.voxels."
        require(process_memory(composite, jobs), f"solving {layout.element_count:,} voxels", fix)
        return
    avoidable = settings.linear == "direct" or (
        settings.linear != "auto" and isinstance(layout, Grid)
    )
    fix = "Use a coarser mesh, or remove solver.linear." if avoidable else "Use a coarser mesh."
    size = layout.element_count, usual_element(layout), composite.cell.edges
    check_size(*size, fix, jobs[0].linear, any(composite.mixed))
    if settings.stability == "bloch":
        what = "solver.stability = 'bloch', which factorizes the whole cell,"
        require(process_memory(composite, jobs), what, "Use a coarser mesh, or remove that key.")


def check_disk(
    composite: Composite, jobs: Sequence[Job], todo: Sequence[int], output: Path, point_fields: bool
) -> None:
    """Raise InputError unless the jobs `todo` fit in files of their own, and all in the output."""
    sizes = [_result_bytes(composite, job) for job in jobs]
    of_points = 144 * len(composite.volume_fractions) * sum(len(job.loads) for job in jobs[1:])
    needed = sum(sizes) + sum(sizes[k] for k in todo) + point_fields * of_points
    fix = "Free some, or solve fewer paths or a coarser cell."
    require_disk(needed, output.parent, f"solving {len(jobs) - 1:,} paths", fix)
