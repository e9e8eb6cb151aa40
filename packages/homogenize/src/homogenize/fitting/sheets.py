"""The columns of numbers in a file as a testing machine saves it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode
from rve_contracts.tables import Row, number_column, number_in, sheets_of, split_rows

_HEADING = re.compile(r"strain|stress|stretch|lambda|shear|force|load|[λεσγτ]", re.IGNORECASE)
_GAP = r"(?<=\S) +(?![ (\[])"  # blanks between columns, and not those before a unit
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#+$)")  # and not a spreadsheet's error, as #DIV/0!


@dataclass(frozen=True)
class Sheet:
    """The `title` above a table, each column's heading with its unit, and the rows of numbers."""

    title: str
    headings: list[str]
    rows: list[Row]
    units: Sequence[str] = ()

    def with_unit(self, place: int) -> str:
        """That heading, in which what came from a row of `units` stands in brackets."""
        unit = self.units[place] if place < len(self.units) else ""
        heading = self.headings[place]
        return f"{heading.removesuffix(unit)}[{unit}]" if unit else heading

    def column(self, place: int) -> list[float]:
        """Raises InputError for a cell that is no number."""
        cells = [row[place] if place < len(row) else "" for _, row in self.rows]
        return number_column(self.headings[place], cells, [line for line, _ in self.rows])


def _holds_data(cells: Sequence[str]) -> bool:
    return sum(number_in(cell) is not None for cell in cells) >= 2


def _cleaned(rows: Sequence[Row]) -> list[Row]:
    stripped = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    return [(line, cells) for line, cells in stripped if any(cells)]


def _is_heading(cells: Sequence[str]) -> bool:
    return not _holds_data(cells) and sum(bool(_HEADING.search(cell)) for cell in cells) >= 2


def _table(rows: list[Row]) -> Sheet | None:
    """That under the last heading before the longest run of numbers."""
    runs, start = list[tuple[int, int]](), 0
    for k, (_, cells) in enumerate([*rows, (0, [])]):
        if not _holds_data(cells):
            runs, start = [*runs, (start, k)] if k > start else runs, k + 1
    if not runs:
        return None
    first = max(runs, key=lambda run: run[1] - run[0])[0]
    above = [k for k in range(first) if _is_heading(rows[k][1])]
    if not above and not (first and not _holds_data(rows[first - 1][1]) and rows[first - 1][1][1:]):
        return Sheet("", [f"column {k + 1}" for k in range(len(rows[first][1]))], rows[first:])
    top = above[-1] if above else first - 1
    first = next(k for k in range(top, len(rows)) if _holds_data(rows[k][1]))
    if first > top + 1 and any(number_in(cell) not in (None, 1) for cell in rows[top + 1][1]):
        first = top + 1  # a damaged row of data: the only number that is a unit is 1
    parts = zip_longest(*(cells for _, cells in rows[top : min(first, top + 2)]), fillvalue="")
    headings = [" ".join(filter(None, each)).lstrip("# ") for each in parts]
    title = " ".join(cell for _, cells in rows[:top] for cell in cells)
    body = [row for row in rows[min(first, top + 2) :] if not _COMMENT.match(row[1][0])]
    if any(_is_heading(cells) for _, cells in body) or any(
        end - at > 4 for at, end in runs if end <= top
    ):
        raise InputError(
            "holds several tables, one below the other. Save each test in a file of its own."
        )
    while (
        body
        and not any(number_in(cell) is not None for cell in body[-1][1][:1])
        and not _holds_data(body[-1][1])
    ):
        body.pop()  # a footer
    return Sheet(title, headings, body, rows[top + 1][1] if first > top + 1 else ())


def _text_tables(data: bytes) -> list[Sheet]:
    """One for each delimiter that gives a table. A comma comes last: it may be a decimal one."""
    text, found = decode(data, "a test curve (CSV, text or .xlsx)"), []
    text = re.sub(r"(?m)^[ #]*#", "#", text)
    spaced = re.sub(_GAP, "\t", re.sub(r"(?m)^[ #]+| +$", "", text))
    for source, delimiter in (*((text, each) for each in ";\t|,"), (spaced, "\t")):
        rows = [(k, line.split(delimiter)) for k, line in enumerate(source.split("\n"), start=1)]
        with suppress(InputError):  # a title may hold a lone quotation mark
            rows = list(split_rows(source, delimiter))
        if sheet := _table(_cleaned(rows)):
            found.append(sheet)
    most = max((len(sheet.rows) for sheet in found), default=0)
    return [sheet for sheet in found if 2 * len(sheet.rows) > most][:1]


def read_sheet(data: bytes) -> Sheet:
    """The one table in delimited text or an .xlsx workbook. Raises InputError."""
    if data.startswith(b"PK\3\4"):
        tables = (
            _table(_cleaned(list(enumerate(rows, start=1)))) for rows in sheets_of(data).values()
        )
        found = [sheet for sheet in tables if sheet and len(sheet.rows) > 2]
    else:
        found = _text_tables(data)
    if len(found) > 1:
        raise InputError("several of its sheets hold a table. Save each test in a file of its own.")
    if not found:
        raise InputError("has no rows of numbers. Give a column of strain and one of stress.")
    width = len(found[0].headings)
    for line, cells in found[0].rows:
        if any(cells[width:]):
            raise InputError(
                f"row {line} has {len(cells)} values under {width} headings. "
                "If the commas are decimal commas, separate the columns with semicolons."
            )
    return found[0]
