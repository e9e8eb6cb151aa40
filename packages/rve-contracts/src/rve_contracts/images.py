"""Cells that are images: what is stored of their solutions, and the memory that they need."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.cell import is_large
from rve_contracts.limits import GB, require
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh

if TYPE_CHECKING:  # the plugins load slowly
    from rve_contracts.composite import Composite

_HUGE = 1_000_000  # solid voxels, above which disk space is the limit


def _is_huge(layout: Mesh | Grid) -> bool:
    return is_large(layout) and layout.element_count > _HUGE


def has_room_for_points(layout: Mesh | Grid, tangent: bool) -> bool:
    """Return whether a solved file may hold F and P at the points, which take 100 times ũ."""
    return not (_is_huge(layout) if tangent else is_large(layout))


def field_type(composite: "Composite") -> Any:
    """Return the floating-point type in which ũ and its sensitivities are stored.

    Single precision changes the strains of a large image by less than 10⁻⁶. Stiff and mixed phases
    would magnify that error, and history would accumulate it.
    """
    plain = composite.bears_rounding and not composite.has_history
    return np.float32 if plain and is_large(composite.cell.layout) else np.float64


def least_fft_memory(voxels: int) -> float:
    """Return the bytes that the solver for images needs for any materials, without its results."""
    return 0.3 * GB + 260 * voxels


def piecewise_memory(voxels: int, snapshots: int) -> float:
    """Return the peak bytes of reducing and scoring a large image, of which a sample is read."""
    return 1.5 * GB + 700 * voxels + 4e6 * snapshots


def check_voxels(voxels: int, fix: str) -> None:
    """Raise InputError if no image of this size could be solved here."""
    require(least_fft_memory(voxels), f"solving {voxels:,} voxels", fix)


def path_bytes(composite: "Composite", states: int, sensitive: int) -> float:
    """Return the bytes of a solved path of any cell.

    The path stores ũ at so many `states`, and the sensitivities at `sensitive` of them.
    """
    each = 3 * composite.cell.layout.node_count * np.dtype(field_type(composite)).itemsize
    return float(each * (states + 6 * sensitive))


def sensitive_states(composite: "Composite", count: int) -> tuple[int, ...]:
    """Return the indices of the states of a path at which the sensitivities are stored.

    These are the middle and the last of its `count` states. Sensitivities take six times the disk
    space of a state, so a huge image stores only the last.
    """
    return (-1,) if _is_huge(composite.cell.layout) else (count // 2, -1)
