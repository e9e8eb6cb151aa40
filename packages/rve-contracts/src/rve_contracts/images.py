"""Cells that are images: in what precision they are solved and kept, and what that takes."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.limits import GB, require
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.mesh import Mesh

if TYPE_CHECKING:
    from rve_contracts.composite import Composite

LARGE = 250_000
"""Above so many voxels, files keep only what the rest follows from, and fields are formed piece by
piece."""
_HUGE = 1_000_000  # solid voxels, above which the disk sets the limit
_SINGLE_PRECISION_OPERATOR = 2000  # a contrast; above it Newton's method would gain too little
_SINGLE_PRECISION_MODULI = 100  # a contrast; the rounding of stored moduli stays in the tangent


def is_large(layout: Mesh | Grid) -> bool:
    return isinstance(layout, Grid) and layout.image.size > LARGE


def _is_huge(layout: Mesh | Grid) -> bool:
    return is_large(layout) and layout.element_count > _HUGE


def has_room_for_points(layout: Mesh | Grid, tangent: bool) -> bool:
    """Whether a solved file may hold F and P at the points, which take a hundred times ũ."""
    return not (_is_huge(layout) if tangent else is_large(layout))


def field_type(composite: "Composite") -> Any:
    """That in which ũ and its sensitivities are kept.

    Rounding changes the strains of a large image by less than 10⁻⁶. Stiff and mixed phases would
    magnify that, and history would sum it.
    """
    plain = composite.bears_rounding and not composite.has_history
    return np.float32 if plain and is_large(composite.cell.layout) else np.float64


def _flow_contrast(laws: Collection[ElasticLaw]) -> float:
    stiffest = max(np.linalg.eigvalsh(law.sudden_stiffness)[-1] for law in laws)
    return float(stiffest / min(law.flow_modulus or law.shear_modulus for law in laws))


def operator_type(composite: "Composite") -> Any:
    """That of conjugate gradients. Residuals are always formed in double precision."""
    moderate = _flow_contrast(composite.materials.values()) < _SINGLE_PRECISION_OPERATOR
    return np.float32 if moderate else np.float64


def moduli_type(composite: "Composite") -> Any:
    """That in which A is stored at each point; None if it is cheaper to derive A : dF anew.

    It is not for laws with history or in the principal stretches, and single precision cannot tell
    the sides of a kink apart.
    """
    laws = composite.materials.values()
    if not any(law.state_size or law.in_stretches or law.has_kink for law in laws):
        return None
    moderate = _flow_contrast([law.pointwise for law in composite.laws]) < _SINGLE_PRECISION_MODULI
    return np.float32 if moderate else np.float64


def fft_memory(voxels: int, composite: "Composite | None" = None, tangent: bool = True) -> float:
    """The peak bytes of one solver, without its results. With no `composite` it is the least."""
    each = 260.0
    if composite:
        points, single = 2**composite.cell.layout.dimension, operator_type(composite) == np.float32
        each += (0 if single else 80) + 130 * any(composite.mixed) + 450 * tangent
        each += 45 * points * np.dtype(kept).itemsize if (kept := moduli_type(composite)) else 0
        each += 4 * 8 * points * max(law.state_size for law in composite.materials.values())
    return 0.3 * GB + each * voxels


def piecewise_memory(voxels: int, snapshots: int) -> float:
    """The peak of the reduction and the scoring of a large image, which read a sample of it."""
    return 1.5 * GB + 700 * voxels + 4e6 * snapshots


def check_voxels(voxels: int, fix: str) -> None:
    """Raise InputError if no image of this size could be solved here."""
    require(fft_memory(voxels), f"solving {voxels:,} voxels", fix)


def path_bytes(composite: "Composite", states: int, sensitive: int) -> float:
    """Those of ũ at so many states of any cell, and of its sensitivities at so many."""
    each = 3 * composite.cell.layout.node_count * np.dtype(field_type(composite)).itemsize
    return float(each * (states + 6 * sensitive))


def sensitive_states(composite: "Composite", count: int) -> tuple[int, ...]:
    """The states of a path at which the sensitivities are kept: the middle one, and the last.

    They take six times the disk of a state, so a huge image keeps only the last.
    """
    return (-1,) if _is_huge(composite.cell.layout) else (count // 2, -1)
