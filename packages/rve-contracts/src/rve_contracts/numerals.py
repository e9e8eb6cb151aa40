"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats

_SIGN = r"'?[-+\u2212]?"  # a spreadsheet puts an apostrophe before a number that it holds as text
_PLAIN = re.compile(rf"{_SIGN}(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eEdD][-+\u2212]?\d+)? ?%?")
_GROUPED = re.compile(
    rf"{_SIGN}[1-9]\d{{0,2}}([.,'\u2019\u00a0\u202f])\d{{3}}(?:\1\d{{3}})*(?:(?!\1)([.,])\d*)?"
)
_OTHER_MARK = {".": ",", ",": "."}
_FOR_PYTHON = str.maketrans(",dD\u2212", ".ee-", "'\u2019\u00a0\u202f%")


def is_number(cell: str) -> bool:
    """Return whether a cell of a table holds a number, in any of the known notations."""
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _certain_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell proves: none for "1,240", and "." for "1,240,000"."""
    plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
    if grouped:
        return None if plain else grouped[2] or _OTHER_MARK.get(grouped[1])
    return (plain[1] or plain[2]) if plain else None


def decimal_marks(cells: Sequence[str]) -> str:
    """Return the decimal marks that these cells prove: ".", ",", both or none.

    >>> decimal_marks(["0,5", "1.240"]), decimal_marks(["1,240", "7"])
    (',', '')
    """
    proofs = ((_certain_mark(cell) for cell in cells if mark in cell) for mark in ",.")
    return "".join(sorted({next(filter(None, each), "") for each in proofs}))


def _thousands_mark(
    name: str, cells: Sequence[str], lines: Sequence[int], marks: str, grouped: bool
) -> str:
    """Return the mark that groups thousands in a column, or "". Raises InputError if unclear."""
    own = decimal_marks(cells)
    marks = own or marks
    # A cell such as "1,240" can be read both as a plain number and as a grouped one.
    ambiguous = {k: c for k, c in enumerate(cells) if _GROUPED.fullmatch(c) and _PLAIN.fullmatch(c)}
    used = {cell[-4] for cell in ambiguous.values()}
    if not ambiguous or used == {own} or (len(marks) == 1 and marks not in used and grouped):
        return _OTHER_MARK.get(marks, "") if grouped else ""
    # Beside whole numbers, decimals would have no trailing zeros and would be of a similar size.
    whole = [int(cell) for cell in cells if cell.isdecimal()]
    largest = max(abs(float(cell.translate(_FOR_PYTHON))) for cell in ambiguous.values())
    padded = not marks and any("," in cell and cell.endswith("0") for cell in ambiguous.values())
    among_points = "," in used and "." in {*marks, *used}
    if among_points or (whole and "." not in marks and (padded or max(whole) > 10 * largest)):
        row, cell = next(iter(ambiguous.items()))
        mark = "comma" if "," in cell else "point"
        raise InputError(
            f"row {lines[row]}: {name} is '{cell}', whose {mark} may mark "
            "decimals or thousands. Save the table without thousands separators, and with one "
            "kind of decimal mark."
        )
    return ""


def _value(cell: str, thousands: str) -> float:
    """Return the number in a cell, or NaN. `thousands` is the mark known to group digits."""
    plain, groups = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
    if groups and (not plain or groups[1] == thousands):
        cell = cell.replace(groups[1], "")
    elif not plain:
        return np.nan
    return float(cell.translate(_FOR_PYTHON)) / (100 if cell.endswith("%") else 1)


def numbers(
    name: str, cells: Sequence[str], lines: Sequence[int], marks: str = "", grouped: bool = True
) -> Floats:
    """Read a column of a table as finite numbers. A cell such as "5 %" gives 0.05.

    Args:
        name: the name of the column, for messages.
        cells: the text of each cell.
        lines: the row of each cell in its file, for messages.
        marks: the `decimal_marks` of the table. They decide what "1,240" means, unless the column
            itself shows that.
        grouped: whether the numbers may be grouped in thousands. If not, a point is always a
            decimal mark.

    Raises:
        InputError: for a cell that holds no finite number, or an ambiguous one.

    >>> numbers("stress", ["999", "1,240"], [2, 3], marks=".")
    array([ 999., 1240.])
    """
    text = "\n".join(cells)
    if not re.search(r"[^-+eE\d.\n]", text) and (marks == "." or "." not in text):
        with suppress(ValueError):  # the usual case, which NumPy reads much faster
            if np.isfinite(values := np.array(cells, float)).all():
                return values
    thousands = _thousands_mark(name, cells, lines, marks, grouped)
    values = np.array([_value(cell, thousands) for cell in cells])
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        found = f"'{cells[row]}'" if cells[row] else "empty or cut off"
        raise InputError(f"row {lines[row]}: {name} is {found}; give a finite number.")
    return values
