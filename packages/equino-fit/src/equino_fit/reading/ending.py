"""Find where a curve stops being a test of the material: rupture, a stopped gauge, or necking.

All functions take the strain x and the stress y with the signs that make the peak stress positive.
"""

import numpy as np

from equino_fit.smoothing import noise_of, smoothed
from rve_mechanics.tensors import Floats

_SUDDEN = 0.05  # of the peak: a larger fall in one row is a break
_FALL = 0.02  # of the peak: a smaller fall or rise of the stress is not acted on
_DEEP = 0.1  # of the peak: a fall that neither a yield point nor viscosity explains


def rupture(x: Floats, y: Floats, viscous: bool) -> int | None:
    """Return the first row after a sudden fall of the stress from which it does not recover."""
    if len(y) > 20:  # a row far above both of its neighbours is a spike, and no peak
        rise = np.median(np.abs(np.diff(y[len(y) // 2 :]))) + np.abs(np.diff(y[:-2], prepend=y[0]))
        y = np.r_[y[0], np.minimum(y[1:-1], np.maximum(y[:-2], y[2:]) + 3 * rise), y[-1]]
    fall, peak = y[:-1] - y[1:], int(y.argmax())
    highest_later = np.maximum.accumulate(np.abs(y[::-1]))[::-1]
    sudden = np.flatnonzero(fall > max(_SUDDEN * y[peak], 8 * noise_of(y)))
    for row in sudden[sudden >= peak] + 1:
        gone = highest_later[min(row + 2, len(y) - 1)] < 0.1 * y[row - 1]
        if x[row] < x[row - 1] - 4 * noise_of(x):  # unloading, unless the gauge sprang back
            broken = gone and highest_later[row] < 0.2 * y[row - 1] and y[row - 1] > 0.7 * y[peak]
        elif x[row:].max() - x[row - 1] < 0.01 * x[row - 1]:  # a hold relaxes
            broken = gone and fall[row - 1] > 0.5 * y[row - 1]
        else:
            broken = highest_later[row] < y[row - 1] - fall[row - 1] / 2 and (gone or not viscous)
        if broken:
            return int(row)
    return None


def stopped_gauge(x: Floats, y: Floats, viscous: bool) -> int | None:
    """Return the row from which on the strain stands still, while the stress goes on."""
    tolerance = 5 * noise_of(x) + 1e-9 * np.ptp(x)
    moving = np.flatnonzero(np.abs(x - np.median(x[-3:])) > tolerance)
    if not len(moving) or (row := int(moving[-1]) + 1) < 3 or row > len(x) - 2:
        return None
    step = np.median(np.abs(np.diff(x[max(0, row - 10) : row])))
    change, least = y[row:] - y[row], max(_FALL / 4 * y.max(), 6 * noise_of(y))
    if x[row - 1] - x[row] > 10 * step + tolerance:  # the gauge was taken off
        return row if y[row] > 0.9 * y[row - 1] > 0 else None
    if np.mean(np.diff(x[row:]) > 0) > 0.8:  # unevenly spaced rows only look like noise
        return None
    pace = (x[row] - x[row // 2]) / (row - row // 2)
    if x[row] < x.max() - 2 * tolerance or pace * (len(x) - row) < 4 * tolerance:
        return None
    return row if change.max() > least or (not viscous and -change.min() > least) else None


def softening(x: Floats, y: Floats, to_true: Floats, viscous: bool) -> tuple[int, bool] | None:
    """Return the first row after a peak from which the stress falls while the strain grows.

    `to_true` turns y into the true stress. The second value says whether the cause is certainly
    the specimen's failure; it is not if the material is viscous, or if the stress recovers.
    """
    level, tolerance = smoothed(y), 5 * noise_of(y)
    end = int(x.argmax()) + 1
    near = max(int(level.argmax()) - 1, 0)  # smoothing may move a sharp peak by one row
    peak = near + int(y[near : near + 3].argmax())
    if peak >= end:
        return None
    rising = np.maximum.accumulate(level[: peak + 1])
    dips = rising - level[: peak + 1] > _DEEP * level[peak] + tolerance
    monotonic = (np.maximum.accumulate(x) - x)[:end].max() <= 8 * noise_of(x)
    if dips.any() and monotonic and to_true[peak] > 1 and not viscous:
        return int(level[: dips.argmax()].argmax()) + 1, False
    if x[end - 1] - x[peak] < 0.01 * x.max() or x[peak:end].min() < x[peak] - 0.03 * np.ptp(x):
        return None
    fall = level[peak] - level[end - 1] - tolerance
    true = (level * to_true)[peak:end]
    true_fall = true.max() - true[-1] - tolerance
    if viscous:
        return (peak + 1, False) if min(fall, true_fall) > _DEEP * level[peak] else None
    # With little hardening the force falls from the yield point on, even without a neck.
    past_the_knee = x[peak] > 4 * x[(level > 0.7 * level[peak]).argmax()]
    falls = fall > _FALL * level[peak] and (past_the_knee or true_fall > _FALL * level[peak])
    return (peak + 1, True) if falls else None
