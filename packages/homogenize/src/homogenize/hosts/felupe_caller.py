"""Find out which part of FElupe is calling a material.

FElupe gives a material only F and the state variables. These are the same when a viscous part is
held for another substep and when its stress is plotted, and they do not show the kind of element.
FElupe's public interface offers a material nothing more, so this module reads the call stack.
"""

import sys
from dataclasses import dataclass
from typing import Any

import felupe

_BODIES = felupe.SolidBody, felupe.SolidBodyNearlyIncompressible


@dataclass(frozen=True)
class Caller:
    """The circumstances of one call of a material.

    Attributes:
        body: the solid body that calls, or None if a program calls the material itself.
        newton: whether `felupe.newtonraphson` asks for its residual or its matrix.
        assembling: whether the body assembles its forces or its stiffness.
        restoring: whether the body goes back to a checkpoint.
        cutback: the local variables of a `felupe.CutbackPlugin` that is cutting the substep.
    """

    body: Any = None
    newton: bool = False
    assembling: bool = False
    restoring: bool = False
    cutback: dict[str, Any] | None = None

    @property
    def share(self) -> float | None:
        """The fraction of the substep that is being solved, or None if FElupe does not show it."""
        if self.cutback is None:
            return 1.0
        if not {"t", "t_new"} <= self.cutback.keys():
            return None
        return float(self.cutback["t_new"] - self.cutback["t"])


def find_caller() -> Caller:
    """Describe the call that is under way in this thread."""
    body, cutback, functions = None, None, set()
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("felupe."):
            functions.add(frame.f_code.co_name)
            owner = frame.f_locals.get("self")
            if body is None and isinstance(owner, _BODIES):
                body = owner
            elif isinstance(owner, felupe.CutbackPlugin):
                cutback = dict(frame.f_locals)
    assembling = bool(functions & {"_vector", "_matrix"})
    newton = bool(functions & {"fun_items", "jac_items"})
    return Caller(body, newton, assembling, "restore" in functions, cutback)
