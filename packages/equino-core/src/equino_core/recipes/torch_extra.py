"""PyTorch is an optional dependency. The settings that need it are refused where it is missing."""

from importlib.util import find_spec

from rve_contracts.errors import InputError


def require_torch(purpose: str, alternative: str) -> None:
    """Raise InputError if PyTorch is not installed. The message names the `purpose`."""
    if not find_spec("torch"):
        raise InputError(
            f"{purpose} needs PyTorch, which is not installed. Install equino-core with its extra "
            f"`torch`, as its README describes, or {alternative}."
        )
