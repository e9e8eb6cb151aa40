"""What the stages of EquiNO agree on. Import the module you need; this one stays light."""

from rve_contracts import _released  # noqa: F401
from rve_contracts.errors import ConvergenceError, EquinoError, InputError

__all__ = ["ConvergenceError", "EquinoError", "InputError"]
