"""Load tables in, result tables out."""

import codecs
import csv
import io
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import StrPath, replacing
from rve_contracts.files.text import decode, read_bytes
from rve_contracts.limits import require
from rve_contracts.states import first_fault
from rve_mechanics.tensors import COMPONENTS, Floats, Integers

LOAD_COLUMNS = tuple(f"F{ij}" for ij in COMPONENTS)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_HEADER_SEARCH = 200
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class LoadTable:
    """States F (n, 3, 3), the path number (n,) of each, and every column as it goes back out.

    `lines` are the rows' numbers in their file. `time` (n,) is set once it is read `as_history`,
    and `values` (n, parameters) once it is read `with_constants`.
    """

    F: Floats
    path: Integers
    header: list[str]
    columns: list[Sequence[Any]]
    lines: Sequence[int] = ()
    time: Floats | None = None
    values: Floats | None = None

    @classmethod
    def of_paths(
        cls, paths: Sequence[Floats] | Floats, times: Sequence[Floats] | None = None
    ) -> "LoadTable":
        """The table of these paths, each (steps, 3, 3), with their `times` (steps,) if given.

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

    def beside(self, results: Mapping[str, Floats]) -> tuple[list[str], list[Sequence[Any]]]:
        """The header and columns with results added. An input column in their way is renamed."""
        header = list(self.header)
        for k, name in enumerate(header):
            if name in results:
                while name in results or name in header:
                    name += "_input"
                header[k] = name
        return [*header, *results], [*self.columns, *(c.tolist() for c in results.values())]


def rows_of_paths(path: Integers) -> list[Integers]:
    """The row numbers of each path, in order."""
    order = np.argsort(path, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(path[order])) + 1) if len(path) else []


def column_key(name: str) -> str:
    """A header without its spelling: `F_11`, `f(1,1)` and `F11 [-]` are all `f11`."""
    return re.sub(r"[\s_\-,.()\[\]{}#'\"]", "", name).lower()


def number_in(cell: str) -> float | None:
    """The number that a cell holds, with a decimal point or comma; or None."""
    plain = cell.replace("\u2212", "-").removeprefix("'")
    if not _NUMBER.fullmatch(plain):
        return None
    return float(plain.replace(",", ".").lower().replace("d", "e"))


def _known_columns(cells: Iterable[str]) -> int:
    return len({column_key(cell) for cell in cells} & {name.lower() for name in LOAD_COLUMNS})


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows of delimited text, each with its number. Raises InputError."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Check its quotation marks.") from None


def _text_rows(data: bytes) -> Iterator[Row]:
    text = decode(data, "a load table (CSV, .xlsx or .npy)")
    text = re.sub(r'"[ ]+(?=[,;\t]|$)', '"', text, flags=re.MULTILINE)
    head = text.split("\n", _HEADER_SEARCH)[:_HEADER_SEARCH]
    delimiter = max(",;\t| ", key=lambda d: max(_known_columns(line.split(d)) for line in head))
    if delimiter == " ":
        text = re.sub(r"^[ #]+| +$", "", text, flags=re.MULTILINE)
    return split_rows(text, delimiter)


def sheets_of(data: bytes) -> dict[str, list[list[str]]]:
    """The rows of each sheet of an .xlsx workbook, as text. Raises InputError."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception:  # a broken workbook fails in zipfile, XML or openpyxl, each in its own way
        raise InputError("is not a whole .xlsx workbook. Save it again, or as CSV.") from None
    return {
        sheet.title: [["" if v is None else str(v) for v in row] for row in sheet.values]
        for sheet in book.worksheets
    }


def _sheet_rows(data: bytes) -> Iterator[Row]:
    sheets = sheets_of(data)
    tables = [name for name, rows in sheets.items() if any(_known_columns(r) == 9 for r in rows)]
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(tables)} each hold a load table. Keep one.")
    return enumerate(sheets[tables[0] if tables else next(iter(sheets))], start=1)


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


