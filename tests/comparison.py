"""The one comparison of arrays in all the tests.

`np.allclose` adds an absolute and a relative tolerance, so a tight one hides behind the other's
default. A tolerance for round-off is relative, and at least ten times what is seen, because other
processors sum in another order.
"""

import numpy as np


def relative_error(found, expected, scale=None):
    """The largest difference, over the largest expected entry or over `scale`."""
    found, expected = np.broadcast_arrays(found, expected)
    return float(np.abs(found - expected).max() / (scale or np.abs(expected).max()))
