"""A model along the rows of a load table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rve_contracts.errors import StepError
from rve_contracts.histories import as_history, histories_of
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.tensors import Floats, Integers

_PATHS = 1024  # that are followed at a time


def replay(model: Any, table: LoadTable) -> Iterator[tuple[Integers, Floats, Floats, Floats]]:
    """Some rows at a time, in the order of each path: their numbers, P, A and the state.

    It does not tell of states beyond the range. Raises InputError, or StepError at the first row
    that finds no equilibrium.
    """
    table = as_history(table, bool(model.times))
    histories, members = histories_of(table), rows_of_paths(table.path)
    for some in (slice(start, start + _PATHS) for start in range(0, len(members), _PATHS)):
        rows = np.concatenate(members[some])
        paths, durations = [h.F for h in histories[some]], [h.dt for h in histories[some]]
        for places, steps in model.reduced.follow(paths, durations):
            if len(lost := rows[places[~steps.solved]]):
                raise StepError(
                    f"row {table.lines[lost[0]] if table.lines else lost[0] + 1}: the model finds "
                    f"no stable equilibrium, at a reach of {model.reach(table.F[lost[0]]):.3g}. "
                    "Take smaller steps. If that does not help, the cell buckles or is far outside "
                    "its trained range."
                )
            yield rows[places], steps.P, steps.A, steps.state
