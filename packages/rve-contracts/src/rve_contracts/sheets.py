"""Find the tables in delimited text or a workbook, as a person or a machine has saved them.

Load tables and test curves are both read here. They differ only in their `Headings`.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import decode, read_bytes
from rve_contracts.limits import GB, require
from rve_contracts.numerals import decimal_marks, is_number, numbers
from rve_mechanics.tensors import Floats

Row = tuple[int, list[str]]
"""The number of a row in its file or sheet, from 1, and its cells."""

MOST_BYTES = GB
_MEMORY_PER_BYTE = 30
_SAMPLED_LINES = 1000
_MISSING = re.compile(r"(?i)#(N/?[AV]|[A-Z/0]+[!?]|#+)|[-+]?(n/?a|nan|inf(inity)?|null|none)")
"""What spreadsheets and programs write in place of a number."""
_STATISTIC = re.compile(r"(?i)mean|average|median|min|max|std|st\.? ?dev|total|sum|mittel|moyenne")

# Each dialect is a delimiter, and the substitutions that prepare the text. The first that fits is
# taken. The comma comes late, because it may be a decimal mark.
_MARGINS = r"(?m)^ +| +$", ""
_DIALECTS: list[tuple[str, list[tuple[str, str]]]] = [
    *((delimiter, []) for delimiter in ";\t|,"),
    (" ", [(r"(?m)^[ #]*#(?=[ a-zA-Z]) *", "#"), _MARGINS, (r" +(?=[(\[])", "\u00a0")]),
    ("\t", [_MARGINS, (r"(?m)^#+ +", "#"), (r" {2,}|(?<=\d) (?=[-+]?[.,]?\d)", "\t")]),
]


@dataclass(frozen=True)
class Headings:
    """The rule by which a row of headings is recognized.

    Attributes:
        count: gives the number of known names among the cells of a row.
        needed: the least such number in a row of headings.
    """

    count: Callable[[Sequence[str]], int]
    needed: int


@dataclass(frozen=True)
class Table:
    """One table of a file.

    Attributes:
        sheet: the name of the table's sheet, which is empty in a text file.
        above: the rows between the previous table and this one.
        heading_line: the number of the row of headings.
        headings: the heading of each column. A unit from a row of units is added in square
            brackets.
        rows: the body, without blank rows and comments. A row may be short, or may hold text.
        known: whether the headings were recognized.
    """

    sheet: str
    above: list[Row]
    heading_line: int
    headings: list[str]
    rows: list[Row]
    known: bool = True

    @property
    def lines(self) -> list[int]:
        """The number of each row of the body in its file or sheet."""
        return [line for line, _ in self.rows]

    @cached_property
    def marks(self) -> str:
        """The decimal marks that the table's numbers use."""
        return decimal_marks([cell for _, cells in self.rows[:_SAMPLED_LINES] for cell in cells])

    def cells(self, place: int) -> list[str]:
        """Return the cells of the column with this index. A short row gives an empty cell."""
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def numbers(self, place: int, marks: str) -> Floats:
        """Read a column as finite numbers. Raises InputError."""
        return numbers(self.headings[place], self.cells(place), self.lines, marks)

    def check_width(self) -> None:
        """Raise InputError for a row that has more values than there are headings."""
        for line, cells in self.rows:
            if any(cells[len(self.headings) :]):
                raise InputError(
                    f"row {line} has {len(cells)} values under {len(self.headings)} headings. "
                    "If the commas are decimal commas, separate the columns with semicolons."
                )


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or holds a token such as NaN or #N/A."""
    return not cell or bool(_MISSING.fullmatch(cell))


def _holds_data(cells: Sequence[str]) -> bool:
    """Return whether the cells hold at least two numbers."""
    return any(islice((cell for cell in cells if is_number(cell)), 1, None))


def _is_text(cell: str) -> bool:
    """Return whether a cell holds words, and not a number, not even a damaged one."""
    return not (is_missing(cell) or is_number(cell) or re.fullmatch(r"\W?\.?\d\S*", cell))


