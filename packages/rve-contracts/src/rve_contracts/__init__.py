"""What the stages of EquiNO agree on. Import the module you need; this one stays light."""

from rve_contracts.errors import ConvergenceError, EquinoError, InputError

__all__ = ["ConvergenceError", "EquinoError", "InputError"]
