"""How far the small-strain moduli of a mesh are from those of a very fine one."""

import logging
from typing import Any

import numpy as np

from equino.metrics.advice import GOOD_WORST_ERROR
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.files.solved import Solved
from rve_fem import CellSolver
from rve_mechanics.reduced.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats
from rve_mesh import CellPlan, other_resolution

log = logging.getLogger(__name__)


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


def estimate_mesh_error(plan: CellPlan, snapshots: Solved) -> dict[str, Any]:
    """`mesh_error` of the cell that these snapshots were solved on; or why it is `unknown`."""
    own = snapshots.composite
    try:
        if not (other := other_resolution(plan, own.cell)):
            return {
                "unknown": "only built-in kinds, and images of linear voxels, can be made again"
            }
        phase = plan.phases.of_elements(other.cell.layout, voids_removed=True)
        composite = Composite(other.cell, own.materials, phase, own.mixed)
        rest = CellSolver(composite, "portable").solve(np.eye(3), sensitivities=(), time=[0.0])
        if rest.failure:
            raise ConvergenceError(rest.failure)
    except (InputError, ConvergenceError) as error:
        log.info("At another resolution: %s", error)
        return {"unknown": "the cell cannot be built or solved at another resolution"}
    moduli = CellModuli.of_tangent(rest.mean_tangent[0])
    return mesh_error(snapshots.cell_moduli(), moduli, other.ratio, other.order)


def with_mesh_error(metrics: dict[str, Any], of_mesh: dict[str, Any]) -> dict[str, Any]:
    """The metrics with that estimate, and with a warning if it is large."""
    notes = []
    if of_mesh.get("moduli_worst", 0) > GOOD_WORST_ERROR:
        notes.append(
            f"The mesh is too {of_mesh['too']}, by an estimated {of_mesh['moduli_worst']:.2g} % in "
            "its worst small-strain modulus, and the model with it. Raise cell.voxels, lower "
            "cell.element_size or cell.coarsen, or take a finer image."
        )
    return metrics | {"mesh": of_mesh, "notes": [*metrics["notes"], *notes]}