def _holds_units(cells: Sequence[str]) -> bool:
    """Return whether a row under the headings can be a row of units. The only numeric unit is 1."""
    units = [cell for cell in cells if cell not in ("", "1")]
    is_label = not any(cells[1:]) and (len(cells) == 1 or " " in cells[0])
    return bool(units) and not is_label and not any(is_number(c) or is_missing(c) for c in units)


def _headings(names: Sequence[str], units: Sequence[str]) -> list[str]:
    names = [" ".join(name.lstrip("#").split()) for name in names]
    for k, unit in enumerate(units[: len(names)]):
        if names[k] and (unit := unit.lstrip("# ").strip("()[]")) and "--" not in unit:
            names[k] += f" [{unit}]"
    return names


def _body_length(rows: Sequence[list[str]], data: Sequence[bool]) -> int:
    """Return the number of rows before a footer, or before a table of results below the data.

    `data` says of each row whether it holds at least two numbers. A row of several words may head
    another table. That table is taken to start if the next numbers stand in other columns than the
    last ones did. Rows of statistics, such as "mean", never extend the body.
    """
    first = list(map(is_number, rows[data.index(True)])).index(True)
    end, new_headings = 0, False
    for k, cells in enumerate(rows):
        start = cells[: first + 1]
        if not data[k] and all(_is_text(cell) or not cell for cell in start):
            new_headings |= end > 0 and sum(map(_is_text, cells)) > 1
        elif new_headings and [*map(is_number, cells)] != [*map(is_number, rows[end - 1])]:
            break
        elif not _STATISTIC.match(start[-1]):
            end, new_headings = k + 1, False
    return end or len(rows)


def _is_comment(cells: Sequence[str], names: Sequence[str], headings: Headings) -> bool:
    """Return whether a row is a comment. A row of data may also start with #, in a label."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return bool(headings.count(names[:1])) or not _holds_data(cells)


def _guessed_heading(rows: list[Row], data: list[bool]) -> list[int]:
    """Guess the row of headings where none is recognized, and return its index in a list.

    It is the row above the longest run of data, or above that run's units. If there is no such row,
    numbered headings are inserted into `rows` and `data`.
    """
    gaps = [-1, *(k for k, holds in enumerate(data) if not holds), len(rows)]
    top = max(pairwise(gaps), key=lambda ends: ends[1] - ends[0])[0]
    width = len(rows[top + 1][1])
    if top < 0 or sum(map(bool, rows[top][1])) < 2:
        rows.insert(top + 1, (rows[top + 1][0], [f"column {k + 1}" for k in range(width)]))
        data.insert(top + 1, False)
        return [top + 1]
    named = top > 0 and not data[top - 1] and sum(map(bool, rows[top - 1][1])) >= width
    return [top - named]


def _tables(sheet: str, rows: list[Row], headings: Headings) -> Iterator[Table]:
    """Yield the tables of a sheet that have known headings, or else its longest table."""
    data = [_holds_data(cells) for _, cells in rows]
    tops = [
        k for k, (_, cells) in enumerate(rows)
        if not data[k] and headings.count(cells) >= headings.needed
    ]  # fmt: skip
    known = bool(tops) and any(data[tops[0] :])
    if not known and any(data):
        tops = _guessed_heading(rows, data)
    used = 0
    for top, end in pairwise([*tops, len(rows)]):
        names, start = rows[top][1], top + 1
        units = rows[start][1] if start < end and _holds_units(rows[start][1]) else []
        below = range(start + bool(units), end)
        body = [k for k in below if not _is_comment(rows[k][1], names, headings)]
        if any(held := [data[k] for k in body]):
            body = body[: _body_length([rows[k][1] for k in body], held)]
            titles = _headings(names, units)
            yield Table(sheet, rows[used:top], rows[top][0], titles, [rows[k] for k in body], known)
            used = body[-1] + 1


def _filled(rows: Iterator[Row]) -> list[Row]:
    """Return the rows that are not blank, with their cells stripped."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return [row for row in stripped if any(row[1])]


