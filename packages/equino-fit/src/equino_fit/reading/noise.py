"""The noise of a measured column, and the column without it."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from rve_mechanics.tensors import Floats


def noise_of(values: Floats) -> float:
    """Estimate the standard deviation of the noise in a column that is otherwise smooth.

    Third differences remove the curve, and have √20 times the noise. A column that climbs in
    stairs has the noise of its rounding.
    """
    if len(values) < 8:
        return 0.0
    steps = np.abs(np.diff(values))
    stairs = np.count_nonzero((steps[:-1] == 0) & (steps[1:] > 0))
    rounding = steps[steps > 0].min() / np.sqrt(12) if stairs > 10 else 0.0
    return float(max(1.48 * np.median(np.abs(np.diff(values, 3))) / np.sqrt(20), rounding))


def smoothed(values: Floats) -> Floats:
    """The values without single spikes, averaged over about a hundredth of the rows."""
    width = 1 + 2 * (len(values) // 200)
    without_spikes = median_filter(values, 3, mode="nearest") if len(values) > 20 else values
    return uniform_filter1d(without_spikes, width, mode="nearest")
