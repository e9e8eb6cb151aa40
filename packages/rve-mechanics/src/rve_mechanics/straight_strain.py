"""The straight strain: a variant of log U in which J − 1 and λ₃ − 1 are linear.

Rubber resists a change of J, and stiff fibres a change of their stretch λ₃. In this measure, both
constraints are planes.
"""

import numpy as np

from rve_mechanics import tensors
from rve_mechanics.tensors import MANDEL, TRACE, Floats

ACROSS = np.array([1.0, 1, 0, 0, 0, 0]) / 2
AXIAL = np.array([0.0, 0, 1, 0, 0, 0]) - ACROSS  # it keeps the volume


def straight_of_green(E: Floats, axial: bool) -> Floats:
    """Return the `straight_strain` (..., 6) of Green's strain (..., 6), in Mandel components."""
    excess, axes = tensors.principal(2 * E)  # of C − I
    logs = np.log1p(excess) / 2
    e, log_J = (
        tensors.to_mandel(axes * logs[..., None, :] @ axes.mT),
        logs.sum(axis=-1, keepdims=True),
    )
    e += (np.expm1(log_J) - log_J) * (ACROSS if axial else TRACE / 3)
    if axial:
        e += (np.expm1(np.log1p(2 * E[..., 2:3]) / 2) - e[..., 2:3]) * AXIAL
    return e


def straight_strain(F: Floats, axial: bool) -> Floats:
    """Return log U, changed so that its trace is J − 1: (..., 3, 3) -> (..., 6).

    If `axial`, its component 33 is also changed, to λ₃ − 1 = ‖F e₃‖ − 1. At small strain it equals
    log U.

    >>> straight_strain(np.diag([2.0, 1, 1.5]), axial=True)[2].round(12).item()
    0.5
    """
    return straight_of_green(tensors.green_strain(F), axial)


def stretch_of_straight(strain: Floats, axial: bool) -> Floats:
    """Return the stretch U (..., 3, 3) that has this `straight_strain` (..., 6)."""
    change = (strain @ TRACE)[..., None]
    e = strain + (np.log1p(change) - change) * (ACROSS if axial else TRACE / 3)
    if not axial:
        return tensors.stretch_of(e)
    goal = np.log1p(strain[..., 2:3])
    for _ in range(20):  # Newton's method on ln λ₃
        logs, axes = tensors.principal(e)
        stretches, along = np.exp(logs), axes[..., 2, :]
        square = ((stretches * along) ** 2).sum(axis=-1, keepdims=True)
        if np.abs(residual := goal - np.log(square) / 2).max(initial=0) < 1e-13:
            break
        gap = logs[..., :, None] - logs[..., None, :] + 1e-100
        dyad = (stretches * along)[..., :, None] * (stretches * along)[..., None, :]
        turned = axes.mT @ np.tensordot(AXIAL, MANDEL, axes=1) @ axes
        slope = (dyad * turned * np.sinh(gap) / gap).sum(axis=(-2, -1))[..., None] / square
        e = e + residual / slope * AXIAL
    return tensors.stretch_of(e)
