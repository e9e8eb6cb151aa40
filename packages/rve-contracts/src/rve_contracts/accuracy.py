"""The limits within which a law counts as accurate enough for design, in percent."""

GOOD_ERROR = 1.0
"""The limit on the mean error of the law's stress. A larger error of the fields is reported too."""
GOOD_WORST_ERROR = 5.0
"""The limit on the worst error of the law's stress, and on the errors of mesh and periodicity."""


def is_accurate(mean: float, worst: float) -> bool:
    """Return whether a law with this `mean` and this `worst` error is within the limits."""
    return mean <= GOOD_ERROR and worst <= GOOD_WORST_ERROR
