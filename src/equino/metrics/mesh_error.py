"""How far the small-strain moduli of a mesh are from those of a very fine one."""

from typing import Any

import numpy as np

from rve_mechanics.reduced.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats

_GOOD_WORST_ERROR = 5.0  # percent, as for the law


def _constants(moduli: CellModuli) -> Floats:
    """The three Young's moduli, the three shear moduli and the bulk modulus."""
    shears = 0.5 / np.linalg.inv(moduli.stiffness).diagonal()[3:]
    return np.array([*moduli.young, *shears, moduli.bulk])


def mesh_error(own: CellModuli, other: CellModuli, ratio: float, order: float) -> dict[str, Any]:
    """Richardson's estimate, in percent, from a mesh whose elements are `ratio` times as long.

    With ln M(h) = ln M₀ + c hᵖ, the error is M/M₀ − 1, and ln M/M₀ = ln(M_other/M)/(ratioᵖ − 1).
    """
    errors = 100 * np.expm1(np.log(_constants(other) / _constants(own)) / (ratio**order - 1))
    worst = errors[np.abs(errors).argmax()]
    return {
        "moduli": float(np.abs(errors).mean()),
        "moduli_worst": float(abs(worst)),
        "too": "stiff" if worst > 0 else "soft",
        "size_ratio": ratio,
    }


def with_mesh_error(metrics: dict[str, Any], of_mesh: dict[str, Any]) -> dict[str, Any]:
    """The metrics with that estimate, and with a warning if it is large."""
    notes = []
    if of_mesh.get("moduli_worst", 0) > _GOOD_WORST_ERROR:
        notes.append(
            f"The mesh is too {of_mesh['too']}, by an estimated {of_mesh['moduli_worst']:.2g} % in "
            "its worst small-strain modulus, and the model with it. Raise cell.voxels, lower "
            "cell.element_size or cell.coarsen, or take a finer image."
        )
    return metrics | {"mesh": of_mesh, "notes": [*metrics["notes"], *notes]}
