"""Read a load table that has columns of P as the measurements of a fit."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from equino_fit import units
from equino_fit.measurement import Measurement
from equino_fit.reading.options import Behaviour, Reading
from rve_contracts.errors import InputError
from rve_contracts.histories import as_history
from rve_contracts.numerals import numbers
from rve_contracts.tables import LoadTable, column_key, rows_of_paths
from rve_mechanics.tensors import COMPONENTS, Floats

log = logging.getLogger(__name__)
_STRESS_COLUMN = re.compile(r"\W*p[\W_]*([123])[\W_]*([123])[)\]}]?(.*)", re.IGNORECASE)


def _stresses_of(table: LoadTable) -> tuple[Floats, str]:
    """Return P (rows, 9), with NaN where it is not given, and the unit that follows its names."""
    stress, lines = np.full((len(table.F), 9), np.nan), np.array(table.lines)
    places, named = dict[int, int](), set[str]()
    for place, heading in enumerate(table.header):
        if not (found := _STRESS_COLUMN.fullmatch(heading.strip())):
            continue
        name, unit = "P" + found[1] + found[2], units.stress_unit(found[3])
        if column_key(found[3]) and not unit:  # another column, such as P11_error
            continue
        if places.setdefault(k := COMPONENTS.index(name[1:]), place) != place:
            raise InputError(f"the column {name} appears twice. Keep one.")
        cells = np.array(table.columns[place], str)
        given = np.flatnonzero((cells != "") & (np.char.lower(cells) != "nan"))
        stress[given, k] = numbers(name, cells[given].tolist(), lines[given].tolist(), table.marks)
        named.add(unit)
    if not np.isfinite(stress).any():
        raise InputError("is a load table with no stresses. Add some of the columns P11 to P33.")
    if len(named := named - {""}) > 1:
        raise InputError(f"its stresses are in {' and '.join(sorted(named))}. Give them one unit.")
    return stress, "".join(named)


def read_load_table(
    path: Path, table: LoadTable, reading: Reading, behaviour: Behaviour
) -> list[Measurement]:
    """Return one measurement for each path, or one of all rows if the material has no history."""
    table = as_history(table, behaviour.viscous) if behaviour.history else table
    stress, unit = _stresses_of(table)
    if reading.rows:  # the other rows still belong to the history
        stress[~reading.takes(table.lines)] = np.nan
    axes = reading.axes if reading.direction else np.eye(3)
    F, free = table.F.reshape(-1, 9), np.zeros(9, bool)
    whole = Measurement(path.name, F, free, stress, axes, table.time, unit=unit)
    log.info("%s: a load table of %d rows, with its nominal stresses.", path, len(stress))
    if not behaviour.history or len(paths := rows_of_paths(table.path)) == 1:
        return [whole]
    return [replace(whole.rows(p), title=f"{path.name}, path {k}") for k, p in enumerate(paths, 1)]