def _split(text: str, delimiter: str, substitutions: list[tuple[str, str]]) -> Iterator[Row]:
    """Yield the rows of a text in one of the `_DIALECTS`."""
    for pattern, replacement in [*substitutions, (r'(?m)" +(?=[,;\t|]|$)', '"')]:
        text = re.sub(pattern, replacement, text)
    lines, done = text.split("\n"), 0
    while done < len(lines):
        rest = (f"{line}\n" for line in islice(lines, done, None))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        start = done
        try:
            for cells in reader:
                done = start + reader.line_num
                yield done, cells
        except csv.Error:  # a stray quotation mark, as in a title: it counts as text
            done += 1
            yield done, lines[done - 1].split(delimiter)


def _text_rows(text: str, headings: Headings) -> list[Row]:
    """Split a text into rows, in the dialect that best gives numbers under known headings."""
    sample = "\n".join(text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES])
    trials = [[cells for _, cells in _filled(_split(sample, *each))] for each in _DIALECTS]
    data = [list(filter(_holds_data, rows)) for rows in trials]

    def merit(k: int) -> tuple[bool, int, bool]:
        """Rank a dialect. It should find most rows of data, then the most known headings.

        Last, such a row of headings should be as wide as a typical row of data.
        """
        texts = [cells for cells in trials[k] if not _holds_data(cells)]
        counts = [min(headings.count(cells), headings.needed) for cells in texts]
        best, width = max(counts, default=0), len(data[k][len(data[k]) // 2]) if data[k] else 0
        fits = any(
            n == best and len(cells) == width for n, cells in zip(counts, texts, strict=True)
        )
        return 2 * len(data[k]) > max(map(len, data)), best, fits and best > 0

    return _filled(_split(text, *_DIALECTS[max(range(len(trials)), key=merit)]))


def _check_size(size: int) -> None:
    fix = "Split it into several tables, or keep fewer rows."
    if size > MOST_BYTES:
        raise InputError(f"holds {size / GB:.1f} GB; the limit is {MOST_BYTES / GB:g} GB. {fix}")
    require(_MEMORY_PER_BYTE * size, "reading it", fix)


def _workbook_rows(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except (InputError, MemoryError):
        raise
    except Exception:  # a broken workbook fails in zipfile, XML or openpyxl, each in its own way
        raise InputError("is not a whole .xlsx workbook. Save it again, or as CSV.") from None
    return {
        sheet.title: _filled(enumerate((list(map(_cell_text, row)) for row in sheet.rows), start=1))
        for sheet in book.worksheets
    }


def _cell_text(cell: Any) -> str:
    """Return a workbook's cell as text. A cell that shows a percentage keeps the sign %."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value)


def table_bytes(path: StrPath) -> bytes:
    """Return the content of a table's file. Raises InputError if it is too large to read."""
    with blame(path):
        _check_size(Path(path).stat().st_size if Path(path).is_file() else 0)
    return read_bytes(path)


def sheets_in(data: bytes, headings: Headings, wanted: str) -> dict[str, list[Row]]:
    """Return the rows of each sheet that are not blank. A text file has one sheet, named "".

    Raises InputError if the data are neither text nor a workbook. Its message asks for the `wanted`
    kind of file.
    """
    if data.startswith(b"PK\3\4"):
        return _workbook_rows(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is a workbook in the old .xls format. Save it as .xlsx or CSV.")
    return {"": _text_rows(decode(data, wanted), headings)}


def tables_in(sheets: dict[str, list[Row]], headings: Headings) -> list[Table]:
    """Return the tables with known headings, or else the longest table of each sheet."""
    found = [table for name, rows in sheets.items() for table in _tables(name, rows[:], headings)]
    return [table for table in found if table.known] or found
