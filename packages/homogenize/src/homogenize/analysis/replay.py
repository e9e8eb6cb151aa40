"""A model with history along the rows of a load table."""

from collections.abc import Iterator

import numpy as np

from homogenize.analysis.mixed_control import Controls, Driver, States
from rve_contracts.errors import NoEquilibrium, StepError
from rve_contracts.histories import as_history, histories_of
from rve_contracts.protocols import MaterialModel
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.tensors import Integers

_PATHS = 1024  # that are followed at a time


def _failure(model: MaterialModel, table: LoadTable, row: int) -> StepError:
    reach = model.reach(table.F[row])
    cause = "The cell buckles there, or a phase reaches the limit of its law."
    if reach > 1:
        cause = "The cell may buckle there, or the model may need training on wider loads."
    return StepError(
        f"row {table.lines[row] if table.lines else row + 1}: the model finds no stable "
        f"equilibrium on the way to a reach of {reach:.3g}, even in much smaller steps. {cause}"
    )


def replay(model: MaterialModel, table: LoadTable) -> Iterator[tuple[Integers, States]]:
    """Follow the paths of a load table, and yield some of its rows at a time with their states.

    A step that fails is cut into parts, and its tangent is then that of the last part. States
    beyond the trained range give no warning.

    Raises:
        InputError: if the table's times are not valid.
        StepError: at the first row that finds no equilibrium.
    """
    table = as_history(table, bool(model.times))
    paths, histories = rows_of_paths(table.path), histories_of(table)
    for some in (slice(first, first + _PATHS) for first in range(0, len(paths), _PATHS)):
        order = np.concatenate(paths[some])
        dt = np.concatenate([history.dt for history in histories[some]])
        controls = Controls.of(table.F[order].reshape(-1, 9), False, np.eye(3), dt, order)
        driver, lengths = Driver(model.step_or_nan), list(map(len, paths[some]))
        try:
            for rows, found in driver.follow(controls, lengths, controls.F, model.state_size):
                yield order[rows], found
        except NoEquilibrium as error:
            raise _failure(model, table, error.args[0]) from None