def _find_header(rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    head = list(islice(rows, _HEADER_SEARCH))
    if not head:
        raise InputError(f"is empty. Give a header {','.join(LOAD_COLUMNS)} and a row per state.")
    at = max(range(len(head)), key=lambda k: _known_columns(head[k][1]))
    header = [cell.strip() for cell in head[at][1]]
    keys = [column_key(name) for name in header]
    if missing := [name for name in LOAD_COLUMNS if name.lower() not in keys]:
        raise InputError(
            f"has no column {', '.join(missing)}. A load table needs a header with "
            f"{','.join(LOAD_COLUMNS)}, and may add path."
        )
    for name in (*LOAD_COLUMNS, "path"):
        if keys.count(name.lower()) > 1:
            raise InputError(f"row {head[at][0]}: the column {name} appears twice. Keep one.")
    return header, chain(head[at + 1 :], rows)


def _body(header: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    named = max(k for k, name in enumerate(header) if name) + 1
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        if not any(cells) or cells[:named] == header[:named]:
            continue
        if cells[0].startswith("#") and sum(number_in(cell) is not None for cell in cells) < 8:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"row {line} has {len(cells)} values under {len(header)} headers. "
                "If the commas are decimal commas, separate the columns with semicolons."
            )
        yield line, (cells + [""] * len(header))[: len(header)]


def number_column(name: str, cells: Sequence[str], lines: Sequence[int]) -> list[float]:
    """The cells as numbers. Raises InputError."""
    values = []
    for line, cell in zip(lines, cells, strict=True):
        value = number_in(cell)
        if value is None:
            found = f"'{cell}'" if cell else "empty or cut off"
            raise InputError(f"row {line}: {name} is {found}; give a finite number.")
        values.append(value)
    return values


def _other_column(cells: Sequence[str]) -> Sequence[str]:
    if all(not cell or _NUMBER.fullmatch(cell) for cell in cells):
        return [cell.replace(",", ".") for cell in cells]
    return cells


def _path_numbers(cells: Sequence[str], lines: Sequence[int]) -> Integers:
    if "" in cells:
        raise InputError(f"row {lines[cells.index('')]}: path is empty; name it in every row.")
    numbers: dict[str, int] = {}
    labels = (re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in cells)
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def _from_rows(rows: Iterator[Row]) -> LoadTable:
    header, rest = _find_header(rows)
    body = list(_body(header, rest))
    if not body:
        raise InputError("has a header and no rows. Add a row for each state.")
    lines = [line for line, _ in body]
    names, columns, path = [], list[Sequence[Any]](), np.arange(len(body))
    for name, cells in zip(header, zip(*(c for _, c in body), strict=True), strict=True):
        key = column_key(name)
        if key.upper() in LOAD_COLUMNS:
            names.append(key.upper())
            columns.append(number_column(key.upper(), cells, lines))
        elif name or any(cells):
            names.append("path" if key == "path" else name)
            columns.append(_other_column(cells))
            if key == "path":
                path = _path_numbers(cells, lines)
    F = np.array([columns[names.index(name)] for name in LOAD_COLUMNS]).T.reshape(-1, 3, 3)
    if fault := first_fault(F):
        raise InputError(f"row {lines[fault[0]]}: {fault[1]}")
    return LoadTable(np.ascontiguousarray(F), path, names, columns, lines)


def read_loads(path: StrPath) -> LoadTable:
    """Read a load table: delimited text, an .xlsx workbook or a .npy array. Raises InputError.

    >>> np.save("states.npy", np.diag([1.1, 1, 1]))
    >>> read_loads("states.npy").F.shape
    (1, 3, 3)
    """
    data = read_bytes(path)
    with blame(path):
        require(30.0 * len(data), "reading it", "Split it into several tables.")
        if data.startswith(b"\x93NUMPY"):
            return _from_array(data)
        return _from_rows(_sheet_rows(data) if data.startswith(b"PK\3\4") else _text_rows(data))


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and len(cell) > 1 and cell[0] in "=+-@\t\r"
    return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell


def write_table(
    output: StrPath | None, header: Sequence[str], columns: Sequence[Sequence[Any]]
) -> None:
    """Write UTF-8 CSV at full precision, whole or not at all; for None, to standard output."""
    with ExitStack() as stack:
        if output is None:
            binary = sys.stdout.buffer
        else:
            binary = stack.enter_context(stack.enter_context(replacing(output)).open("wb"))
        writer = csv.writer(codecs.getwriter("utf-8")(binary), lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(zip(*(map(_inert, column) for column in columns), strict=True))
