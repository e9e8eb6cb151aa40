"""A model along the rows of a load table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from homogenize.analysis.cutting import in_parts, stretch_between
from rve_contracts.errors import StepError
from rve_contracts.histories import as_history, histories_of
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.cell.solver import ReducedCell

_PATHS = 1024  # that are followed at a time


def _cut_step(
    cell: ReducedCell, start: Floats, F: Floats, state: Floats, dt: float
) -> tuple[Floats, ...]:
    """P, A and the state after a step from `start` to F, in parts. Raises ArithmeticError."""

    def advance(found: tuple[Floats, ...], begin: float, end: float) -> tuple[Floats, ...]:
        goal = F if end == 1 else stretch_between(start, F, end)
        steps = cell.step(goal[None], found[-1][None], np.array([(end - begin) * dt]))
        if not steps.solved[0]:
            raise ArithmeticError
        return steps.P[0], steps.A[0], steps.state[0]

    return in_parts(advance, (state,))


def _failure(model: Any, table: LoadTable, row: int) -> StepError:
    reach = model.reach(table.F[row])
    cause = "The cell buckles there, or a phase reaches the limit of its law."
    if reach > 1:
        cause = "The cell may buckle there, or the model may need training on wider loads."
    return StepError(
        f"row {table.lines[row] if table.lines else row + 1}: the model finds no stable "
        f"equilibrium on the way to a reach of {reach:.3g}, even in much smaller steps. {cause}"
    )


def replay(model: Any, table: LoadTable) -> Iterator[tuple[Integers, Floats, Floats, Floats]]:
    """Yield some rows at a time, in the order of each path: their numbers, P, A and the state.

    A step that fails is cut into parts, and A is then the tangent of the last part. States beyond
    the range give no warning. Raises InputError, or StepError at the first row that finds no
    equilibrium.
    """
    table, cell = as_history(table, bool(model.times)), model.reduced
    members, dt = rows_of_paths(table.path), np.empty(len(table.F))
    for rows, history in zip(members, histories_of(table), strict=True):
        dt[rows] = history.dt
    for first in range(0, len(members), _PATHS):
        paths = members[first : first + _PATHS]
        state, step = model.initial_state(len(paths)), 0
        while paths:
            rows = np.array([path[step] for path in paths])
            steps = cell.step(table.F[rows], state, dt[rows])
            for k in np.flatnonzero(~steps.solved):
                row, start = rows[k], table.F[paths[k][step - 1]] if step else np.eye(3)
                try:
                    found = _cut_step(cell, start, table.F[row], state[k], dt[row])
                except ArithmeticError:
                    raise _failure(model, table, row) from None
                steps.P[k], steps.A[k], steps.state[k] = found
            yield rows, steps.P, steps.A, steps.state
            step += 1
            state = steps.state[[len(path) > step for path in paths]]
            paths = [path for path in paths if len(path) > step]
