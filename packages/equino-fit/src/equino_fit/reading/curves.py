"""Read the curve of stress over strain of one specimen."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equino_fit.measurement import Measurement, standard_test, unequal_biaxial
from equino_fit.reading.columns import ColumnReader, Strain, Stress
from equino_fit.reading.headings import COMPRESSION, SAME_SPECIMEN, TENSION, mentions, named_test
from equino_fit.reading.options import Behaviour
from equino_fit.reading.trimming import FEWEST_ROWS, Curve, each_specimen, trimmed
from rve_contracts.errors import InputError
from rve_contracts.sheets import Row
from rve_mechanics.tensors import Floats

log = logging.getLogger(__name__)
_LARGEST_STRETCH = 100


def _test_of(reader: ColumnReader) -> tuple[str, bool]:
    """Return the test, or "" if none is named, and whether it is a compression without signs."""
    specimen, flag = reader.specimen, reader.reading.test
    if flag:
        return ("uniaxial", True) if flag == "compression" else (flag, False)
    headings = " ".join(specimen.of(quantity)[0].heading for quantity in specimen.pair or ())
    words = f"{specimen.words} {headings}"
    if (test := "biaxial" if specimen.second else named_test(words)) is None:
        reader.questions.append(
            "which test it holds: give --test uniaxial, biaxial, planar (pure shear) or shear "
            "(simple shear), or give any other as a load table"
        )
    if mentions(COMPRESSION, headings) and not mentions(TENSION, headings):
        return test or "uniaxial", True
    is_button = specimen.sizes.keys() & {"height", "length", "gauge", "grips"} == {"height"}
    in_tension = mentions(TENSION, words if is_button else specimen.words)
    if (mentions(COMPRESSION, words) or is_button) and not in_tension:
        column = specimen.of((specimen.pair or ("",))[0])[0]
        if np.median(reader.values(column)) > (column.form == "stretch"):
            reader.questions.append(
                "whether it is a compression, for its strains are positive: give --test "
                "compression if they are shortenings, and else --test uniaxial"
            )
        return test or "uniaxial", True
    return test or "", False


def _signed(strain: Strain, stress: Stress, reader: ColumnReader) -> tuple[Floats, Floats]:
    """Return the engineering strain or the shear, and the stress, both negative in compression."""
    x, y = strain.values, stress.values
    peak = np.abs(y).argmax()
    if reader.shear and strain.form != "nominal":
        raise InputError("a shear test needs the amount of shear: --strain strain, or percent.")
    starts_unloaded = abs(y[0]) < 0.3 * np.abs(y).max()
    if strain.is_travel and starts_unloaded and not 0 <= x[0] / (x[peak] - x[0] or 1) < 0.5:
        x = x - x[0]  # the position of the crosshead, which was not set to zero
    if reader.compression:
        if strain.form == "stretch" and np.median(x) > 1:
            raise InputError("its stretches are above 1, which is no compression. Check --test.")
        x = -x if strain.form != "stretch" and x[np.abs(x).argmax()] > 0 else x
        y = -y if y[peak] > 0 else y
    return replace(strain, values=x).stretch - 1 if strain.form != "nominal" else x, y


def _check(curve: Curve) -> None:
    """Raise InputError if a curve has too few rows, or if its stress opposes its strain."""
    x, y = curve.strain[curve.kept], np.nan_to_num(curve.stress[curve.kept])
    if len(x) < FEWEST_ROWS or not x[:, 0].any() or not y[:, 0].any():
        raise InputError(f"a test needs at least {FEWEST_ROWS} rows, with some strain and stress.")
    if np.vdot(np.diff(x, axis=0, prepend=0), y) < 0 and np.vdot(x, y) < 0:
        raise InputError(
            "its stress has the opposite sign of its strain. Make both negative in compression."
        )


def _check_stretches(curve: Curve) -> None:
    """Raise InputError for a stretch that is not positive, or is implausibly large."""
    stretch = 1 + curve.strain
    wrong = ~((stretch > 0) & (stretch < _LARGEST_STRETCH)) & curve.kept[:, None]
    if not curve.shear and wrong.any():
        row, direction = np.argwhere(wrong)[0]
        raise InputError(
            f"row {curve.lines[row]}: the stretch comes out as {stretch[row, direction]:g}. "
            "Check --strain, or --length."
        )


def _time(curve: Curve, rate: float | None, viscous: bool) -> Floats | None:
    """Return the time of the kept rows. A time that falls is an error only if it is `viscous`."""
    if curve.time is None:
        steps = np.abs(np.diff(curve.strain[curve.kept, 0], prepend=0.0))
        return np.cumsum(steps) / rate if rate else None
    time = curve.time[curve.kept]
    falls = np.flatnonzero(np.diff(time, prepend=0.0) < 0)
    if len(falls) and viscous:
        raise InputError(
            f"row {curve.lines[curve.kept][falls[0]]}: the time falls, or is negative. Correct "
            "that row, or leave it out with --rows."
        )
    return None if len(falls) else time


def _measurement(title: str, test: str, curve: Curve, axes: Floats) -> Measurement:
    """Return the kept rows of a curve as a measurement of the standard `test`."""
    amounts, kept = curve.strain + (not curve.shear), curve.kept
    if amounts.shape[1] == 2:
        found = unequal_biaxial(title, amounts[kept], curve.stress[kept], axes)
    else:
        found = standard_test(title, test, amounts[kept, 0], curve.stress[kept, 0], axes)
    left_out = None if kept.all() else np.column_stack([amounts[:, 0], curve.stress[:, 0]])[~kept]
    return replace(found, true=curve.true, left_out=left_out, estimated_origin=curve.moved)


def _description(test: Measurement, direction: Sequence[float] | None) -> str:
    """Return a sentence from which the user sees whether the curve was read correctly."""
    farthest = max(test.F[:, test.driven], key=lambda amount: abs(amount - 1 + test.driven))
    name = f"{test.test} compression" if farthest < 1 and not test.driven else f"{test.test} test"
    name = f"no --test is named, so it is taken as a {name}" if test.assumed else name
    along = ",".join(f"{x:g}" for x in direction or (1, 0, 0))
    stress = ("true stress" if test.true else "nominal stress") + (test.unit and f" in {test.unit}")
    duration = "" if test.time is None else f", in {test.time[-1]:.4g} s"
    return (
        f"{test.title}: {name} along {along}; {len(test.F)} rows of {stress}, "
        f"to a {'shear' if test.driven else 'stretch'} of {farthest:.4g}{duration}."
    )


def _whole_curve(reader: ColumnReader, viscous: bool) -> Curve:
    """Return all the rows of a specimen as one curve. Raises InputError."""
    specimen, directions = reader.specimen, []
    for columns in filter(None, (specimen.columns, specimen.second)):
        each = replace(reader, specimen=replace(specimen, columns=list(columns)))
        stress = each.stress()
        directions.append((each.strain(stress.true), stress))
    time, stress = reader.time(viscous), directions[0][1]
    if viscous and time is None and not reader.reading.rate:
        reader.questions.append(
            "how fast it ran, on which a viscous material depends: add a column of time, or "
            "give --rate"
        )
    reader.check()
    if any(other.unit != stress.unit for _, other in directions):
        raise InputError("its two stresses have different units. Give them one unit.")
    x, y = np.stack([_signed(*each, reader) for each in directions], axis=2)
    if len(directions) == 2 and directions[1][1].source == stress.source:
        y[:, 1] = np.nan  # the file has the stress of one direction only
    lines = np.array(specimen.table.lines)
    # A strain beside a travel is that travel over the specimen's own length.
    rescales = not (reader.shear or specimen.of("travel"))
    sources = dict.fromkeys(f"'{each.source}'" for pair in directions for each in pair)
    kept, source = reader.reading.takes(lines), ", ".join(sources)
    return Curve(lines, x, y, time, kept, stress.true, stress.unit, source, reader.shear, rescales)


def read_curves(reader: ColumnReader, labels: list[Row], behaviour: Behaviour) -> list[Measurement]:
    """Return each test in the rows of a specimen. Raises InputError.

    `labels` are the rows of text between the rows of numbers.
    """
    specimen, reading, tests = reader.specimen, reader.reading, []
    test, compression = _test_of(reader)
    reader = replace(reader, compression=compression, shear=test == "shear")
    whole = _whole_curve(reader, behaviour.viscous)
    breaks = [line for line, cells in labels if not mentions(SAME_SPECIMEN, " ".join(cells))]
    curves = [curve for curve in each_specimen(whole, breaks, behaviour) if curve.kept.any()]
    for curve in curves:
        title = f"{specimen.title}, from row {curve.lines[0]}" if curves[1:] else specimen.title
        _check(curve)
        curve = trimmed(curve, reading, behaviour)
        _check(curve)
        _check_stretches(curve)
        found = _measurement(title, test or "uniaxial", curve, reading.axes)
        time = _time(curve, reading.rate, behaviour.viscous)
        tests.append(replace(found, time=time, unit=curve.unit, assumed=not test))
        lines = _description(tests[-1], reading.direction), f"Read from {curve.source}."
        log.info("%s", "\n  ".join([*lines, *curve.notes]))
    return tests
