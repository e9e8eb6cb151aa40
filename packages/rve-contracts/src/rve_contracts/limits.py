"""How much memory a cell needs, known before the work starts."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rve_contracts import cgroups
from rve_contracts.errors import InputError
from rve_contracts.ulimits import tightest_ulimit
from rve_mechanics.elements import Element
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh

GB = 1e9
WINDOW = 2**30
"""The bytes of snapshots that the reduction holds at a time."""
MOST_ELEMENTS = 20_000_000
"""Beyond this, the indices of the sparse matrices overflow, whatever the memory."""


def shared_memory() -> float:
    """The bytes that all processes may use together: the machine's, a container's or a job's."""
    import psutil

    return min(float(psutil.virtual_memory().total), cgroups.memory_limit())


def memory() -> float:
    """The bytes that this process may use: the `shared_memory`, or what a `ulimit` leaves."""
    limit = tightest_ulimit()
    return min(shared_memory(), limit.usable if limit else math.inf)


def factor_entries(unknowns: float, edges: Sequence[float]) -> float:
    """The size of a Cholesky factor, for a box with these edges.

    Each row holds about 31 entries for each unknown through the thickness of the box, and a few
    more the wider it is; this fits a slab and a cube of 100,000 unknowns. In a plane cell, whose
    box has no thickness, nested dissection leaves rows that grow with the logarithm of the size.
    """
    thin, middle, long = sorted(edges)
    if not thin:
        return unknowns * 9 * math.log2(max(unknowns, 2))
    through = 3 * max(1.0, (unknowns / 3 * thin**2 / middle / long) ** (1 / 3))
    return unknowns * 31 * through * (1 + 0.16 * math.log2(middle / thin))


def factorizes_well(unknowns: float, edges: Sequence[float], fast: bool = True) -> bool:
    """Whether a factorization, by PARDISO if `fast`, serves better than multigrid.

    In a cube it is overtaken in time, at about 50,000 unknowns; in a slab only in memory.
    """
    entries = factor_entries(unknowns, edges)
    return entries <= min(4e8, 2400 * unknowns) if fast else entries <= 1e7


def solver_memory(
    elements: int,
    element: Element,
    edges: Sequence[float],
    linear: str = "auto",
    mixed: bool = False,
) -> float:
    """The peak of one solver process, for a box with these edges and this `solver.linear`.

    `mixed` elements have their factors in double precision, and a second matrix.
    """
    unknowns = elements * element.unknowns
    direct = factorizes_well(unknowns, edges) if linear == "auto" else linear == "direct"
    factors = 2 * 4 * factor_entries(unknowns, edges) if direct else 0
    if mixed:
        return 0.4 * GB + 1.5 * elements * element.solver_bytes + 2 * factors
    return 0.4 * GB + elements * element.solver_bytes + factors


def bloch_memory(elements: int, element: Element, edges: Sequence[float]) -> float:
    """What the test of Bloch waves adds to that: complex factors, in both precisions."""
    return 24 * factor_entries(elements * element.unknowns, edges) + elements * element.solver_bytes


def stress_precision(entries: float) -> type:
    """That of the stress modes: single, where double would take more than 2 GB."""
    return np.float32 if 8 * entries > 2 * GB else np.float64


def basis_memory(elements: int, element: Element, snapshots: int, modes: int) -> float:
    """The peak of the reduction and the scoring, with so many `modes` of each field held whole.

    The model holds the snapshots' ũ, and the scoring the shape functions and a few whole fields.
    """
    nodal, stress = (n * elements for n in (element.unknowns * 1.4, 9 * len(element.weights)))
    at_work = 8 * (30 * stress + element.unknowns * elements * snapshots)
    each = np.dtype(stress_precision(stress * modes)).itemsize
    return GB + at_work + modes * (8 * nodal + each * stress)


def require(needed: float, what: str, fix: str) -> None:
    """Raise InputError if `what` needs more bytes than there are."""
    if needed > (room := memory()):
        there = f"this machine or job has {room / GB:.1f} GB."
        if room < shared_memory() and (limit := tightest_ulimit()):
            there = (
                f"`{limit.command}` leaves {room / GB:.1f} GB beside what the libraries reserve. "
                "Raise that limit if you can."
            )
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of memory, and {there} {fix}"
        )


def require_disk(needed: float, folder: Path, what: str, fix: str) -> None:
    """Raise InputError if `what` needs more bytes than are free for that folder."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of disk, and {folder} has "
            f"{free / GB:.1f} GB free. {fix}"
        )


def check_size(
    elements: int,
    element: Element,
    edges: Sequence[float],
    fix: str,
    linear: str = "auto",
    mixed: bool = False,
) -> None:
    """Raise InputError if a cell of this size cannot be solved here."""
    needed = solver_memory(elements, element, edges, linear, mixed)
    require(needed, f"solving {elements:,} elements", fix)
    if elements > MOST_ELEMENTS:
        raise InputError(f"it has {elements:,} elements; the limit is {MOST_ELEMENTS:,}. {fix}")


def usual_element(mesh: Mesh | Grid) -> Element:
    """The kind of element by which the memory of a mesh is estimated: its most frequent."""
    return max(mesh.counts, key=mesh.counts.__getitem__)
