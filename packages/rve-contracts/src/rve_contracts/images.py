"""Cells that are images: the precision in which they are solved and stored, and their memory."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.cell import is_large
from rve_contracts.limits import GB, require
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.mesh import Mesh

if TYPE_CHECKING:  # the plugins load slowly
    from rve_contracts.composite import Composite

_HUGE = 1_000_000  # solid voxels, above which disk space is the limit
_SINGLE_PRECISION_OPERATOR = 2000  # a contrast; above it Newton's method would gain too little
_SINGLE_PRECISION_MODULI = 100  # a contrast; the rounding of stored moduli stays in the tangent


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


def _flow_contrast(laws: Collection[ElasticLaw]) -> float:
    """Return the largest stiffness divided by the least shear modulus, elastic or in flow."""
    stiffest = max(np.linalg.eigvalsh(law.sudden_stiffness)[-1] for law in laws)
    return float(stiffest / min(law.flow_modulus or law.shear_modulus for law in laws))


def operator_type(composite: "Composite") -> Any:
    """Return the floating-point type of conjugate gradients. Residuals are always in double."""
    moderate = _flow_contrast(composite.materials.values()) < _SINGLE_PRECISION_OPERATOR
    return np.float32 if moderate else np.float64


def moduli_type(composite: "Composite") -> Any:
    """Return the floating-point type in which the tangent A is stored at each point.

    It is None if computing A : dF anew is cheaper than storing A. That is not so for a law with
    history, or one in the principal stretches. A law with a kink also stores A, because single
    precision cannot tell the two sides of the kink apart.
    """
    laws = composite.materials.values()
    if not any(law.state_size or law.in_stretches or law.has_kink for law in laws):
        return None
    moderate = _flow_contrast([law.pointwise for law in composite.laws]) < _SINGLE_PRECISION_MODULI
    return np.float32 if moderate else np.float64


def fft_memory(voxels: int, composite: "Composite | None" = None, tangent: bool = True) -> float:
    """Return the peak bytes of one FFT solver, without its results.

    With no `composite`, this is the least that any materials need.
    """
    each = 260.0
    if composite:
        points, single = 2**composite.cell.layout.dimension, operator_type(composite) == np.float32
        each += (0 if single else 80) + 130 * any(composite.mixed) + 450 * tangent
        each += 45 * points * np.dtype(kept).itemsize if (kept := moduli_type(composite)) else 0
        each += 4 * 8 * points * max(law.state_size for law in composite.materials.values())
    return 0.3 * GB + each * voxels


def piecewise_memory(voxels: int, snapshots: int) -> float:
    """Return the peak bytes of reducing and scoring a large image, of which a sample is read."""
    return 1.5 * GB + 700 * voxels + 4e6 * snapshots


def check_voxels(voxels: int, fix: str) -> None:
    """Raise InputError if no image of this size could be solved here."""
    require(fft_memory(voxels), f"solving {voxels:,} voxels", fix)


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
