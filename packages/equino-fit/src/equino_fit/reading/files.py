"""Read all the files of a fit: test curves, and load tables that have columns of P."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from equino_fit.measurement import Measurement, Tests
from equino_fit.reading.agreement import check_agreement
from equino_fit.reading.columns import ColumnReader
from equino_fit.reading.curves import read_curves
from equino_fit.reading.derived import DERIVED, read_derived
from equino_fit.reading.headings import CURVE_HEADINGS, columns_of
from equino_fit.reading.load_tables import read_load_table
from equino_fit.reading.options import Behaviour, Reading
from equino_fit.reading.specimens import Specimen, specimens_in
from equino_fit.reading.trimming import FEWEST_ROWS, rows_named
from equino_fit.units import in_one_unit
from rve_contracts.errors import InputError, blame, listed
from rve_contracts.numerals import is_number
from rve_contracts.sheets import Row, is_missing, sheets_in, table_bytes
from rve_contracts.tables import LOAD_HEADINGS, loads_in

log = logging.getLogger(__name__)
Files = Sequence[tuple[Path, Reading]]
"""The files of a fit, each with the flags that say how to read it."""


def _rows_of_data(specimen: Specimen, reading: Reading) -> tuple[list[Row], list[Row]]:
    """Return the rows that hold the specimen's data, and the labels between them.

    The rows after the end of its strain or stress are dropped. Rows outside `--rows` are kept for
    the plot of a curve, if they hold numbers.
    """
    table, pair = specimen.table, specimen.pair
    assert pair
    x, y = (table.cells(specimen.of(quantity)[0].place) for quantity in pair)
    rows, labels, partial = list[Row](), list[Row](), list[Row]()
    for row, taken, *cells in zip(table.rows, reading.takes(table.lines), x, y, strict=True):
        first, *others = row[1]
        is_drawn = taken or (all(map(is_number, cells)) and pair[0] not in DERIVED)
        if not any(others) and not (is_number(first) or is_missing(first)):
            labels.append(row)
        elif not any(cells) or not is_drawn:
            continue
        elif any(map(is_missing, cells)):
            partial.append(row)
        else:
            rows += [*partial, row]
            partial.clear()
    if partial:
        log.info(
            "%s: %s left out: the %s or the %s is missing, as when an extensometer is taken off.",
            specimen.title, rows_named([line for line, _ in partial]), *pair,
        )  # fmt: skip
    if len(rows) < FEWEST_ROWS - (pair[0] in DERIVED):
        raise InputError(f"a test needs at least {FEWEST_ROWS} rows of numbers.")
    return rows, labels


def _read_specimen(specimen: Specimen, reading: Reading, behaviour: Behaviour) -> Tests:
    """Return the tests in the rows of one specimen. Raises InputError."""
    if not specimen.pair:
        raise InputError(
            f"it is not certain which of its columns ({listed(specimen.table.headings)}) hold the "
            "strain and the stress. Give their numbers, and perhaps that of the time, as in "
            "--columns 2,3,1; for two directions, give both strains and then both stresses. Say "
            "what they hold with --strain and --stress, or give --length and --area for a travel "
            "in mm and a force in N."
        )
    rows, labels = _rows_of_data(specimen, reading)
    reader = ColumnReader(replace(specimen, table=replace(specimen.table, rows=rows)), reading)
    if specimen.pair[0] in DERIVED:
        return [read_derived(reader, specimen.pair[0])]
    return read_curves(reader, labels, behaviour)


def _is_load_table(sheets: dict[str, list[Row]], reading: Reading) -> bool:
    """Return whether a file has all of F, and no flag says how to read it as a curve."""
    for _, cells in (row for rows in sheets.values() for row in rows[:200]):
        if LOAD_HEADINGS.count(cells) == LOAD_HEADINGS.needed:
            has_curve = any(column.quantity == "stress" for column in columns_of(cells))
            return not (reading.columns or (reading.test and has_curve))
    return False


def _read_file(path: Path, reading: Reading, behaviour: Behaviour) -> Tests:
    """Return the tests in one file. Raises InputError, with the name of the file."""
    data, found = table_bytes(path), list[Measurement]()
    with blame(path):
        sheets = sheets_in(data, CURVE_HEADINGS, "a test curve (CSV, text or .xlsx)")
        if _is_load_table(sheets, reading):
            return read_load_table(path, loads_in(sheets), reading, behaviour)
        if not (specimens := specimens_in(path, sheets, reading)):
            raise InputError("--rows selects none of its rows. Count them as the file's lines.")
        for specimen in specimens:
            name = specimen.title.removeprefix(f"{path.name}, ")
            with blame(name) if specimens[1:] else nullcontext():
                found += _read_specimen(specimen, reading, behaviour)
    return found


def read_tests(files: Files, behaviour: Behaviour, unit: str | None = None) -> list[Measurement]:
    """Read the tests in these files, with their stresses in one `unit`.

    Raises one InputError, which names what is wrong or unclear in each of the files.
    """
    found, faults = list[Measurement](), []
    for path, reading in files:
        try:
            found += _read_file(path, reading, behaviour)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))
    tests = in_one_unit(found, unit)
    check_agreement(tests, behaviour.viscous)
    return tests
