"""A reduced cell with fewer points than a rule needs: trained, if that makes it better."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from equino_core.recipes.history.keys import POINTS_A_MODE
from equino_core.recipes.history.reduction import Known, Reduction, misfit, reduce
from equino_core.recipes.history.trained_points import lessons, refitted, train_points
from rve_contracts.errors import ConvergenceError
from rve_contracts.histories import History
from rve_mechanics.tensors import Floats
from rve_reduced.cell.assembly import stiffness_ratios
from rve_reduced.files.history import StoredHistoryBasis

_TEACHERS_POINTS = 2 * POINTS_A_MODE  # a mode


def _to_plain_modes(reduction: Reduction) -> Floats:
    """The matrix that turns z into the coefficients of the mean pressure and the other modes."""
    cell = reduction.cell
    compliance = [law.compliance for law in cell.laws]
    factors = np.array(compliance)[cell.tables.phase[: cell.points], None]
    plain = factors * np.column_stack([np.ones(cell.points), reduction.pressure])
    return np.linalg.lstsq(
        plain[:, : cell.tables.pressures], cell.tables.dilatation[: cell.points]
    )[0]


def with_trained_points(
    basis: StoredHistoryBasis,
    plain: Reduction,
    solved: Sequence[Known],
    unsolved: Sequence[History],
    seed: int,
) -> Reduction:
    """The same size with trained points; or `plain`, if that is nearer the `solved` paths."""
    composite, modes, count = basis.composite, basis.history_modes, plain.cell.tables.modes
    assert basis.cell_moduli
    with suppress(np.linalg.LinAlgError, ConvergenceError):
        teacher = reduce(composite, modes, count, _TEACHERS_POINTS * count, solved, seed)
        pressures = teacher.pressure.shape[1]
        pupil = reduce(composite, modes, count, plain.cell.points, solved, seed, pressures)
        taught, layout = lessons(teacher.cell, unsolved), teacher.cell.layout
        if not taught.dt.size or pupil.cell.tables.pressures != layout.pressures:
            return plain
        conversion = np.linalg.solve(_to_plain_modes(pupil), _to_plain_modes(teacher))
        z = taught.state[..., layout.peak - layout.pressures : layout.peak] @ conversion.T
        ratios = stiffness_ratios(composite.materials.values())
        mobility = 3 / ratios**0.4  # a stiff phase needs smaller changes
        cell = train_points(pupil.cell, taught, z, mobility, basis.cell_moduli.bulk)
        if misfit(cell, composite, solved) < misfit(plain.cell, composite, solved):
            fit = refitted(cell, pupil.fit, teacher.cell, teacher.fit, taught)
            return replace(pupil, cell=cell, fit=fit)
    return plain
