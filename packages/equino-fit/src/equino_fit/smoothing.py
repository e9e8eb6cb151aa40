"""Estimate the noise of a measured column, and smooth it away."""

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


def smoothed(values: Floats, bursts: bool = False) -> Floats:
    """Return the values (n, ...) without spikes, and averaged over about a hundredth of the rows.

    A spike is a single row. With `bursts` it may be up to half as long as the rows of one average.
    """
    width = 1 + 2 * (len(values) // 200)
    median_width = width if bursts else 3 if len(values) > 20 else 1
    without_spikes = median_filter(values, median_width, mode="nearest", axes=0)
    return uniform_filter1d(without_spikes, width, axis=0, mode="nearest")
