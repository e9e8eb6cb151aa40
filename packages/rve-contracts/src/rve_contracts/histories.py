"""Load tables as histories: paths that are followed in order, with their time."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.tensors import Floats

log = logging.getLogger(__name__)
_TIME = re.compile(r"[#\s]*time(\s*[(\[].*[)\]]|[\s_/]+(in\s+)?(s|sec|ms|min|h))?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class History:
    """The states F (n, 3, 3) of a path, and their `time` (n,). The path starts at I at time 0."""

    F: Floats
    time: Floats

    @property
    def dt(self) -> Floats:
        """The time that each step takes, (n,)."""
        return np.diff(self.time, prepend=0.0)


Paths = Floats | Sequence[Floats] | Sequence[History]
"""The states (steps, 3, 3) of each path, with their time if the cell has history."""


def table_of(paths: Paths) -> LoadTable:
    """Return the load table of some paths, with the column `time` if they are histories."""
    if not (histories := [path for path in paths if isinstance(path, History)]):
        return LoadTable.of_paths([np.asarray(path) for path in paths])
    return LoadTable.of_paths([h.F for h in histories], [h.time for h in histories])


def histories_of(table: LoadTable) -> list[History]:
    """Return the paths of a table that was read by `as_history`."""
    assert table.time is not None
    return [History(table.F[rows], table.time[rows]) for rows in rows_of_paths(table.path)]


def _unit_steps(table: LoadTable, viscous: bool) -> Floats:
    """Return the times of a table without that column, in which each row takes one unit."""
    near = [name for name in table.header if "time" in name.lower() or name.lower() in ("t", "dt")]
    if viscous and near:
        raise InputError(
            f"has the column '{near[0]}' and no column time, on which a viscous phase depends. "
            "Name the time since the start of each path 'time'."
        )
    if viscous and len(table.F):
        log.warning("The load table has no column time, so each row takes one unit of time.")
    time = np.empty(len(table.F))
    for rows in rows_of_paths(table.path):
        time[rows] = np.arange(1, len(rows) + 1)
    return time


def as_history(table: LoadTable, viscous: bool) -> LoadTable:
    """Return the table with its paths and times, as a material with history reads it.

    A table without the column `path` is one path. Without the column `time`, each row takes one
    unit of time, and a `viscous` material gets a warning. Raises InputError.
    """
    if table.time is not None:
        return table
    if "path" not in table.header:
        table = replace(table, path=np.zeros(len(table.F), dtype=np.int64))
    named = [k for k, name in enumerate(table.header) if _TIME.fullmatch(name)]
    if len(named) > 1:
        raise InputError("the column time appears twice. Keep one.")
    if not named:
        return replace(table, time=_unit_steps(table, viscous))
    lines = table.lines or range(1, len(table.F) + 1)
    time = table.numbers(named[0], "time")
    for rows in rows_of_paths(table.path):
        steps = np.diff(time[rows], prepend=0.0)
        if len(wrong := rows[~(np.isfinite(steps) & (steps >= 0))]):
            raise InputError(
                f"row {lines[wrong[0]]}: time is {time[wrong[0]]:g}; it must be finite, start from "
                "0 and never fall along a path. Give each history its own name in a column path."
            )
    return replace(table, time=time)
