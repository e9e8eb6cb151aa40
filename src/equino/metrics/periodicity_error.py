"""The error of treating a scan as periodic: the stiffness of its cell against that of its middle.

Tying or mirroring disturbs the fields near the faces. Further inside, the material responds with
its true stiffness to whatever strain reaches it. The six solved strains at rest therefore show that
stiffness. With the mean stresses Σ (6, 6) and the mutual energies W = ⟨σᵀ ε⟩ (6, 6) in the middle,
it is C = Σ W⁻¹ Σᵀ. Neither needs the strain in a pore, and no further cell is solved.
"""

import logging
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from equino.metrics.mesh_error import moduli_at_rest, most_contrasted, solved_at_rest
from rve_contracts.accuracy import GOOD_WORST_ERROR
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.solved import Solved
from rve_fem import CellSolver
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import MANDEL, Floats, Integers
from rve_mesh import CellPlan, Window, window_of

log = logging.getLogger(__name__)
_MOST_ELEMENTS = 250_000  # a random sample of this size is right to a few tenths of a percent
_CHUNK = 2000  # elements


def interior_stiffness(composite: Composite, sensitivities: Floats, window: Window) -> Floats:
    """Return C (6, 6) in the middle of a window, from `sensitivities` ∂ũ/∂F̄ (6, n, 3) at rest.

    Each phase is weighted to the volume that it has in the whole cell, so that a middle with more
    or fewer fibres does not count as an error.
    """
    quadrature, fields = composite.quadrature, sensitivities.transpose(1, 2, 0)
    weights = window.weights(quadrature.positions(quadrature.first_point[:-1]))
    stress, energy = np.zeros((2, 6, 6))
    for phase, (name, fraction) in enumerate(composite.phase_fractions.items()):
        elements = np.flatnonzero((composite.phase == phase) & (weights > 0))
        most = _MOST_ELEMENTS // len(composite.materials)
        elements = np.sort(np.random.default_rng(0).permutation(elements)[:most])
        strain, square, total = np.zeros((6, 6)), np.zeros((6, 6)), 0.0
        C = composite.materials[name].sudden_stiffness
        for start in range(0, len(elements), _CHUNK):
            points = quadrature.points_in(elements[start : start + _CHUNK])
            gradients = quadrature.gradients_at(points, fields).reshape(-1, 9, 6)
            e, volumes = np.eye(6) + MANDEL.reshape(6, 9) @ gradients, quadrature.weights[points]
            if composite.mixed[phase]:
                e = _with_mean_dilatation(e, volumes, quadrature.element_of(points))
            w = volumes * window.weights(quadrature.positions(points))
            weighted = w[:, None, None] * e
            strain, total = strain + weighted.sum(axis=0), total + w.sum()
            square += weighted.reshape(-1, 6).T @ (C @ e).reshape(-1, 6)
        if total:
            stress += fraction / total * C @ strain
            energy += fraction / total * square
    return stress @ np.linalg.solve(energy, stress.T)


def _with_mean_dilatation(strains: Floats, volumes: Floats, elements: Integers) -> Floats:
    """Give the `strains` (points, 6, 6) in each mixed element their mean change of volume."""
    _, starts, owner = np.unique(elements, return_index=True, return_inverse=True)
    dilatation = strains[:, :3].sum(axis=1)
    means = np.add.reduceat(volumes[:, None] * dilatation, starts)
    means /= np.add.reduceat(volumes, starts)[:, None]
    strains[:, :3] += (means[owner] - dilatation)[:, None] / 3
    return strains


def stiffness_errors(own: Floats, true: Floats) -> dict[str, float]:
    """Return the errors ε·Cε / ε·C_true ε − 1 of a stiffness (6, 6) over all ε, in percent."""
    errors = 100 * (eigvalsh(own, true) - 1)
    return {
        "mean": float(np.abs(errors).mean()),
        "worst": float(np.abs(errors).max()),
        "too_soft": max(-float(errors[0]), 0.0),
        "too_stiff": max(float(errors[-1]), 0.0),
    }


def _compared(plan: CellPlan, snapshots: Solved, window: Window) -> dict[str, Any]:
    """Compare the cell's stiffness with the true one. Raises InputError or ConvergenceError."""
    member = most_contrasted(snapshots)
    if member is snapshots.composite:
        own, sensitivities = snapshots.cell_moduli(), snapshots.sensitivities(None)
    else:
        rest = solved_at_rest(CellSolver(member, "portable"), sensitivities=(0,))
        own, sensitivities = CellModuli.of_tangent(rest.mean_tangent[0]), rest.sensitivity[0]
    if cell := window.periodic_cell:
        phase = plan.phases.of_elements(cell.layout, voids_removed=True)
        solver = CellSolver(Composite(cell, member.materials, phase, member.mixed), "portable")
        true, reference = moduli_at_rest(solver).stiffness, "the cell without its mirror images"
        advice = "The cell seems periodic as it is: remove cell.mirror."
    else:
        true = interior_stiffness(member, sensitivities, window)
        reference = "the middle of the scan"
        advice = "Take a whole period, or a larger part of the material."
        if window.mirrored:
            advice = (
                "Mirroring turns inclined fibres and layers into zigzags: if there are any, remove "
                "cell.mirror. Otherwise take a larger part of the material."
            )
    cause = "Mirroring the cell" if window.mirrored else "Tying faces that are not periodic"
    found = stiffness_errors(own.stiffness, true)
    return found | {"cause": cause, "compared_with": reference, "advice": advice}


def estimate_periodicity_error(plan: CellPlan, snapshots: Solved) -> dict[str, Any]:
    """Return the `stiffness_errors` of the cell of these snapshots, or why they are `unknown`.

    The result is empty for a cell that is periodic.
    """
    if not (window := window_of(plan, snapshots.composite.cell)):
        return {}
    try:
        return _compared(plan, snapshots, window)
    except (InputError, ConvergenceError, MemoryError, np.linalg.LinAlgError) as error:
        log.info("For the error of periodicity: %s", error)
        return {"unknown": "the stiffness to compare with cannot be found"}


def periodicity_text(found: dict[str, Any]) -> str:
    """Return a sentence on the size of the error."""
    if "unknown" in found:
        return f"The cell is not periodic, and the effect is not known: {found['unknown']}."
    sizes = {"soft": found["too_soft"], "stiff": found["too_stiff"]}
    parts = [
        f"{size:.{1 if size < 9.95 else 0}f} % too {word}"
        for word, size in sizes.items()
        if size >= found["worst"] / 10
    ]
    return (
        f"{found['cause']} makes the material up to an estimated {' or '.join(parts)}, depending "
        "on the direction of the strain."
    )


def with_periodicity_error(metrics: dict[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """Return the metrics with the `found` estimate, and a warning if it is large or unknown."""
    if not found:
        return metrics
    text = periodicity_text(found)
    warns = "unknown" in found or found["worst"] > GOOD_WORST_ERROR
    notes = [f"{text} {found.get('advice', '')}".rstrip()] if warns else []
    return metrics | {"periodicity": found | {"text": text}, "notes": [*metrics["notes"], *notes]}
