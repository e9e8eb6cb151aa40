"""Check that what a user gives as F is a deformation gradient."""

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError, StateError
from rve_mechanics.tensors import Floats


def as_states(F: ArrayLike) -> Floats:
    """Return F as a float64 array of shape (..., 3, 3). Raises InputError."""
    try:
        given = np.asarray(F)
        if given.dtype.kind == "c":
            raise TypeError
        states = given.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError("F must be an array of real numbers, of shape (..., 3, 3).") from None
    if states.shape[-2:] != (3, 3):
        raise InputError(f"F has the shape {states.shape}; it must be (..., 3, 3).")
    return states


def first_fault(F: Floats) -> tuple[int, str] | None:
    """Return the index of the first invalid state of F (n, 3, 3) and its fault, or None."""
    finite = np.isfinite(F).all(axis=(1, 2))
    with np.errstate(all="ignore"):
        J = np.linalg.det(np.where(finite[:, None, None], F, 0.0))
    faulty = np.flatnonzero(~((J > 0) & np.isfinite(J)))
    if not len(faulty):
        return None
    index = int(faulty[0])
    if not finite[index]:
        return index, "F holds NaN or an infinity; give nine finite numbers."
    return index, (
        f"det F is {J[index]:.4g}; it must be positive. "
        "F is the deformation gradient: the undeformed state is the identity, not zero."
    )


def check_states(F: Floats) -> None:
    """Raise StateError unless every state of (n, 3, 3) is finite with det F > 0."""
    if fault := first_fault(F):
        raise StateError(f"state {fault[0]}: {fault[1]}")
