"""The axes of the cell within a part, and the axes of a test within the cell."""

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats


def _unit(direction: ArrayLike) -> Floats:
    vectors = np.asarray(direction, dtype=np.float64)
    if vectors.shape[-1:] != (3,):
        raise InputError(f"a direction needs three components; the shape is {vectors.shape}.")
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not (np.isfinite(lengths) & (lengths > 1e-8 * np.abs(vectors).max(initial=1e-200))).all():
        raise InputError("a direction is zero or not finite.")
    return vectors / lengths


def orientation(fibres: ArrayLike, across: ArrayLike | None = None) -> Floats:
    """Return rotations Q (..., 3, 3) whose columns are the cell's axes X₁, X₂, X₃ in the part.

    The stress of the part is then Q P̄(QᵀFQ) Qᵀ.

    Args:
        fibres: (..., 3), the direction of X₃.
        across: (..., 3), a direction that is made normal to `fibres` to give X₁. The default is the
            part's first axis, or its second where the fibres lie within 26° of the first.

    Raises:
        InputError: if a direction is zero, or if the two are parallel.

    >>> orientation([2, 0, 0])[:, 2]
    array([1., 0., 0.])
    """
    third = _unit(fibres)
    if across is None:
        across = np.where(np.abs(third[..., :1]) > 0.9, [0.0, 1, 0], [1.0, 0, 0])
    second = np.cross(third, _unit(across))
    if not (np.linalg.norm(second, axis=-1) > 1e-6).all():
        raise InputError("the two directions are parallel; the second must point across the first.")
    second /= np.linalg.norm(second, axis=-1, keepdims=True)
    return np.stack(np.broadcast_arrays(np.cross(second, third), second, third), axis=-1)


def as_rotations(Q: ArrayLike) -> Floats:
    """Return Q as an array (..., 3, 3). Raises InputError unless it holds rotations."""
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


def axes_of_test(direction: ArrayLike, across: ArrayLike | None = None) -> Floats:
    """Return the rotation (3, 3) whose columns are the axes of a test in the cell.

    The first axis lies along `direction`, and the second is `across` made normal to it. The default
    of `across` and the errors are those of `orientation`.
    """
    return np.roll(orientation(direction, across), 1, axis=1)
