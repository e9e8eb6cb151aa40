"""From files to measurements: test curves, and load tables that have columns of P."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from homogenize.fitting import headings, units
from homogenize.fitting.measurement import Measurement, standard_test
from homogenize.fitting.sheets import Sheet, read_sheet
from homogenize.frames import orientation
from rve_contracts.errors import InputError, blame, listed
from rve_contracts.files.text import read_bytes
from rve_contracts.histories import as_history
from rve_contracts.tables import (
    LOAD_COLUMNS,
    LoadTable,
    column_key,
    number_column,
    read_loads,
    rows_of_paths,
)
from rve_mechanics.tensors import COMPONENTS, Floats

log = logging.getLogger(__name__)
_FEWEST_ROWS = 3
_STRESS_COLUMN = re.compile(r"\W*p[\W_]*([123])[\W_]*([123])[)\]}]?(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """What the user says of one file: the flags of `homogenize fit`. Each goes before a heading."""

    test: str | None = None
    direction: Sequence[float] | None = None
    across: Sequence[float] | None = None
    strain: str | None = None
    stress: str | None = None
    columns: str | None = None
    rate: float | None = None


def _axes(reading: Reading) -> Floats:
    return np.roll(orientation(reading.direction or (1, 0, 0), reading.across), 1, axis=1)


def _stresses_of(table: LoadTable) -> tuple[Floats, str]:
    """P (rows, 9), with NaN where it is not given, and the unit that follows its names."""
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
        stress[given, k] = number_column(name, cells[given].tolist(), lines[given].tolist())
        named.add(unit)
    if not np.isfinite(stress).any():
        raise InputError("is a load table with no stresses. Add some of the columns P11 to P33.")
    if len(named := named - {""}) > 1:
        raise InputError(f"its stresses are in {' and '.join(sorted(named))}. Give them one unit.")
    return stress, "".join(named)


def _load_table(path: Path, reading: Reading, history: bool, viscous: bool) -> list[Measurement]:
    """One measurement for each path; for an elastic material, one of all the rows."""
    table = read_loads(path)
    with blame(path):
        table = as_history(table, viscous) if history else table
        stress, unit = _stresses_of(table)
    axes = _axes(reading) if reading.direction else np.eye(3)
    whole = Measurement(
        path.name, table.F.reshape(-1, 9), np.zeros(9, bool), stress, axes, table.time, unit=unit
    )
    paths = rows_of_paths(table.path) if history else [np.arange(len(stress))]
    log.info("%s: a load table of %d rows, with its nominal stresses.", path, len(stress))
    titles = [f"{path.name}, path {k + 1}" for k in range(len(paths))] if paths[1:] else [path.name]
    return [
        replace(whole.rows(rows), title=title) for rows, title in zip(paths, titles, strict=True)
    ]


def _places(sheet: Sheet, reading: Reading) -> list[int]:
    """Those of the strain, the stress, and the time if there is one."""
    names = sheet.headings
    strain, stress, time = (
        headings.places_of(what, names) for what in ("strain", "stress", "time")
    )
    if reading.columns:
        places = [headings.chosen_column(word, names) for word in reading.columns.split(",")]
        if len(places) not in (2, 3):
            raise InputError("--columns takes those of strain, stress and perhaps time, as 2,3,1.")
        return places if places[2:] or len(time) != 1 else [*places, *time]
    # Of two forms of one quantity either will do.
    forms = {headings.stress_measure(names[k]): k for k in stress}
    if len(stress) == 2 and forms.keys() == {"nominal", "true"}:
        stress = [forms[reading.stress or "nominal"]]
    strain = [k for k in strain if k not in stress]
    if len(strain) != 1 or len(stress) != 1 or len(time) > 1:
        force = headings.says("force|load", " ".join(names)) and not stress
        raise InputError(
            f"it is not certain which of its columns ({listed(names)}) hold the strain and the "
            "stress. Give their numbers, and perhaps that of the time, as in --columns 2,3,1."
            + (" A force must first be divided by the specimen's area." if force else "")
        )
    return [*strain, *stress, *time]


def _amounts(values: Floats, measure: str, shear: bool) -> Floats:
    """The stretches, or the amounts of shear."""
    strain = values / 100 if measure.endswith("percent") else values
    if shear and (measure == "stretch" or measure.startswith("true")):
        raise InputError("a shear test needs the amount of shear: --strain strain, or percent.")
    if shear or measure == "stretch":
        return strain
    return np.exp(strain) if measure.startswith("true") else 1 + strain


def _time(sheet: Sheet, place: int, viscous: bool) -> Floats | None:
    """That column in seconds. Only a viscous material needs to know its unit."""
    if (seconds := units.seconds_in(sheet.with_unit(place))) is None:
        if viscous:
            raise InputError(
                f"the unit of '{sheet.headings[place]}' is not known. Give the time since the "
                "start in s, ms, min, h or days."
            )
        return None
    time = np.array(sheet.column(place)) * seconds
    if len(falls := np.flatnonzero(np.diff(time, prepend=0.0) < 0)):
        raise InputError(
            f"row {sheet.rows[falls[0]][0]}: the time falls, or is negative. Mend that row."
        )
    return time


def _meanings(sheet: Sheet, reading: Reading, places: list[int], values: Floats) -> tuple[str, str]:
    """The measures of the strain and of the stress."""
    of_strain, of_stress = (sheet.headings[k] for k in places[:2])
    stress = reading.stress or headings.stress_measure(of_stress)
    strain = reading.strain or headings.strain_measure(of_strain, values, stress == "true")
    doubts = []
    if not strain:
        doubts.append(f"what '{of_strain}' measures: give --strain {' or '.join(headings.STRAINS)}")
    if not stress:
        doubts.append(
            f"whether '{of_stress}' is per original or current area: give --stress nominal or true"
        )
    if doubts:
        raise InputError(f"it is not certain {'. Nor '.join(doubts)}.")
    return strain, stress


def _curve(path: Path, sheet: Sheet, reading: Reading, viscous: bool) -> Measurement:
    places = _places(sheet, reading)
    values, stresses = (np.array(sheet.column(k)) for k in places[:2])
    strain, stress = _meanings(sheet, reading, places, values)
    words = " ".join([sheet.title, path.stem, *(sheet.headings[k] for k in places[:2])])
    test = reading.test or headings.named_test(words)
    if test == "compression":
        if strain == "stretch" or values.max() <= 0:
            raise InputError("--test compression is for positive strains. Take --test uniaxial.")
        values, stresses = -values, -stresses
    shear = test == "shear"
    amounts, rest = _amounts(values, strain, shear), float(not shear)
    if (
        not reading.test
        and headings.says("compress", words)
        and np.median(amounts) > rest
        and not headings.says("tensi", words)
    ):
        raise InputError(
            "it speaks of compression, but its strains are positive. If they are shortenings, give "
            "--test compression; else --test uniaxial."
        )
    if not shear and len(wrong := np.flatnonzero(~((amounts > 0) & (amounts < 100)))):
        raise InputError(
            f"row {sheet.rows[wrong[0]][0]}: read as '{strain}', the stretch is "
            f"{amounts[wrong[0]]:g}. Check --strain."
        )
    if len(amounts) < _FEWEST_ROWS or (amounts == rest).all() or not stresses.any():
        raise InputError(f"a test needs at least {_FEWEST_ROWS} rows, with some strain and stress.")
    if np.diff(amounts, prepend=rest) @ stresses < 0 and (amounts - rest) @ stresses < 0:
        raise InputError(
            "its stress has the opposite sign of its strain. Make both negative in compression."
        )
    time = _time(sheet, places[2], viscous) if places[2:] else None
    if reading.rate and not places[2:]:
        time = np.cumsum(np.abs(np.diff(amounts, prepend=rest))) / reading.rate
    if viscous and time is None:
        raise InputError(
            "has no column of time, on which a viscous material depends. Add one, or give --rate."
        )
    kind = "uniaxial" if test in ("", "compression") else test
    along = ",".join(f"{x:g}" for x in reading.direction or (1, 0, 0))
    taken = f"a {kind} test" if test else "no --test is named, so it is taken as uniaxial"
    unit = units.stress_unit(sheet.with_unit(places[1]))
    log.info(
        "%s: %s along %s; %d rows of %s stress%s, to a %s of %.4g.",
        path, taken, along, len(amounts), stress, f" in {unit}" if unit else "",
        "shear" if shear else "stretch", amounts[np.abs(amounts - rest).argmax()],
    )  # fmt: skip
    found = standard_test(path.name, kind, amounts, stresses, _axes(reading))
    return replace(found, time=time, true=stress == "true", unit=unit)


def read_measurements(
    path: Path, reading: Reading, history: bool, viscous: bool
) -> list[Measurement]:
    """Those in a file, for a material with or without `history`. Raises InputError.

    A file that has all of F is a load table, unless a flag says how to read it as a curve.
    """
    data = read_bytes(path)
    with blame(path):
        try:
            sheet = read_sheet(data)
        except InputError:
            with suppress(InputError):
                read_loads(path)
                return _load_table(path, reading, history, viscous)
            raise
        names = [*sheet.headings, *sheet.title.split()]
        is_table = {name.lower() for name in LOAD_COLUMNS} <= set(map(column_key, names))
        if (
            not is_table
            or reading.columns
            or (reading.test and headings.places_of("stress", sheet.headings))
        ):
            return [_curve(path, sheet, reading, viscous)]
    return _load_table(path, reading, history, viscous)
