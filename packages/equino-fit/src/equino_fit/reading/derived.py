"""Read data that a machine has already evaluated: flow curves, relaxation moduli and DMA sweeps."""

import logging
from dataclasses import replace

import numpy as np

from equino_fit import units
from equino_fit.choices import STRAINS
from equino_fit.measurement import Measurement, dma_sweep, flow_curve, relaxation_moduli
from equino_fit.reading.columns import ColumnReader
from equino_fit.reading.headings import COMPRESSION, SHEAR, TENSION, Column, mentions
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats

log = logging.getLogger(__name__)
_ONE_TEMPERATURE = 3.0  # degrees
_LOGARITHM = r"\b(log|lg|ln)(10)?\b"
_SYMBOL = r"(^|[ (]){} ?(['′(\[]|$|stor|relax)"  # as in G', E(t) or E_relax


def _check_positive(reader: ColumnReader, name: str, values: Floats, or_zero: bool = False) -> None:
    """Raise InputError for the first value that is negative, or that is zero unless `or_zero`."""
    if len(wrong := np.flatnonzero((values < 0) | ((values == 0) & (not or_zero)))):
        raise InputError(
            f"row {reader.specimen.table.lines[wrong[0]]}: the {name} is {values[wrong[0]]:g}, "
            "and must be positive. Correct that row, or leave it out with --rows."
        )


def _moduli(reader: ColumnReader, column: Column, of_rheometer: bool = False) -> tuple[Floats, str]:
    """Return the moduli of a column, and their test: "uniaxial" for E, or "shear" for G."""
    specimen, test = reader.specimen, reader.reading.test
    for temperature in specimen.of("temperature"):
        if np.ptp(reader.values(temperature)) > _ONE_TEMPERATURE:
            raise InputError(
                f"'{temperature.heading}' changes, and the constants hold for one temperature. "
                "Give a master curve without that column, or select one temperature with --rows."
            )
    signs = {
        "shear": f"{SHEAR}|torsion|torque|{_SYMBOL.format('g')}",
        "uniaxial": f"{TENSION}|{COMPRESSION}|young|bending|uni.?axial|{_SYMBOL.format('e')}",
    }
    for text in (column.heading, " ".join(specimen.table.headings), specimen.words):
        named = [name for name, pattern in signs.items() if mentions(pattern, text)]
        test = test or (named[0] if len(named) == 1 else "unclear" if named else None)
    if test == "compression" or not (test or of_rheometer):
        test = "uniaxial"
    if test not in signs:
        reader.questions.append(
            f"whether '{column.heading}' is E or G: give --test uniaxial or --test shear"
        )
    _check_positive(reader, "modulus", values := reader.values(column))
    return values, str(test)


def _relaxation(reader: ColumnReader) -> tuple[Measurement, str]:
    """Return the relaxation moduli over the time, and the heading of their column."""
    column = reader.only(reader.specimen.of("modulus"))
    (moduli, test), time = _moduli(reader, column), reader.time(needed=True)
    reader.check()
    assert time is not None
    _check_positive(reader, "time", time, or_zero=True)
    title, axes = reader.specimen.title, reader.reading.axes
    return relaxation_moduli(title, test, time, moduli, axes), column.heading


def _sweep(reader: ColumnReader) -> tuple[Measurement, str]:
    """Return the complex moduli over the frequency, and the heading of the storage modulus."""
    specimen, column = reader.specimen, reader.only(reader.specimen.of("storage modulus"))
    sizes = {c: units.size_in(c.heading, units.HERTZ) for c in specimen.of("frequency")}
    of_frequency = max(sizes, key=lambda c: sizes[c] == 1)
    if not (hertz := sizes[of_frequency]):
        reader.questions.append(f"which unit '{of_frequency.heading}' has: add [Hz] or [rad/s]")
    storage, test = _moduli(reader, column, of_rheometer=(hertz or 1) < 1)
    loss = np.full(len(storage), np.nan)
    if specimen.of("loss modulus"):
        of_loss = reader.only(specimen.of("loss modulus"))
        given, wanted = (units.pascals_in(units.stress_unit(c.heading)) for c in (of_loss, column))
        loss = reader.values(of_loss) * (given / wanted if given and wanted else 1)
    elif specimen.of("loss factor"):
        loss = storage * reader.values(reader.only(specimen.of("loss factor")))
    reader.check()
    frequency = reader.values(of_frequency) * (hertz or 1)
    _check_positive(reader, "frequency", frequency)
    sweep = dma_sweep(specimen.title, test, frequency, storage, loss, reader.reading.axes)
    return sweep, column.heading


def _flow(reader: ColumnReader) -> tuple[Measurement, str]:
    """Return the flow stress over the plastic strain, and the heading of the stress."""
    specimen, reading = reader.specimen, reader.reading
    column = reader.only(specimen.of("plastic strain"))
    strain = reader.values(column)
    scale = units.size_in(column.heading, units.FRACTIONS)
    if reading.strain:
        scale = STRAINS[reading.strain][1]
    elif not scale and (units.bracketed(column.heading) or np.abs(strain).max() > 1):
        reader.questions.append(
            f"which unit '{column.heading}' has: give --strain true or true-percent"
        )
    stress = replace(reader, reading=replace(reading, area=None)).stress(preferred="true")
    reader.check()
    true_strain = column.form != "nominal" or reading.strain
    if not (stress.true and true_strain and reading.test in (None, "uniaxial", "compression")):
        raise InputError(
            "a flow curve must give the true uniaxial stress over the true plastic strain. Convert "
            "it, or give the whole curve over the total strain."
        )
    found = flow_curve(specimen.title, strain * (scale or 1), stress.values, reading.axes)
    return found.rows(np.flatnonzero(found.measured[:, 0])), stress.source


DERIVED = {
    "frequency": (_sweep, "a DMA sweep"),
    "time": (_relaxation, "relaxation moduli"),
    "plastic strain": (_flow, "a flow curve"),
}
"""The reader and the name of each kind of data, by the quantity that it is given over."""


def read_derived(reader: ColumnReader, over: str) -> Measurement:
    """Read a specimen's data `over` one of the quantities of DERIVED. Raises InputError."""
    read, name = DERIVED[over]
    for column in reader.specimen.columns:
        if over != "plastic strain" and column.quantity and mentions(_LOGARITHM, column.heading):
            raise InputError(f"'{column.heading}' holds logarithms. Give the values themselves.")
    found, heading = read(reader)
    kind = "in shear" if found.test == "shear" else "in tension or compression"
    log.info("%s: %s %s; %d rows of '%s'.", found.title, name, kind, len(found.F), heading)
    return replace(found, unit=units.stress_unit(heading))
