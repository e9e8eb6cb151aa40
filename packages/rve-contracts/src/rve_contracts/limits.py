"""Estimates of the memory and disk space that a cell needs, made before the work starts."""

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
"""The number of elements beyond which the indices of the sparse matrices overflow."""


def shared_memory() -> float:
    """Return the bytes that all processes may use together, on this machine or in this job."""
    import psutil

    return min(float(psutil.virtual_memory().total), cgroups.memory_limit())


def memory() -> float:
    """Return the bytes that this process may use: the `shared_memory`, or less under a `ulimit`."""
    limit = tightest_ulimit()
    return min(shared_memory(), limit.usable if limit else math.inf)


def factor_entries(unknowns: float, edges: Sequence[float]) -> float:
    """Return the number of entries of a Cholesky factor, for a box with these edges.

    Each row holds about 31 entries for each unknown through the thickness of the box, and a few
    more in a wider box. This formula was fitted to a slab and a cube of 100,000 unknowns. In a
    plane cell, nested dissection leaves rows that grow with the logarithm of the number of
    unknowns.
    """
    thin, middle, long = sorted(edges)
    if not thin:
        return unknowns * 9 * math.log2(max(unknowns, 2))
    through = 3 * max(1.0, (unknowns / 3 * thin**2 / middle / long) ** (1 / 3))
    return unknowns * 31 * through * (1 + 0.16 * math.log2(middle / thin))


def factorizes_well(unknowns: float, edges: Sequence[float], fast: bool = True) -> bool:
    """Return whether a factorization, by PARDISO if `fast`, is better than multigrid.

    In a cube, multigrid is faster from about 50,000 unknowns on. In a slab, it only saves memory.
    """
    entries = factor_entries(unknowns, edges)
    return entries <= min(4e8, 2400 * unknowns) if fast else entries <= 1e7


def solver_memory(
    elements: int, element: Element, edges: Sequence[float], direct: bool, mixed: bool = False
) -> float:
    """Return the peak bytes of one process that solves with an assembled matrix.

    Args:
        elements: the number of elements.
        element: their kind.
        edges: the edges of the box.
        direct: whether the matrix is factorized. Otherwise it is solved by multigrid.
        mixed: whether the elements are mixed. They then need a second matrix, and factors in double
            precision.
    """
    factors = 2 * 4 * factor_entries(elements * element.unknowns, edges) if direct else 0
    if mixed:
        return 0.4 * GB + 1.5 * elements * element.solver_bytes + 2 * factors
    return 0.4 * GB + elements * element.solver_bytes + factors


def stress_precision(entries: float) -> type:
    """Return the floating-point type of the stress modes: single if double would exceed 2 GB."""
    return np.float32 if 8 * entries > 2 * GB else np.float64


def basis_memory(elements: int, element: Element, snapshots: int, modes: int) -> float:
    """Return the peak bytes of the reduction and the scoring.

    So many `modes` of each field are held over the whole mesh. The model also holds the ũ of the
    `snapshots`, and the scoring holds the shape functions and a few whole fields.
    """
    nodal, stress = (n * elements for n in (element.unknowns * 1.4, 9 * len(element.weights)))
    at_work = 8 * (30 * stress + element.unknowns * elements * snapshots)
    each = np.dtype(stress_precision(stress * modes)).itemsize
    return GB + at_work + modes * (8 * nodal + each * stress)


def require(needed: float, what: str, fix: str) -> None:
    """Raise InputError if `what` needs more bytes than the `memory`. `fix` ends the message."""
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
    """Raise InputError if `what` needs more bytes than are free on the disk of a `folder`."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of disk, and {folder} has "
            f"{free / GB:.1f} GB free. {fix}"
        )


def check_size(elements: int, element: Element, edges: Sequence[float], fix: str) -> None:
    """Raise InputError if a mesh of this size cannot be solved here; see `solver_memory`."""
    direct = factorizes_well(elements * element.unknowns, edges)
    require(solver_memory(elements, element, edges, direct), f"solving {elements:,} elements", fix)
    check_element_count(elements, fix)


def check_element_count(elements: int, fix: str) -> None:
    """Raise InputError if a mesh has too many elements for a sparse matrix."""
    if elements > MOST_ELEMENTS:
        raise InputError(f"it has {elements:,} elements; the limit is {MOST_ELEMENTS:,}. {fix}")


def usual_element(mesh: Mesh | Grid) -> Element:
    """Return the most frequent kind of element of a mesh, by which its memory is estimated."""
    return max(mesh.counts, key=mesh.counts.__getitem__)
