"""The load paths of a family, each with its own constants, and the columns that hold those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family
from rve_contracts.histories import History, Paths, table_of
from rve_contracts.parameters import plain_name
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.tensors import Floats


@dataclass(frozen=True, eq=False)
class VariedPaths:
    """Load `paths`, each to be solved for another member of a `family`.

    `values` (paths, parameters) are the constants of those members.
    """

    paths: Paths
    values: Floats
    family: Family

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Floats | History]:
        return iter(self.paths)


def load_table(paths: Paths | VariedPaths) -> LoadTable:
    """Return the load table of some paths, with a column for each constant that varies."""
    if not isinstance(paths, VariedPaths):
        return table_of(paths)
    table = table_of(paths.paths)
    values = paths.values[table.path]
    header, columns = [*table.header, *paths.family.names], [*table.columns, *values.T.tolist()]
    return replace(table, header=header, columns=columns, values=values)


def _column(table: LoadTable, name: str) -> Floats:
    """Return the values of the parameter `name` in a table. Raises InputError."""
    titles = [plain_name(title.partition(" [")[0]) for title in table.header]  # without units
    places = [k for k, title in enumerate(titles) if title == plain_name(name)]
    if len(places) != 1:
        raise InputError(
            f"needs one column {name}, because that constant is a range in the study. Add it, "
            "as `equino-core sample` does, or give the constant one value there."
        )
    return table.numbers(places[0], name)


def with_constants(table: LoadTable, family: Family | None) -> LoadTable:
    """Return the table with its `values` read from the columns of a family's parameters.

    Raises InputError if a column is missing, if a value changes along a path, or if a law refuses
    it.
    """
    if not family or table.values is not None:
        return table if family else replace(table, values=None)
    values = np.zeros((0, len(family.names)))
    if len(table.F):
        values = np.column_stack([_column(table, name) for name in family.names])
    for rows in rows_of_paths(table.path):
        changed = rows[(values[rows] != values[rows[0]]).any(axis=1)]
        row = changed[0] if len(changed) else rows[0]
        with blame(f"row {table.lines[row] if table.lines else row + 1}"):
            if len(changed):
                raise InputError("a constant changes along its path. Begin a new path there.")
            family.materials(values[row])
    return replace(table, values=values)
