"""The error of the mesh: how far the cell's moduli and stresses are from those of a very fine one.

The cell is solved once more at another resolution, at rest and at two of the snapshots' states,
and the differences are extrapolated to elements of zero size.
"""

import logging
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from rve_contracts.accuracy import GOOD_WORST_ERROR
from rve_contracts.cell import Cell
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.formulation import NEARLY_INCOMPRESSIBLE, locking_ratio
from rve_contracts.solved import Solved, SolvedPath
from rve_fem import CellSolver
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats, Integers, log_strain, polar, to_mandel
from rve_mesh import CellPlan, other_resolution

log = logging.getLogger(__name__)
_TRIED_PATHS = 3  # the next is tried only if the meshes reach no state of the last
_COMPRESSIBLE = 2.0  # a bulk modulus, in shear moduli, at which no element locks
_RELAXED = 1e3  # the duration of a slow step, as a multiple of the longest relaxation time


def _constants(moduli: CellModuli) -> Floats:
    """Return the three Young's moduli, the three shear moduli and the bulk modulus."""
    shears = 0.5 / np.linalg.inv(moduli.stiffness).diagonal()[3:]
    return np.array([*moduli.young, *shears, moduli.bulk])


def mesh_error(
    own: CellModuli, other: CellModuli, ratio: float, order: float, stresses: Sequence[float] = ()
) -> dict[str, Any]:
    """Return Richardson's estimate in percent, from a mesh of elements `ratio` times as long.

    With ln M(h) = ln M₀ + c hᵖ, the error is M/M₀ − 1, and ln M/M₀ = ln(M_other/M)/(ratioᵖ − 1).
    M is each of the engineering constants, and the stress at each loaded state. `stresses` holds
    M_other/M for those states, and p is the `order`.
    """
    found: dict[str, Any] = {}
    every = []
    for name, quotients in (("moduli", _constants(other) / _constants(own)), ("stress", stresses)):
        if len(errors := 100 * np.expm1(np.log(quotients) / (ratio**order - 1))):
            found[name] = float(np.abs(errors).mean())
            found[f"{name}_worst"] = float(np.abs(errors).max())
            every += errors.tolist()
    worst = max(every, key=abs)
    too = "stiff" if worst > 0 else "soft"
    return found | {"worst": abs(worst), "too": too, "size_ratio": ratio}


def most_contrasted(snapshots: Solved) -> Composite:
    """Return the solved member of a family whose phases differ most in shear, or the one cell."""

    def contrast(member: Composite) -> float:
        moduli = [law.flow_modulus or law.shear_modulus for law in member.materials.values()]
        return max(moduli) / min(moduli)

    members = [snapshots.composite_at(rows[0]) for rows in snapshots.reached() if len(rows)]
    return max(members, key=contrast, default=snapshots.composite)


def _loaded_rows(snapshots: Solved, own: CellModuli, other: CellModuli) -> list[Integers]:
    """Return the rows of short paths through solved states, first where the mesh matters most.

    The error varies tenfold with the direction of the load, and grows with the strain. So a state
    is ranked by its strain, times the relative difference of the two small-strain stiffnesses in
    its direction. A path ends at such a state, and passes the state that is nearest to half of it.
    """
    strain = log_strain(snapshots.load)
    size = np.linalg.norm(strain, axis=1)
    energies = [np.sum(strain @ moduli.stiffness * strain, axis=1) for moduli in (own, other)]
    rank = size * np.abs(energies[1] - energies[0]) / np.maximum(energies[0], 1e-300)
    paths = []
    for rows in snapshots.reached():
        if len(rows := rows[size[rows] > 1e-9]):
            end = rows[rank[rows].argmax()]
            distances = np.linalg.norm(strain[rows] - strain[end] / 2, axis=1)
            halfway = [rows[distances.argmin()]] if distances.min() < 0.4 * size[end] else []
            paths.append(np.array([*halfway, end]))
    return sorted(paths, key=lambda rows: -rank[rows[-1]])[:_TRIED_PATHS]


def solved_at_rest(solver: CellSolver, sensitivities: Sequence[int] = ()) -> SolvedPath:
    """Solve the cell at the identity, reached in no time. Raises ConvergenceError."""
    rest = solver.solve(np.eye(3), sensitivities, time=[0.0])
    if rest.failure:
        raise ConvergenceError(rest.failure)
    return rest


def moduli_at_rest(solver: CellSolver) -> CellModuli:
    """Return the small-strain stiffness of a cell before it relaxes. Raises ConvergenceError."""
    return CellModuli.of_tangent(solved_at_rest(solver).mean_tangent[0])


def _relaxed_stress(solver: CellSolver, F: Floats) -> Floats:
    """Return P̄ (n, 3, 3) along a slow path F (n, 3, 3). It is NaN from where the cell buckles."""
    times = [time for law in solver.composite.materials.values() for time in law.times]
    time = _RELAXED * max(times, default=1.0) * np.arange(1, len(F) + 1)
    return solver.solve(F, (), time, tangent=False).mean_stress


