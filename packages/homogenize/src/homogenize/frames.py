"""The cell's axes within a part."""

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats


def _unit(vectors: Floats, fault: str) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not (np.isfinite(lengths) & (lengths > 1e-8 * np.abs(vectors).max(initial=1e-200))).all():
        raise InputError(fault)
    return vectors / lengths


def orientation(fibres: ArrayLike, across: ArrayLike | None = None) -> Floats:
    """Rotations Q (..., 3, 3) whose columns are the cell's axes X₁, X₂, X₃ in the part.

    The part's stress is then Q P̄(QᵀFQ) Qᵀ. X₃ lies along `fibres` (..., 3). X₁ is `across` made
    normal to it; without that, the part's first axis, or its second where the fibres are within 26°
    of the first. Raises InputError for a zero direction, or for two that are parallel.

    >>> orientation([2, 0, 0])[:, 2]
    array([1., 0., 0.])
    """
    given = np.asarray(fibres, dtype=np.float64)
    if given.shape[-1:] != (3,):
        raise InputError(f"a direction needs three components; the shape is {given.shape}.")
    third = _unit(given, "a direction is zero or not finite.")
    if across is None:
        across = np.where(np.abs(third[..., :1]) > 0.9, [0.0, 1, 0], [1.0, 0, 0])
    hint = _unit(np.asarray(across, dtype=np.float64), "a direction is zero or not finite.")
    second = np.cross(third, hint)
    if not (np.linalg.norm(second, axis=-1) > 1e-6).all():
        raise InputError("the two directions are parallel; the second must point across the first.")
    second /= np.linalg.norm(second, axis=-1, keepdims=True)
    return np.stack(np.broadcast_arrays(np.cross(second, third), second, third), axis=-1)


def as_rotations(Q: ArrayLike) -> Floats:
    """Q as an array (..., 3, 3), or an InputError if it is not one of rotations."""
    rotations = np.asarray(Q, dtype=np.float64)
    if not (
        rotations.shape[-2:] == (3, 3)
        and np.allclose(rotations.mT @ rotations, np.eye(3), rtol=0, atol=1e-6)
        and (np.linalg.det(rotations) > 0).all()
    ):
        raise InputError(
            "an orientation must be rotations of shape (..., 3, 3). "
            "`homogenize.orientation` makes them from fibre directions."
        )
    return rotations
