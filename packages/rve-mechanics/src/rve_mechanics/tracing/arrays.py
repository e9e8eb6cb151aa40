"""Elementwise functions for code that runs on arrays of floats and of traced numbers alike.

NumPy's arithmetic, indexing and matrix products already serve both. Its functions and comparisons
do not, so such code takes them from here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rve_mechanics.tracing import values

Array = Any
"""An array whose first axis runs over states: of floats, of traced numbers, or of registers."""


def _elementwise(
    on_floats: Callable[..., Array], on_values: Callable[..., Any]
) -> Callable[..., Array]:
    """Return a function that picks one of the two implementations by the type of its arrays."""

    def function(*arrays: Array) -> Array:
        if np.result_type(*arrays).hasobject:
            return np.frompyfunc(on_values, len(arrays), 1)(*arrays)
        return on_floats(*arrays)

    return function


sqrt = _elementwise(np.sqrt, values.sqrt)
log = _elementwise(np.log, values.log)
exp = _elementwise(np.exp, values.exp)
maximum = _elementwise(np.maximum, values.maximum)
where = _elementwise(lambda sign, above, other: np.where(sign > 0, above, other), values.where)
"""`where(sign, above, other)` is `above` where `sign` is positive, and `other` elsewhere."""


def tanh_of_positive(x: Array) -> Array:
    """Return tanh x where x is positive, and zero elsewhere."""
    decay = exp(-2 * maximum(x, 0.0))
    return (1 - decay) / (1 + decay)
