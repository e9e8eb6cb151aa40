"""How much memory a cell needs, known before the work starts."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rve_contracts.elements import Element
from rve_contracts.errors import InputError

GB = 1e9
MOST_ELEMENTS = 20_000_000
"""Beyond this, the indices of the sparse matrices overflow, whatever the memory."""
_UNKNOWNS = {"tetra": 0.6, "tetra10": 4.3, "hexahedron": 3.0}  # for each element
_SOLVER_BYTES = {"tetra": 6e3, "tetra10": 30e3, "hexahedron": 28e3}  # each, but for the factors


def memory() -> float:
    """The bytes that this machine, or its container, has."""
    import psutil

    total = float(psutil.virtual_memory().total)
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, float(Path(limit).read_text()))
    return total


def solver_memory(elements: int, element: Element, edges: Sequence[float]) -> float:
    """The peak of one solver process, for a box with these edges.

    Each row of a factor holds about 31 entries for each unknown through the thickness of the box,
    and a few more the wider it is; this fits a slab and a cube of 100,000 unknowns.
    """
    unknowns, (thin, middle, long) = elements * _UNKNOWNS[element.name], sorted(edges)
    through = 3 * max(1.0, (unknowns / 3 * thin**2 / middle / long) ** (1 / 3))
    fill = 31 * through * (1 + 0.16 * math.log2(middle / thin))
    return 0.4 * GB + elements * _SOLVER_BYTES[element.name] + 2 * 4 * unknowns * fill


def basis_memory(elements: int, element: Element, snapshots: int, modes: int) -> float:
    """The peak of the reduction: the nodal snapshots and the modes of both fields."""
    nodal, stress = _UNKNOWNS[element.name] * 1.4, 9 * len(element.weights)
    return GB + 8 * elements * (nodal * (snapshots + modes) + stress * modes)


def require(needed: float, what: str, mend: str) -> None:
    """Raise InputError if `what` needs more bytes than there are."""
    if needed > memory():
        raise InputError(
            f"{what} would need about {needed / GB:,.0f} GB of memory, and this machine has "
            f"{memory() / GB:.0f} GB. {mend}"
        )


def check_size(elements: int, element: Element, edges: Sequence[float], mend: str) -> None:
    """Raise InputError if a cell of this size cannot be solved here."""
    require(solver_memory(elements, element, edges), f"solving {elements:,} elements", mend)
    if elements > MOST_ELEMENTS:
        raise InputError(f"it has {elements:,} elements; the limit is {MOST_ELEMENTS:,}. {mend}")
