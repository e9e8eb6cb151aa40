"""Read data that a machine has already evaluated: flow curves, relaxation moduli and DMA sweeps."""

import logging
from dataclasses import replace

import numpy as np

from equino_fit import units
from equino_fit.choices import STRAINS
from equino_fit.measurement import Measurement, dma_sweep, flow_curve, relaxation_moduli
from equino_fit.reading.headings import COMPRESSION, SHEAR, TENSION, Column, says
from equino_fit.reading.measures import Measures
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats

log = logging.getLogger(__name__)
_ONE_TEMPERATURE = 3.0  # degrees
_SYMBOL = r"(^|[ (]){} ?(['′(\[]|$|stor|relax)"  # as in G', E(t) or E_relax


def _check_positive(measures: Measures, name: str, values: Floats, or_zero: bool = False) -> None:
    if len(wrong := np.flatnonzero((values < 0) | ((values == 0) & (not or_zero)))):
        raise InputError(
            f"row {measures.specimen.table.lines[wrong[0]]}: the {name} is {values[wrong[0]]:g}, "
            "and must be positive. Correct that row, or leave it out with --rows."
        )


def _moduli(measures: Measures, column: Column, of_rheometer: bool = False) -> tuple[Floats, str]:
    """The moduli of a column, and whether they are "uniaxial" (E) or in "shear" (G)."""
    specimen, test = measures.specimen, measures.reading.test
    for temperature in specimen.of("temperature"):
        if np.ptp(measures.values(temperature)) > _ONE_TEMPERATURE:
            raise InputError(
                f"'{temperature.heading}' changes, and the constants hold for one temperature. "
                "Give a master curve without that column, or select one temperature with --rows."
            )
    signs = {
        "shear": f"{SHEAR}|torsion|torque|{_SYMBOL.format('g')}",
        "uniaxial": f"{TENSION}|{COMPRESSION}|young|bending|uni.?axial|{_SYMBOL.format('e')}",
    }
    for text in (column.heading, " ".join(specimen.table.headings), specimen.words):
        named = [name for name, pattern in signs.items() if says(pattern, text)]
        test = test or (named[0] if len(named) == 1 else "unclear" if named else None)
    test = {"compression": "uniaxial", None: "unclear" if of_rheometer else "uniaxial"}.get(
        test, test
    )
    if test not in signs:
        measures.questions.append(
            f"whether '{column.heading}' is E or G: give --test uniaxial or --test shear"
        )
    _check_positive(measures, "modulus", values := measures.values(column))
    return values, str(test)


def _relaxation(measures: Measures) -> tuple[Measurement, Column]:
    column = measures.only(measures.specimen.of("modulus"))
    (moduli, test), time = _moduli(measures, column), measures.time(needed=True)
    measures.check()
    assert time is not None
    _check_positive(measures, "time", time, or_zero=True)
    title, axes = measures.specimen.title, measures.reading.axes
    return relaxation_moduli(title, test, time, moduli, axes), column


def _sweep(measures: Measures) -> tuple[Measurement, Column]:
    specimen, column = measures.specimen, measures.only(measures.specimen.of("storage modulus"))
    sizes = {c: units.size_in(c.heading, units.HERTZ) for c in specimen.of("frequency")}
    of_frequency = max(sizes, key=lambda c: sizes[c] == 1)
    if not (hertz := sizes[of_frequency]):
        measures.questions.append(f"which unit '{of_frequency.heading}' has: add [Hz] or [rad/s]")
    storage, test = _moduli(measures, column, of_rheometer=(hertz or 1) < 1)
    loss = np.full(len(storage), np.nan)
    if specimen.of("loss modulus"):
        of_loss = measures.only(specimen.of("loss modulus"))
        given, wanted = (units.pascals_in(units.stress_unit(c.heading)) for c in (of_loss, column))
        loss = measures.values(of_loss) * (given / wanted if given and wanted else 1)
    elif specimen.of("loss factor"):
        loss = storage * measures.values(measures.only(specimen.of("loss factor")))
    measures.check()
    _check_positive(
        measures, "frequency", frequency := measures.values(of_frequency) * (hertz or 1)
    )
    return dma_sweep(specimen.title, test, frequency, storage, loss, measures.reading.axes), column


def _flow(measures: Measures) -> tuple[Measurement, Column]:
    specimen, reading = measures.specimen, measures.reading
    column = measures.only(specimen.of("plastic strain"))
    strain = measures.values(column)
    scale = units.size_in(column.heading, units.FRACTIONS)
    if reading.strain:
        scale = STRAINS[reading.strain][1]
    elif not scale and (units.bracketed(column.heading) or np.abs(strain).max() > 1):
        measures.questions.append(
            f"which unit '{column.heading}' has: give --strain true or true-percent"
        )
    stress = replace(measures, reading=replace(reading, area=None)).stress(preferred="true")
    measures.check()
    if (
        not stress.true
        or (column.form == "nominal" and not reading.strain)
        or reading.test not in (None, "uniaxial", "compression")
    ):
        raise InputError(
            "a flow curve must give the true uniaxial stress over the true plastic strain. Convert "
            "it, or give the whole curve over the total strain."
        )
    found = flow_curve(specimen.title, strain * (scale or 1), stress.values, reading.axes)
    found = found.rows(np.flatnonzero(found.measured[:, 0]))
    return found, next(c for c in specimen.of("stress") if c.heading == stress.source)


DERIVED = {
    "frequency": (_sweep, "a DMA sweep"),
    "time": (_relaxation, "relaxation moduli"),
    "plastic strain": (_flow, "a flow curve"),
}
"""The reader and the name of each kind of data, by the quantity that it is given over."""


def read_derived(measures: Measures, over: str) -> Measurement:
    """Read a specimen's data `over` one of the quantities of DERIVED. Raises InputError."""
    read, name = DERIVED[over]
    for column in measures.specimen.columns:
        if (
            over != "plastic strain"
            and column.quantity
            and says(r"\b(log|lg|ln)(10)?\b", column.heading)
        ):
            raise InputError(f"'{column.heading}' holds logarithms. Give the values themselves.")
    found, column = read(measures)
    kind = "in shear" if found.test == "shear" else "in tension or compression"
    log.info("%s: %s %s; %d rows of '%s'.", found.title, name, kind, len(found.F), column.heading)
    return replace(found, unit=units.stress_unit(column.heading))
