"""Evaluate an EquiNO material model, and hand it to host solvers."""

from typing import TYPE_CHECKING

from rve_contracts import InputError
from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from homogenize.constants import elastic_constants
    from homogenize.curves import curve
    from homogenize.frames import orientation
    from homogenize.local import Fields
    from homogenize.model import Model, load
    from homogenize.response import Hyperelastic, RangeError, RangeWarning

__all__ = [
    "Fields", "Hyperelastic", "InputError", "Model", "RangeError", "RangeWarning", "curve",
    "elastic_constants", "load", "orientation",
]  # fmt: skip
__getattr__ = exports(
    __name__,
    {
        "load": "model",
        "Model": "model",
        "Fields": "local",
        "Hyperelastic": "response",
        "RangeError": "response",
        "RangeWarning": "response",
        "curve": "curves",
        "elastic_constants": "constants",
        "orientation": "frames",
    },
)
