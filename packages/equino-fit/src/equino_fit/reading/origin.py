"""Find the zero of strain of a curve that starts with slack, or under a preload.

All functions take the strain x and the stress y with the signs that make the first load positive.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from equino_fit.smoothing import noise_of
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats

_KINK, _KINK_OF_A_SOLID = 5.0, 1.5
"""Slack ends where the slope grows by this factor. A smooth curve that stiffens, as tissue does,
stays below 3 over a part that is straight enough. A solid that yields does not stiffen at all."""
_STRAIGHT = 0.6  # the slope at the start of such a part, over its mean slope
_FLAT = 1 / 20  # of the later slope: a start that is this flat carries no load
_NEGLIGIBLE = 2e-3  # of the peak stress and of the largest strain: such a preload is ignored
_LARGEST_PRELOAD = 0.35  # of the peak; beyond it, extrapolation to zero stress is a guess


@dataclass(frozen=True)
class Origin:
    """Where a test really starts.

    Attributes:
        cause: "slack", "preload", or an "offset" of the strain's reading.
        strain: the reading of the strain at zero stress.
        first: the index of the first row that is valid.
        stress: the reading of the stress without any load.
        certain: whether the material itself cannot have caused this start.
    """

    cause: str
    strain: float
    first: int = 0
    stress: float = 0.0
    certain: bool = True


def _rows_before(values: Floats, level: float) -> int:
    """Return the number of rows before the values first reach a level."""
    return int(np.searchsorted(np.maximum.accumulate(values), level))


def _first_load(x: Floats, y: Floats) -> int:
    """Return the number of rows before the strain first turns back, or the stress peaks."""
    back = np.maximum.accumulate(x) - x > max(0.03 * np.ptp(x), 8 * noise_of(x))
    end = back.argmax() if back.any() else len(x)
    return int(min(x[:end].argmax(), y[:end].argmax())) + 1


def _parabola(x: Floats, y: Floats, noise: float) -> tuple[Polynomial | None, int]:
    """Fit as many of the first rows as a parabola follows, and return it with their number.

    A few rows get a straight line. The result is None and 0 if the strain does not change.
    """
    count = len(x)
    while len(np.unique(x[:count])) > 1:
        degree = 2 if len(np.unique(x[:count])) > 4 else 1
        curve = Polynomial.fit(x[:count], y[:count], degree)
        misfit = np.sqrt(np.mean((curve(x[:count]) - y[:count]) ** 2))
        if misfit <= 1.3 * noise + 1e-3 * np.ptp(y[:count]):
            return curve, count
        count = min(count - 1, 3 * count // 4)
    return None, 0


def _crossing(curve: Polynomial, level: float) -> float | None:
    """Return the strain at which a line or a parabola rises through a level, if it does."""
    start = curve.domain[0]
    height, slope, bend = curve(start) - level, curve.deriv()(start), curve.deriv(2)(start)
    if slope <= 0 or (square := slope**2 - 2 * height * bend) < 0:
        return None
    return float(start - 2 * height / (slope + np.sqrt(square)))  # exact for a line too


def _slope(x: Floats, y: Floats, noise: float) -> tuple[float, float]:
    """Return the slope of a straight line through the rows, and its standard error."""
    centred = x - x.mean()
    spread = float(centred @ centred)
    return (float(centred @ y) / spread, noise / spread**0.5) if spread else (0.0, np.inf)


def _slack_before(row: int, x: Floats, y: Floats, noise: float, yields: bool) -> Origin | None:
    """Return the slack of a curve that is flat up to this row, and then rises nearly straight."""
    before, error = _slope(x[: row + 1], y[: row + 1], noise)
    near, end = (max(row + 5, _rows_before(x, x[row] + n * (x[row] - x[0]))) for n in (0.6, 3))
    curve, count = _parabola(x[row:end], y[row:end], noise)
    if curve is None:
        return None
    after, later_error = _slope(x[row : row + count], y[row : row + count], noise)
    start = curve.deriv()(x[row])
    if (
        start < (_KINK_OF_A_SOLID if yields else _KINK) * before
        or start < _STRAIGHT * _slope(x[row:near], y[row:near], noise)[0]
        or start - before < 5 * np.hypot(error, 4 * later_error)
    ):
        return None
    early = slice(row // 2 + 2)
    creep, creep_error = _slope(x[early], y[early], noise)
    flat = abs(creep) < _FLAT * after + 2 * creep_error
    offset = y[early].mean() if flat else 0.0
    offset = offset if abs(offset) > 4 * noise and abs(creep) * x[row] < abs(offset) else 0.0
    if (contact := _crossing(curve, offset)) is None or contact <= x[0] or not (flat or count > 4):
        return None
    on_curve = (x > contact) & (np.abs(curve(x) - y) <= 3 * noise + 0.1 * abs(y[row] - offset))
    first = int(np.append(on_curve[:row], True).argmax())
    return Origin("slack", contact, first, offset, flat or yields)


def _slack(x: Floats, y: Floats, noise: float, yields: bool) -> Origin | None:
    """Return the slack at the start of a curve, or None if it has none."""
    early = x < x[0] + (0.7 if yields else 0.4) * np.ptp(x)
    low = np.flatnonzero(early & (y < y[0] + 0.25 * (y.max() - y[0])))
    if not len(low) or low[-1] < 1:
        return None
    rows = np.unique(np.geomspace(1, low[-1], 80).round().astype(int))
    at_row = {row: each for row in rows if (each := _slack_before(row, x, y, noise, yields))}
    loaded = [each for row, each in at_row.items() if y[row] > each.stress + 3 * noise]
    found = loaded or list(at_row.values())
    # The rows just after the kink agree on the contact, and the median ignores those that do not.
    return sorted(found, key=lambda each: each.strain)[len(found) // 2] if found else None


def _preload(x: Floats, y: Floats, noise: float) -> Origin | None:
    """Extrapolate a curve that starts under load to zero stress. Raises InputError if in doubt."""
    near = max(1, len(x) // 50)
    level = y[:near].mean() - _slope(x[:near], y[:near], noise)[0] * x[:near].mean()
    if abs(level - y[0]) > 3 * noise:  # these rows do not lie on a line
        near, level = 1, y[0]
    # The noise of a few rows is itself uncertain, and that of many averages out.
    if abs(level) < noise * (8 if len(x) < 30 else 4) * min(1, 2 / near**0.5):
        return None
    # The first estimate tells how far the curve must be extrapolated, and so which rows to take.
    zero, reach = None, 0.4 * float(x.max())
    fewest = max(_rows_before(y, level + 15 * noise), min(8, len(x) // 2), 3)
    for _ in range(6):
        end = max(_rows_before(x, reach), fewest)
        curve, count = _parabola(x[:end], y[:end], noise)
        follows = curve is not None and abs(curve(0.0) - level) < 2 * noise + 0.1 * abs(level)
        if curve is None or not follows or (crossing := _crossing(curve, 0.0)) is None:
            reach /= 2
            continue
        # In noise a parabola can swing far out. A straight line gives the size to expect.
        farthest = 2 * abs(level) / max(_slope(x[:count], y[:count], noise)[0], 1e-300)
        zero = min(max(crossing, -farthest), farthest)
        reach = min(max(3 * abs(zero), reach / 4), reach)
    share, shift = abs(level) / y.max(), np.inf if zero is None else abs(zero) / x.max()
    if max(share, shift) < _NEGLIGIBLE or (share < 10 * _NEGLIGIBLE and shift > 0.5):
        return None
    if level < -10 * _NEGLIGIBLE * y.max():
        raise InputError(
            "its stress at zero strain has the wrong sign, which may be a preload or an offset of "
            "the load cell. Correct the zero of either column. --rows 1: takes the curve as it is."
        )
    if zero is None or share > _LARGEST_PRELOAD or shift > 0.5:
        raise InputError(
            f"its stress at zero strain is {100 * share:.0f} % of the peak, which "
            "is too large a preload to correct. Give the strain since the unloaded state. If this "
            "is a flow curve, name the column 'plastic strain'. --rows 1: takes the curve as it is."
        )
    return Origin("preload", zero)


def _is_at_zero(x: Floats) -> bool:
    """Return whether the strain starts at zero, within a small part of its steps or its span."""
    return bool(abs(x[0]) <= max(0.05 * np.median(np.abs(np.diff(x[:10]))), 5e-4 * np.ptp(x)))


def _offset(x: Floats, y: Floats, noise: float) -> Origin | None:
    """Return the offset of a strain whose first row has far less stress than it would cause."""
    end = max(_rows_before(x, x[0] + 2 * abs(x[0])), _rows_before(y, y[0] + 15 * noise), 2)
    curve, _ = _parabola(x[:end], y[:end], noise)
    if curve is None or (zero := _crossing(curve, 0.0)) is None:
        return None
    unloaded = abs(y[0]) + 3 * noise < 0.25 * abs(x[0]) * curve.deriv()(x[0])
    return Origin("offset", zero) if unloaded else None


def origin_of(x: Floats, y: Floats, yields: bool) -> Origin | None:
    """Find slack, a preload or an offset, or return None if there is none. Raises InputError."""
    if (count := _first_load(x, y)) < 4 or y[:count].max() <= 0:
        return None
    noise = max(noise_of(y[: max(count, 30)]), 1e-5 * y[:count].max())
    x, y = x[:count], y[:count]
    if slack := _slack(x, y, noise, yields):
        return slack
    # Some programs put a row of zeros before the first reading, which already has the preload.
    first = int(not (yields or x[0] or y[0]) and _is_at_zero(x[1:]) and y[1] > 5 * (y[2] - y[1]))
    origin = (_preload if _is_at_zero(x[first:]) else _offset)(x[first:], y[first:], noise)
    return origin and replace(origin, first=first)
