"""What the stages of EquiNO agree on. Only the errors are imported here, to keep imports quick."""

from rve_contracts.errors import ConvergenceError, EquinoError, InputError

__all__ = ["ConvergenceError", "EquinoError", "InputError"]
