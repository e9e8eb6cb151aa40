"""Leave out the rows of a curve that do not test the material, and say which they are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from equino_fit.reading import ending
from equino_fit.reading.options import Behaviour, Reading
from equino_fit.reading.origin import origin_of
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Booleans, Floats, Integers

FEWEST_ROWS = 3
_LONG_SLACK = 0.1  # the moduli are uncertain by as much, if the strain's reference is not known


@dataclass(frozen=True, eq=False)
class Curve:
    """The n rows of a curve.

    Attributes:
        lines: (n,), the number of each row in the file.
        strain: (n, directions), the engineering strain or the amount of shear.
        stress: (n, directions), nominal unless it is `true`.
        time: (n,) in seconds, if it is known.
        kept: (n,), the rows that are fitted.
        true: whether the stress is Cauchy's.
        unit: the unit of the stress, or "" if the file names none.
        source: the headings of the columns that were read, for messages.
        shear: whether the test is simple shear.
        rescales: whether a new zero of strain also changes the length that the strain refers to.
        moved: whether the zero of strain has been moved, for slack or a preload.
        notes: what was done to the curve, for the user.
    """

    lines: Integers
    strain: Floats
    stress: Floats
    time: Floats | None
    kept: Booleans
    true: bool
    unit: str
    source: str
    shear: bool
    rescales: bool
    moved: bool = False
    notes: tuple[str, ...] = ()

    def part(self, rows: slice) -> "Curve":
        """Return the curve with only these rows."""
        time = None if self.time is None else self.time[rows]
        arrays = {name: getattr(self, name)[rows] for name in ("lines", "strain", "stress", "kept")}
        return replace(self, time=time, **arrays)

    def signed(self, share: float) -> tuple[float, Floats, Floats]:
        """Return a sign, and the strain and the stress of the kept rows times that sign.

        It is the sign of the first stress that reaches this `share` of the peak.
        """
        x, y = self.strain[self.kept, 0], self.stress[self.kept, 0]
        sign = float(np.sign(y[(np.abs(y) >= share * np.abs(y).max()).argmax()]))
        return sign, sign * x, sign * y

    def without(self, rows: slice, cause: str) -> "Curve":
        """Leave out a slice of the kept rows, and add a note that gives the `cause`."""
        if not len(gone := np.flatnonzero(self.kept)[rows]):
            return self
        kept = self.kept.copy()
        kept[gone] = False
        note = f"{rows_named(self.lines[gone])} left out: {cause}."
        return replace(self, kept=kept, notes=(note, *self.notes))


def rows_named(lines: Integers | list[int]) -> str:
    """Return the start of a sentence about a run of lines, such as "Rows 5 to 9 are"."""
    return f"Rows {lines[0]} to {lines[-1]} are" if len(lines) > 1 else f"Row {lines[0]} is"


def each_specimen(curve: Curve, labels: list[int], behaviour: Behaviour) -> Iterator[Curve]:
    """Split a curve where a new specimen starts from zero strain and stress.

    The signs of that are a label in one of the lines `labels`, a time that starts again, or a
    jump to zero that this material cannot make.
    """
    x, y = curve.strain[:, 0], curve.stress[:, 0]
    span = np.abs(x).max()
    starts = np.isin(np.arange(len(x)), np.searchsorted(curve.lines, labels))
    if curve.time is not None:
        starts[1:] |= curve.time[1:] < curve.time[:-1] / 2
    if behaviour.yields or not behaviour.history:
        starts[1:] |= np.abs(x[:-1]) - np.abs(x[1:]) > 0.3 * span
    starts &= np.abs(x - x[0]) < 0.1 * span
    starts &= np.abs(y) < abs(y[0]) + 0.2 * np.abs(y).max()
    ends = [0]
    for row in np.flatnonzero(starts).tolist():
        # A stress that stays at zero is the tail of a broken specimen, and not a new one.
        loaded = np.abs(y[row:]).max() > 0.3 * np.abs(y).max()
        if min(row - ends[-1], len(x) - row) >= FEWEST_ROWS and loaded:
            ends.append(row)
    return (curve.part(slice(*rows)) for rows in pairwise([*ends, len(x)]))


def _with_valid_end(curve: Curve, viscous: bool) -> Curve:
    """Leave out the rows after a rupture, a stopped gauge or a neck. Raises InputError."""
    if (row := ending.rupture(*curve.signed(1.0)[1:], viscous)) and row >= FEWEST_ROWS:
        curve = curve.without(slice(row, None), "the specimen has broken")
    _, x, y = curve.signed(1.0)
    if row := ending.stopped_gauge(x, y, viscous):
        if row < len(y) / 2 and y[row:].argmax() < len(y) / 20:
            last = curve.lines[curve.kept][row]
            raise InputError(
                f"the stress relaxes after row {last}, while the strain stands still. Fit a "
                f"viscous material, as with --branches 2, or give --rows :{last} for the ramp."
            )
        cause = "the strain stands still, as when an extensometer is at its end"
        curve = curve.without(slice(row, None), cause)
    sign, x, y = curve.signed(1.0)
    tension = sign > 0 and not curve.shear
    to_true = 1 + x if tension and not curve.true else np.ones_like(x)
    if not (found := ending.softening(x, y, to_true, viscous)):
        return curve
    row, certain = found
    cause, last = "necks" if tension else "fails", curve.lines[curve.kept][row - 1]
    if not certain:
        raise InputError(
            f"the stress falls after row {last} while the strain grows, so the specimen perhaps "
            f"{cause} there. Give --rows :{last} to end there, or --rows :{curve.lines[-1]} to "
            "fit all rows."
        )
    return curve.without(slice(row, None), f"the stress falls, because the specimen {cause}")


def _with_true_origin(curve: Curve, yields: bool, first: int | None) -> Curve:
    """Correct for slack or a preload. `first` is the first row of `--rows`."""
    as_it_is = first is not None and first <= curve.lines[0]
    # Slack is best seen with the rows that the user has left out before it.
    whole = replace(curve, kept=np.flip(np.maximum.accumulate(np.flip(curve.kept))))
    sign, x, y = whole.signed(0.25)
    try:
        origin = origin_of(x, y, yields)
    except InputError:
        if first is None:
            raise
        return curve
    if not origin or (as_it_is and not origin.certain):
        return curve
    line = curve.lines[origin.first]
    if not origin.certain and first is None:
        raise InputError(
            f"the stress rises slowly up to row {line}, which may be slack or the material itself. "
            f"Give --rows {line}: to leave out slack, or --rows {curve.lines[0]}: to fit all rows."
        )
    if origin.cause == "slack" and curve.rescales and origin.strain > _LONG_SLACK and first is None:
        raise InputError(
            f"its slack reaches a strain of {100 * origin.strain:.0f} %, so it matters which "
            "length the strain refers to. Give the travel with --length, or give --rows "
            f"{line}: if the strain refers to the distance of the grips or platens at the start."
        )
    early = np.count_nonzero(curve.kept[: origin.first])
    curve = curve.without(slice(early), f"the test starts later, after the {origin.cause}")
    zero, strain, stress = sign * origin.strain, curve.strain.copy(), curve.stress.copy()
    strain[:, 0] = (strain[:, 0] - zero) / (1 + zero if curve.rescales else 1)
    stress[:, 0] -= sign * origin.stress
    time = curve.time
    if time is not None and origin.cause == "slack":
        time = time - np.interp(origin.strain, np.maximum.accumulate(x), time[: len(x)])
    note = f"The zero of strain is moved to {100 * zero:.3g} %, for the {origin.cause}."
    notes = *curve.notes, note
    return replace(curve, strain=strain, stress=stress, time=time, moved=True, notes=notes)


def trimmed(curve: Curve, reading: Reading, behaviour: Behaviour) -> Curve:
    """Leave out the invalid rows, and move the zero of strain. Raises InputError.

    The last row of `--rows` replaces the search for the end. A curve in two directions has no
    single zero of strain, and keeps its own.
    """
    first, last = reading.rows or (None, None)
    if last is None:
        curve = _with_valid_end(curve, behaviour.viscous)
    if curve.strain.shape[1] == 1:
        curve = _with_true_origin(curve, behaviour.yields, first)
    return curve
