"""The phases of the study for which a file is being read.

Some things in a file matter only for some laws. A seam in a void is no crack, and material axes
mean nothing to an isotropic law. The readers ask here, so that the phases need not pass through
every one of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rve_contracts.errors import InputError
from rve_contracts.study import Phases
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers

_phases: ContextVar[Phases | None] = ContextVar("phases", default=None)


@contextmanager
def reading_for(phases: Phases) -> Iterator[None]:
    """Make the phases known to the readers inside this context, or inside a decorated function."""
    token = _phases.set(phases)
    try:
        yield
    finally:
        _phases.reset(token)


def phases_in_use() -> Phases:
    """Return the phases of the study. There are none if a file is read without a study."""
    return _phases.get() or Phases({}, {})


def phase_of_elements(mesh: Mesh | Grid) -> Integers | None:
    """Return `Phases.of_elements`, or None if the tags do not fit. The planner reports that."""
    try:
        return phases_in_use().of_elements(mesh)
    except InputError:
        return None