def _along_strain(P: Floats, F: Floats) -> Floats:
    """Return τ : log V (n,), the Kirchhoff stress along the strain, times that strain.

    The pressure in rubber and the stress along stiff fibres are large, and are right on any mesh.
    They go with small strains, so here they do not hide the error of the other components.
    """
    R, U = polar(F)
    stress = R.mT @ P @ U
    return np.sum(to_mandel((stress + stress.mT) / 2) * log_strain(F), axis=1)


def _without_locking(own: Composite, other: Cell, loaded: bool) -> Composite:
    """Return the cell with materials that do not lock the `other` mesh's elements.

    Linear simplices lock in rubber, and in a `loaded` phase that yields. That says nothing about
    the cell's own quadratic elements. So those phases become compressible, and both meshes solve
    that problem.
    """
    locking = [
        name
        for name, law in own.materials.items()
        if locking_ratio(law) > NEARLY_INCOMPRESSIBLE or (loaded and law.flow_modulus)
    ]
    kinds = own.cell.layout.counts, other.layout.counts
    own_take_pressure, others_do = (all(kind.takes_pressure for kind in each) for each in kinds)
    if not locking or others_do or not own_take_pressure:
        return own
    laws: dict[str, Any] = {
        name: law.split_keeping(_COMPRESSIBLE).pointwise if name in locking else law
        for name, law in own.materials.items()
    }
    return Composite(own.cell, laws, own.phase, (False,) * len(laws))


def _compared(plan: CellPlan, snapshots: Solved) -> dict[str, Any]:
    """Solve the other resolution, and extrapolate. Raises InputError or ConvergenceError."""
    other, member = other_resolution(plan, snapshots.composite.cell), most_contrasted(snapshots)
    layout = other.cell.layout
    phase = plan.phases.of_elements(layout, voids_removed=True)

    on_own_mesh = cache(partial(CellSolver, backend="portable"))

    @cache
    def on_other_mesh(own: Composite) -> CellSolver:
        # Elements of another kind get a pressure where they need one. So the comparison also shows
        # whether the cell's own elements lock.
        mixed = own.mixed if layout.counts.keys() >= own.cell.layout.counts.keys() else ()
        return CellSolver(Composite(other.cell, own.materials, phase, mixed), "portable")

    own = _without_locking(member, other.cell, loaded=False)
    unchanged = own is snapshots.composite
    own_moduli = snapshots.cell_moduli() if unchanged else moduli_at_rest(on_own_mesh(own))
    other_moduli = moduli_at_rest(on_other_mesh(own))

    own = _without_locking(member, other.cell, loaded=True)
    is_solved = own is snapshots.composite and not own.has_history
    # A finer solid mesh is costly, above all if it buckles at the far state. An elastic one is
    # therefore solved at the nearer state only.
    states = 1 if other.ratio < 1 and layout.dimension == 3 and not own.has_history else 2
    reached: list[float] = []
    for path in _loaded_rows(snapshots, own_moduli, other_moduli):
        F = snapshots.load[rows := path[:states]]
        P = snapshots.mean_stress[rows] if is_solved else _relaxed_stress(on_own_mesh(own), F)
        quotients = _along_strain(_relaxed_stress(on_other_mesh(own), F), F) / _along_strain(P, F)
        if reached := quotients[quotients > 0].tolist():  # the others are NaN
            break
    found = mesh_error(own_moduli, other_moduli, other.ratio, other.order, reached)
    return found | {"compared_with": other.change, "advice": other.advice}


def estimate_mesh_error(plan: CellPlan, snapshots: Solved) -> dict[str, Any]:
    """Return the `mesh_error` of the cell of these snapshots, or why it is `unknown`.

    The stresses are left out if one of the two meshes reaches none of the loaded states.
    """
    try:
        return _compared(plan, snapshots)
    except (InputError, ConvergenceError, MemoryError) as error:
        log.info("At another resolution: %s", error)
        return {"unknown": "another resolution is too large, or cannot be built or solved"}


def with_mesh_error(metrics: dict[str, Any], of_mesh: dict[str, Any]) -> dict[str, Any]:
    """Return the metrics with the estimate `of_mesh`, and with a warning if it is large."""
    notes = list(metrics["notes"])
    if (worst := of_mesh.get("worst", 0)) > GOOD_WORST_ERROR:
        where = "stress under load" if worst > of_mesh["moduli_worst"] else "small-strain modulus"
        notes.append(
            f"The mesh is too {of_mesh['too']}, by an estimated {worst:.0f} % in its worst "
            f"{where}, and the model with it. {of_mesh.get('advice', '')}".rstrip()
        )
    return metrics | {"mesh": of_mesh, "notes": notes}
