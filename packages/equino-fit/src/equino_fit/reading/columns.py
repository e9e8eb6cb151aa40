"""The strain, stress and time of a specimen: which columns hold them, and in which measure."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from equino_fit import units
from equino_fit.choices import STRAINS
from equino_fit.reading.headings import Column, mentions
from equino_fit.reading.options import Reading
from equino_fit.reading.sizes import area_of, length_of
from equino_fit.reading.specimens import Specimen
from rve_contracts.errors import InputError, listed
from rve_mechanics.tensors import Floats

_AGREEMENT = 0.02  # of the largest value: two columns that are this close hold the same thing


@dataclass(frozen=True)
class Strain:
    """A strain that was read from a file.

    Attributes:
        values: (n,), as fractions.
        form: "stretch", "nominal" or "true".
        source: the column from which it was read, for messages.
        is_travel: whether it is a travel over a length.
    """

    values: Floats
    form: str
    source: str
    is_travel: bool = False

    @property
    def stretch(self) -> Floats:
        """The strain as a stretch (n,)."""
        if self.form == "true":
            return np.exp(self.values.clip(max=100))
        return self.values + (self.form == "nominal")


@dataclass(frozen=True)
class Stress:
    """A stress that was read from the column `source`, in a `unit`. It is `true` or nominal."""

    values: Floats
    true: bool
    unit: str
    source: str


def _mismatch(first: Floats, second: Floats) -> float:
    """Return the largest difference of two columns, relative to the largest value of the first."""
    return float(np.abs(first - second).max() / (np.abs(first).max() or 1))


def _spread(strains: tuple[Strain, ...], compression: bool) -> float:
    """Return the largest relative difference between several readings of one strain."""
    sign = -1 if compression and strains[0].values.max() > 0 else 1
    signed = [s if s.form == "stretch" else replace(s, values=sign * s.values) for s in strains]
    return max(_mismatch(signed[0].stretch - 1, each.stretch - 1) for each in signed)


@dataclass
class ColumnReader:
    """Reads the quantities of a specimen, and collects the `questions` that flags must answer.

    After a question, the values are only placeholders, so that all questions are found at once.

    Attributes:
        specimen: the part of the file to read.
        reading: the user's flags.
        questions: what is not certain so far, each as a clause that names the flag to give.
        compression: whether the test is a compression, whose numbers may lack their signs.
        shear: whether the test is simple shear.
    """

    specimen: Specimen
    reading: Reading
    questions: list[str] = field(default_factory=list)
    compression: bool = False
    shear: bool = False

    def values(self, column: Column) -> Floats:
        """Return the numbers of a column. Raises InputError for a cell that holds none."""
        return self.specimen.table.numbers(column.place, self.specimen.table.marks)

    def check(self) -> None:
        """Raise InputError with all the questions, if there are any."""
        if self.questions:
            questions = dict.fromkeys(self.questions)
            raise InputError(f"it is not certain {'. Nor '.join(questions)}.")

    def only(self, columns: list[Column]) -> Column:
        """Return the first of these columns, and ask which one to take if there are others."""
        if columns[1:]:
            self.questions.append(
                f"which of {listed(f'{c.place + 1} ({c.heading})' for c in columns)} to take: give "
                "the columns of strain, stress and perhaps time, as in --columns 2,3,1, or give "
                "--test biaxial if they are two directions"
            )
        return columns[0]

    def _size(self, column: Column, known: units.Units, flag: float | None, usual: str) -> float:
        """Return the size of a column's unit. With a flag, a column without one has the `usual`."""
        size = units.size_in(column.heading, known)
        if not size and (units.bracketed(column.heading) or not flag):
            self.questions.append(f"which unit '{column.heading}' has: name it, as in [{usual}]")
        return size or 1.0

    def _readings(self, column: Column, beside_true: bool) -> list[Strain]:
        """Return the strains that a column may hold: one for a clear heading, else two or none."""
        values, heading, form = self.values(column), column.heading, column.form
        scale = units.size_in(heading, units.FRACTIONS)
        if carried := self.specimen.table.cells(column.place)[-1].endswith("%"):
            scale = 1.0  # the cells carry the unit, and are fractions by now
        if self.reading.strain:
            form, given = STRAINS[self.reading.strain]
            return [Strain(values * (1 if carried else given), form, heading)]
        if form == "stretch":
            sound = scale in (None, 1) and values.min() > 0 and abs(np.log(values)).min() < 0.5
            return [Strain(values, form, heading)] * bool(sound)
        if mentions(r"^shear\W*$|amount of shear", heading):
            scale, form = scale or 1.0, "nominal"
        if form == "other" or mentions("equivalent", heading) or (beside_true and not form):
            return []
        scales = [scale] if scale else [] if units.bracketed(heading) else [1.0, 0.01]
        return [Strain(values * each, form or "nominal", heading) for each in scales]

    def strain(self, beside_true: bool) -> Strain:
        """Return the strain, from its columns or from the travel.

        `beside_true` says that the stress is true, so that a strain must name its form.
        """
        if not (columns := self.specimen.of("strain")):
            return self._from_travel()
        forms = [column.form or "nominal" for column in columns]
        if len(set(forms)) == len(forms) > 1 and "other" not in forms:
            # Two forms of one strain agree only if each is read in its right unit.
            unflagged = replace(self, reading=Reading())
            options = product(*(unflagged._readings(column, False) for column in columns))
            best = min(options, key=lambda each: _spread(each, self.compression), default=None)
            if best and _spread(best, self.compression) < _AGREEMENT:
                return min(best, key=lambda strain: strain.form)
        column = self.only(columns)
        found = self._readings(column, beside_true)
        # Without a unit, a strain that names its form and stays below 1 is a fraction.
        if len(found) == 1 or (found and column.form and np.abs(found[0].values).max() <= 1):
            return found[0]
        cause = ", since the stress is true" if beside_true and not column.form else ""
        self.questions.append(
            f"what '{column.heading}' measures{cause}: give --strain {' or '.join(STRAINS)}"
        )
        return Strain(self.values(column), "nominal", "")

    def _from_travel(self) -> Strain:
        """Return the engineering strain as the travel divided by the length of the specimen."""
        columns = self.specimen.of("travel")
        # An extensometer is better than the crosshead, whose travel includes the machine's own.
        gauges = [c for c in columns if not mentions("crosshead|travers|position", c.heading)]
        columns = gauges or columns
        first = self.values(columns[0])
        if all(_mismatch(first, self.values(column)) < _AGREEMENT for column in columns):
            columns = columns[:1]
        column = self.only(columns)
        stated = length_of(self.specimen.sizes, column.heading, self.compression)
        if not (length := self.reading.length or (None if self.shear else stated)):
            self.questions.append(
                f"over which length '{column.heading}' is measured: give --length in mm"
            )
        size = self._size(column, units.MILLIMETRES, self.reading.length or not length, "mm")
        source = f"{column.heading} over {length or 1:g} mm"
        return Strain(first * size / (length or 1), "nominal", source, is_travel=True)

    def stress(self, preferred: str = "nominal") -> Stress:
        """Return the stress from its columns, in the `preferred` form, or from the force."""
        columns, forces = self.specimen.of("stress"), self.specimen.of("force")
        if not columns or (forces and self.reading.area):
            return self._from_force(self.only(forces))
        forms = [column.form for column in columns]
        if len(set(forms)) == len(forms):
            wanted = (self.reading.stress or preferred, "nominal", "true")
            columns = next(([c] for form in wanted for c in columns if c.form == form), columns)
        column = self.only(columns)
        values, form = self.values(column), self.reading.stress or column.form
        named_force = mentions("force|load|kraft|charge", column.heading)
        if not form and (named_force or self._is_force(values)):
            form = "nominal"  # a machine's force, divided by the area that it was given
        if form not in ("nominal", "true"):
            self.questions.append(
                f"whether '{column.heading}' is per original or current area: give --stress "
                "nominal or true"
            )
        return Stress(values, form == "true", units.stress_unit(column.heading), column.heading)

    def _is_force(self, stress: Floats) -> bool:
        """Return whether a stress is a constant multiple of a column of force."""
        for column in self.specimen.of("force"):
            with suppress(InputError):
                force = self.values(column)
                return _mismatch(stress, force * (stress @ force) / (force @ force or 1)) < 1e-3
        return False

    def _from_force(self, column: Column) -> Stress:
        """Return the nominal stress in MPa, as a force divided by the specimen's cross-section."""
        stated = None if self.shear else area_of(self.specimen.sizes, self.compression)
        if not (area := self.reading.area or stated):
            self.questions.append(
                f"on which cross-section the force '{column.heading}' acts: give --area in mm²"
            )
        size = self._size(column, units.NEWTONS, self.reading.area or not area, "N")
        source = f"{column.heading} over {area or 1:g} mm²"
        return Stress(self.values(column) * size / (area or 1), False, "MPa", source)

    def time(self, needed: bool) -> Floats | None:
        """Return the time in seconds, or None. A faulty time is an error only if it is `needed`."""
        if columns := self.specimen.of("time"):
            column = self.only(columns) if needed else columns[0]
            with nullcontext() if needed else suppress(InputError):
                if not (seconds := units.seconds_in(column.heading)):
                    raise InputError(
                        f"the unit of '{column.heading}' is not known. Give the time since the "
                        "start in s, ms, min, h or days."
                    )
                return self.values(column) * seconds
        return None
