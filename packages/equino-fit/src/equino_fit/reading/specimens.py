"""Tell the specimens of a file apart: in sheets, one below another, or side by side."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from pathlib import Path

from equino_fit.reading import headings
from equino_fit.reading.headings import Column, by_unit, columns_of, mentions, named_test
from equino_fit.reading.options import Reading
from equino_fit.reading.sizes import Sizes, stated_sizes
from rve_contracts.errors import InputError, listed
from rve_contracts.numerals import is_number
from rve_contracts.sheets import Row, Table, tables_in

_SWEEP = "frequency", "storage modulus"
_CURVES = list(product(("strain", "travel"), ("stress", "force")))
_PAIRS = [_SWEEP, *_CURVES, ("plastic strain", "stress"), ("time", "modulus")]
"""The pairs of quantities that make a test, in the order of preference."""
_NEW_SPECIMEN = r"specimen|sample|probe|eprouvette"
_BIAXIAL = f"bi.?axial|{headings.UNEQUAL}"
_TWO_AXES = r"\b([xy]|xx|yy|11|22)\b|circ|longit|hoop|warp|weft"


@dataclass(frozen=True)
class Specimen:
    """The part of a file that holds one test.

    Attributes:
        title: the name of the specimen in messages.
        words: the text that may say which test it is.
        table: the specimen's rows. A row of one cell is a label, such as "Specimen 2".
        columns: the columns of the table that belong to the specimen.
        sizes: the specimen's dimensions, as far as the file states them.
        second: the columns of the second direction of a biaxial test.
    """

    title: str
    words: str
    table: Table
    columns: list[Column]
    sizes: Sizes
    second: Sequence[Column] = ()

    def of(self, quantity: str) -> list[Column]:
        """Return the columns that hold a quantity."""
        return [column for column in self.columns if column.quantity == quantity]

    @property
    def pair(self) -> tuple[str, str] | None:
        """The quantity that is prescribed and the one that is measured; None if one is missing."""
        relaxes = any(mentions("relax", column.heading) for column in self.of("modulus"))
        if relaxes and self.of("time"):
            return "time", "modulus"
        return next((pair for pair in _PAIRS if all(map(self.of, pair))), None)


def _text(rows: Sequence[Row]) -> str:
    """Return all the cells of these rows as one text."""
    return " ".join(cell for _, cells in rows for cell in cells)


def _joined(tables: Sequence[Table]) -> list[Table]:
    """Join tables that only repeat the headings. A label takes the place of each repetition."""
    joined = list(tables[:1])
    for table in tables[1:]:
        last, between = joined[-1], _text(table.above)
        is_new = mentions(_NEW_SPECIMEN, between)
        continues = not between or (mentions(headings.SAME_SPECIMEN, between) and not is_new)
        alike = (table.sheet, table.headings) == (last.sheet, last.headings)
        if alike and continues and not stated_sizes(table.above, table.marks):
            label = table.heading_line, [between or "headings"]
            joined[-1] = replace(last, rows=[*last.rows, label, *table.rows])
        else:
            joined.append(table)
    return joined


def _curves(tables: Sequence[Table]) -> list[Table]:
    """Return the tables that hold a test and no summary of results, or else the longest table."""
    tests = [t for t in tables if Specimen("", "", t, columns_of(t.headings), {}).pair]
    longest = max(tests or tables, key=lambda table: len(table.rows))

    def holds_results(table: Table) -> bool:
        words = " ".join([table.sheet, _text(table.above[-2:]), *table.headings])
        quantities = {column.quantity for column in columns_of(table.headings)}
        lists_specimens = {"specimen", "modulus"} & quantities and "time" not in quantities
        summary = mentions(headings.RESULT, words) or bool(lists_specimens)
        short = len(table.rows) < 3 or (summary and len(table.rows) < len(longest.rows))
        return short and table.headings != longest.headings

    alike = [table for table in tables if table.headings == longest.headings]
    return [table for table in tests if not holds_results(table)] or alike


def _named_columns(text: str, columns: Sequence[Column]) -> list[Column]:
    """Return the columns that `--columns` names by number or first words. Raises InputError."""
    chosen = []
    for word in map(str.strip, text.split(",")):
        found = [column for column in columns if column.heading.lower().startswith(word.lower())]
        if word.isdecimal():
            found = [column for column in columns if column.place + 1 == int(word)]
        if len(found) != 1:
            raise InputError(
                f"--columns names '{word}', which is not one of its columns: "
                f"{listed(column.heading for column in columns)}."
            )
        chosen += found
    return chosen


def _with_roles(chosen: list[Column], reading: Reading) -> list[Column]:
    """Give the `chosen` columns the quantities of their order: strain, stress and perhaps time."""
    pair = chosen[0].quantity, chosen[1].quantity
    if pair in _PAIRS and pair not in _CURVES:
        rest = [c if c.quantity else replace(c, quantity="loss modulus") for c in chosen[2:]]
        return [*chosen[:2], *rest]
    if chosen[2:] and chosen[2].quantity not in ("", "time"):
        raise InputError(f"the third of --columns must be the time, and is '{chosen[2].heading}'.")
    is_travel = reading.length or (chosen[0].quantity == "travel" and not reading.strain)
    is_force = reading.area or chosen[1].quantity == "force"
    roles = "travel" if is_travel else "strain", "force" if is_force else "stress", "time"
    return [replace(c, quantity=by_unit(c.heading, r)) for c, r in zip(chosen, roles, strict=False)]


def _selected(whole: Specimen, reading: Reading) -> Specimen:
    """Return the specimen in the columns that `--columns` names. Raises InputError."""
    chosen, second = _named_columns(reading.columns or "", whole.columns), []
    if not 2 <= len(chosen) <= 5:
        raise InputError(
            "--columns takes those of strain, stress and perhaps time, as 2,3,1. A biaxial test "
            "may have two strains and then two stresses, as 1,2,3,4."
        )
    if len(chosen) > 3:
        chosen, second = chosen[::2], _with_roles(chosen[1::2], reading)
    chosen = _with_roles(chosen, reading)
    times = whole.of("time") if all(c.quantity != "time" for c in chosen) else []
    others = [*(times if len(times) == 1 else []), *whole.of("specimen"), *whole.of("temperature")]
    return replace(whole, columns=[*chosen, *others], second=second)


def _groups(whole: Specimen, reading: Reading) -> list[list[Column]]:
    """Return the columns of each specimen or direction, where the same quantities are repeated."""
    if not whole.pair:
        return [whole.columns]
    x, y = ([c for c in whole.of(q) if c.form == whole.of(q)[0].form] for q in whole.pair)
    numbered = len({re.sub(r"\d+", "", column.heading) for column in y}) == 1
    biaxial = reading.test == "biaxial" or mentions(_BIAXIAL, whole.words)
    if not (len(x) == len(y) or (len(x) == 1 and numbered) or (len(x) == 2 > len(y) and biaxial)):
        return [whole.columns]
    count = max(len(x), len(y))
    groups: list[list[Column]] = [[] for _ in range(count)]
    for kind in {(column.quantity, column.form) for column in whole.columns}:
        alike = [column for column in whole.columns if (column.quantity, column.form) == kind]
        each = len(alike) // count
        for k, group in enumerate(groups):
            group += alike if len(alike) % count else alike[k * each : (k + 1) * each]
    return [sorted(group, key=lambda column: column.place) for group in groups]


def _are_directions(whole: Specimen, groups: list[list[Column]], reading: Reading) -> bool:
    """Return whether two groups of columns are the directions of one test, not two specimens."""
    if len(groups) != 2 or not whole.pair or whole.pair not in _CURVES:
        return False
    first, second = (replace(whole, columns=group).of(whole.pair[0])[0] for group in groups)
    names = f"{first.heading} {second.heading}"
    filled = [list(map(bool, whole.table.cells(column.place))) for column in (first, second)]
    if first.heading == second.heading or filled[0] != filled[1]:
        return False
    if reading.test or mentions(f"{_NEW_SPECIMEN}|uni.?axial|shear|planar", names):
        return reading.test == "biaxial"
    loads = [column.place for column in whole.of(whole.pair[1])]
    if mentions(_TWO_AXES, names) or mentions(_BIAXIAL, whole.words):
        return True
    if second.place < min(loads) and whole.of(whole.pair[0])[0].form == "stretch":
        return True
    raise InputError(
        f"it is not certain whether '{first.heading}' and '{second.heading}' are two directions or "
        "two specimens. Give --test biaxial for directions, or else the test of the specimens."
    )


def _side_by_side(whole: Specimen, reading: Reading) -> list[Specimen]:
    """Split a table by its columns, into several specimens or the two directions of one."""
    groups = _groups(whole, reading)
    if _are_directions(whole, groups, reading):
        return [replace(whole, columns=groups[0], second=groups[1])]
    return list(_with_own_labels(whole, groups)) if len(groups) > 1 else [whole]


def _with_own_labels(whole: Specimen, groups: list[list[Column]]) -> Iterator[Specimen]:
    """Yield a specimen for each group of columns, with the name and the sizes above that group."""
    shared, table = set.intersection(*map(set, groups)), whole.table
    starts = [min(c.place for c in group if c not in shared and c.quantity) for group in groups]
    parts = [
        [(line, cells[start:end]) for line, cells in table.above]
        for start, end in zip(starts, [*starts[1:], None], strict=True)
    ]
    # A row with text above each specimen may name it, or its test.
    naming = [
        k for k, row in enumerate(table.above)
        if all(any(part[k][1]) for part in parts) and not stated_sizes([row], table.marks)
    ][-1:]  # fmt: skip
    common = whole.words.replace(_text([table.above[k] for k in naming]), "")
    for number, (group, part) in enumerate(zip(groups, parts, strict=True), start=1):
        label = " ".join(dict.fromkeys(cell for k in naming for cell in part[k][1] if cell))
        title = f"{whole.title}, {label or f'specimen {number}'}"
        sizes = whole.sizes | stated_sizes(part, table.marks)
        yield Specimen(title, f"{common} {label}", table, group, sizes)


def _stacked(specimen: Specimen) -> Iterator[Specimen]:
    """Split the rows by a column that names the specimen, also if only in its first row."""
    table, name = specimen.table, ""
    names = table.cells(specimen.of("specimen")[0].place) if specimen.of("specimen") else [""]
    names = [name := cell or name for cell in names]
    if not 1 < len(set(names)) <= len(names) / 3:  # a column "Sample" may also count the rows
        yield specimen
        return
    for name, rows in groupby(sorted(zip(names, table.rows, strict=True)), key=lambda x: x[0]):
        title = f"{specimen.title}, {'specimen ' if is_number(name) else ''}{name}"
        part = replace(table, rows=[row for _, row in rows])
        yield replace(specimen, title=title, words=f"{specimen.words} {name}", table=part)


def specimens_in(path: Path, sheets: dict[str, list[Row]], reading: Reading) -> list[Specimen]:
    """Find the tests in the `sheets` of a file. Raises InputError."""
    if not (tables := _joined(tables_in(sheets, headings.CURVE_HEADINGS))):
        raise InputError("has no rows of numbers. Give a column of strain and one of stress.")
    curves, found = _curves(tables), []
    further = [row for name in sheets.keys() - {t.sheet for t in curves} for row in sheets[name]]
    for k, table in enumerate(curves):
        table.check_width()
        alike = [other for other in curves if other.sheet == table.sheet]
        top = [row for row in sheets[table.sheet] if row[0] < alike[0].heading_line]
        above = top if table is alike[0] else table.above
        name = table.sheet if len(alike) == 1 else f"{table.sheet} table {k + 1}".strip()
        title = f"{path.name}, {name}" if curves[1:] else path.name
        sizes: Sizes = {}
        for rows in (further, top, above):
            sizes |= stated_sizes(rows, table.marks, table.sheet, (k, len(curves)))
        # A later table has the title of the first, unless its own title names a test.
        text = _text(above if named_test(_text(above)) != "" else top)
        words = f"{path.stem} {table.sheet} {text}"
        whole = Specimen(title, words, table, columns_of(table.headings), sizes)
        parts = [_selected(whole, reading)] if reading.columns else _side_by_side(whole, reading)
        found += [specimen for part in parts for specimen in _stacked(part)]
    return [each for each in found if reading.takes(each.table.lines).any()]
