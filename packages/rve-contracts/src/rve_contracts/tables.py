"""Read load tables, and write tables of results."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import StrPath, replacing
from rve_contracts.numerals import decimal_marks, is_number, numbers
from rve_contracts.sheets import Headings, Row, Table, sheets_in, table_bytes, tables_in
from rve_contracts.states import first_fault
from rve_mechanics.tensors import COMPONENTS, Floats, Integers

LOAD_COLUMNS = tuple(f"F{ij}" for ij in COMPONENTS)
_LOAD_KEYS = {name.lower() for name in LOAD_COLUMNS}
_READ_LATER = re.compile(r"(?i)time|p\W?[123]\W?[123]|\w+\.\w")  # also stresses and constants
_PURE_NUMBER = r"\s*[(\[](-|1|mm/mm|m/m|in/in|none|unitless|dimensionless)[)\]]$"


@dataclass(frozen=True)
class LoadTable:
    """A table of n loads.

    Attributes:
        F: (n, 3, 3), the states.
        path: (n,), the number of each state's path.
        header: the name of every column, including the user's own.
        columns: the values of every column, as they are written out again.
        lines: the number of each row in its file.
        time: (n,), the time of each state, once the table is read by `as_history`.
        values: (n, parameters), the constants of each state, once it is read by `with_constants`.
        marks: the decimal marks that F has in the file.
    """

    F: Floats
    path: Integers
    header: list[str]
    columns: list[Sequence[Any]]
    lines: Sequence[int] = ()
    time: Floats | None = None
    values: Floats | None = None
    marks: str = ""

    @classmethod
    def of_paths(
        cls, paths: Sequence[Floats] | Floats, times: Sequence[Floats] | None = None
    ) -> "LoadTable":
        """Return the table of some paths, each (steps, 3, 3), with their `times` (steps,) if given.

        >>> LoadTable.of_paths([[np.eye(3), 1.1 * np.eye(3)], [np.eye(3)]]).path
        array([0, 0, 1])
        """
        F = np.concatenate(list(paths)) if len(paths) else np.empty((0, 3, 3))
        path = np.repeat(np.arange(len(paths)), [len(states) for states in paths])
        columns = [path.tolist(), *F.reshape(-1, 9).T.tolist()]
        if times is None:
            return cls(F, path, ["path", *LOAD_COLUMNS], columns)
        time = np.concatenate([np.zeros(0), *times])
        return cls(F, path, ["path", *LOAD_COLUMNS, "time"], [*columns, time.tolist()], time=time)

    def numbers(self, place: int, name: str) -> Floats:
        """Read the column with the index `place` as numbers. An InputError calls it `name`."""
        lines = self.lines or range(1, len(self.F) + 1)
        return numbers(name, list(map(str, self.columns[place])), lines, self.marks)

    def _with_points(self, place: int) -> Sequence[Any]:
        """Return a column for output, with decimal points if it is one that commands read."""
        cells, is_read = self.columns[place], _READ_LATER.match(self.header[place])
        numeric = (isinstance(cell, str) and (not cell or is_number(cell)) for cell in cells)
        if is_read and self.marks == "," and all(numeric):
            return [c.replace(".", "").replace(",", ".") if "," in c else c for c in cells]
        return cells

    def beside(self, results: Mapping[str, Floats]) -> tuple[list[str], list[Sequence[Any]]]:
        """Return the header and the columns, with columns of `results` added.

        An input column with the name of a result gets the suffix `_input`.
        """
        header = list(self.header)
        for k, name in enumerate(header):
            if name in results:
                while name in results or name in header:
                    name += "_input"
                header[k] = name
        columns = map(self._with_points, range(len(header)))
        return [*header, *results], [*columns, *(c.tolist() for c in results.values())]


def rows_of_paths(path: Integers) -> list[Integers]:
    """Return the rows of each path in their order, from the path number (n,) of each row."""
    order = np.argsort(path, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(path[order])) + 1) if len(path) else []


def column_key(name: str) -> str:
    """Return a heading as it is compared: `F_11`, `f(1,1)` and `F11 [-]` all give `f11`."""
    return re.sub(r"[\s_\-,.()\[\]{}#'\"]", "", re.sub(_PURE_NUMBER, "", name)).lower()


def _known_columns(cells: Iterable[str]) -> int:
    return len({column_key(cell) for cell in cells} & _LOAD_KEYS)


LOAD_HEADINGS = Headings(_known_columns, len(LOAD_COLUMNS))


def _from_array(data: bytes) -> LoadTable:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"is not a whole array of numbers ({error}). Save it again.") from None
    shaped = array.shape[-2:] == (3, 3) or array.shape[-1:] == (9,)
    if array.dtype.kind not in "fiu" or not array.size or not shaped or array.ndim > 3:
        raise InputError(
            f"holds {array.dtype} of shape {array.shape}; give real numbers, (n, 3, 3) or (n, 9)."
        )
    F = array.astype(np.float64).reshape(-1, 3, 3)
    if fault := first_fault(F):
        raise InputError(f"row {fault[0] + 1}: {fault[1]}")
    return LoadTable(F, np.arange(len(F)), list(LOAD_COLUMNS), F.reshape(-1, 9).T.tolist())


def _check_header(header: Sequence[str]) -> None:
    keys = [column_key(name) for name in header]
    if missing := [name for name in LOAD_COLUMNS if name.lower() not in keys]:
        if odd := [name for name in header if name.upper().startswith(f"{missing[0]} [")]:
            raise InputError(f"the column {odd[0]} has a unit. Give F as a pure number.")
        raise InputError(
            f"has no column {', '.join(missing)}. A load table needs a header with "
            f"{','.join(LOAD_COLUMNS)}, and may add path."
        )
    for name in (*LOAD_COLUMNS, "path"):
        if keys.count(name.lower()) > 1:
            raise InputError(f"the column {name} appears twice. Keep one.")


def _only_table(sheets: dict[str, list[Row]]) -> Table:
    """Return the one load table of a file, whose header may be repeated. Raises InputError."""
    tables = tables_in(sheets, LOAD_HEADINGS)
    if not tables or not tables[0].known:
        rows = [cells for rows in sheets.values() for _, cells in rows]
        if not rows:
            raise InputError(
                f"is empty. Give a header {','.join(LOAD_COLUMNS)} and a row per state."
            )
        _check_header(max(rows, key=_known_columns))
        raise InputError("has a header and no rows. Add a row for each state.")
    if len(names := dict.fromkeys(table.sheet for table in tables)) > 1:
        raise InputError(f"the sheets {', '.join(names)} each hold a load table. Keep one.")
    for table in tables[1:]:
        if table.above or table.headings != tables[0].headings:
            raise InputError(
                f"a second table starts at row {table.lines[0]}. Join them under one header, and "
                "tell them apart in a column path."
            )
    return replace(tables[0], rows=[row for table in tables for row in table.rows])


def _path_numbers(cells: Sequence[str], lines: Sequence[int]) -> Integers:
    if "" in cells:
        raise InputError(f"row {lines[cells.index('')]}: path is empty; name it in every row.")
    numbers: dict[str, int] = {}
    labels = (re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in cells)
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def loads_in(sheets: dict[str, list[Row]]) -> LoadTable:
    """Read the load table in the sheets of a file that is already split. Raises InputError."""
    table = _only_table(sheets)
    _check_header(table.headings)
    table.check_width()
    keys, lines = [column_key(name) for name in table.headings], table.lines
    texts = {key.upper(): table.cells(k) for k, key in enumerate(keys) if key in _LOAD_KEYS}
    marks = decimal_marks([cell for cells in texts.values() for cell in cells])
    # F is near 1 and has no thousands, so "1,240" among decimal points is refused.
    of_F = {name: numbers(name, texts[name], lines, marks, grouped=False) for name in texts}
    names, columns, path = [], list[Sequence[Any]](), np.arange(len(lines))
    for place, (name, key) in enumerate(zip(table.headings, keys, strict=True)):
        if key in _LOAD_KEYS:
            names.append(key.upper())
            columns.append(of_F[key.upper()].tolist())
        elif any(cells := table.cells(place)) or name:
            names.append("path" if key == "path" else name)
            columns.append(cells)
            if key == "path":
                path = _path_numbers(cells, lines)
    F = np.column_stack([of_F[name] for name in LOAD_COLUMNS]).reshape(-1, 3, 3)
    if fault := first_fault(F):
        raise InputError(f"row {lines[fault[0]]}: {fault[1]}")
    return LoadTable(F, path, names, columns, lines, marks=marks)


def read_loads(path: StrPath) -> LoadTable:
    """Read a load table: delimited text, an .xlsx workbook or a .npy array. Raises InputError.

    >>> np.save("states.npy", np.diag([1.1, 1, 1]))
    >>> read_loads("states.npy").F.shape
    (1, 3, 3)
    """
    data = table_bytes(path)
    with blame(path):
        if data.startswith(b"\x93NUMPY"):
            return _from_array(data)
        return loads_in(sheets_in(data, LOAD_HEADINGS, "a load table (CSV, .xlsx or .npy)"))


def _inert(cell: Any) -> Any:
    """Escape a text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and len(cell) > 1 and cell[0] in "=+-@\t\r"
    return f"'{cell}" if risky and not is_number(cell) else cell


def write_table(
    output: StrPath | None, header: Sequence[str], columns: Sequence[Sequence[Any]]
) -> None:
    """Write UTF-8 CSV at full precision, whole or not at all. None is the standard output."""
    with ExitStack() as stack:
        if output is None:
            binary = sys.stdout.buffer
        else:
            binary = stack.enter_context(stack.enter_context(replacing(output)).open("wb"))
        writer = csv.writer(codecs.getwriter("utf-8")(binary), lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(zip(*(map(_inert, column) for column in columns), strict=True))
