"""Fit the `cones` of a region, so that they cut out the unstable states and few of the others.

States are given as z = (log U, ln λ₃). A cone with the rows n and B gives a state the height
h = n · z − ‖B z‖, and cuts it out if h > 1. One cone is fitted to all the onsets. While that cuts
too much, the cone that cuts most is replaced by two, each for half of its onsets.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, Integers, to_mandel
from rve_reduced.region import cone_heights

_MOST_CONES = 24
_EXCESS = 0.04
"""The cones are good enough when they end the range too early by this fraction, on average."""
_KEPT_WEIGHT = 10.0  # of an unstable state that is kept, relative to a stable one that is cut
_FLATNESS = 0.1
"""The weight of a ridge penalty on B. Where no state decides, it turns the cone into a plane."""
_ITERATIONS, _SETTLED = 30, 0.995  # a step that leaves this fraction of the loss is the last


@dataclass(frozen=True, eq=False)
class LabelledStates:
    """States z (n, 7) whose stability is known.

    Attributes:
        onsets: the states at which buckling sets in.
        unstable: one unstable state beyond each onset.
        stable: states that are stable.
    """

    onsets: Floats
    unstable: Floats
    stable: Floats


@dataclass(frozen=True, eq=False)
class _Cone:
    """A fitted cone.

    Attributes:
        rows: (8, 7), the rows n and B.
        onsets: the indices of the onsets that the cone was fitted to.
        excess: the fraction of each stable ray that the cone cuts off.
    """

    rows: Floats
    onsets: Integers
    excess: Floats


def _heights(rows: Floats, z: Floats) -> Floats:
    return cone_heights(rows[None], z)[:, 0]


def _least_squares(rows: Floats, above: Floats, below: Floats) -> Floats:
    """Improve a cone by Levenberg–Marquardt steps towards h ≥ 1 `above` and h ≤ 1 `below`."""
    z, signs = np.vstack([above, below]), np.repeat([-_KEPT_WEIGHT, 1], [len(above), len(below)])
    ridge = np.repeat([0, _FLATNESS], [7, 49])

    def residuals(rows: Floats) -> tuple[Floats, float]:
        values = np.maximum(signs * (_heights(rows, z) - 1), 0)
        return values, values @ values + ridge @ rows.ravel() ** 2

    damping, (values, loss) = 1.0, residuals(rows)
    for _ in range(_ITERATIONS):
        active, before = values > 0, loss
        across = z[active] @ rows[1:].T
        across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-12
        by_row = np.column_stack([np.ones(len(across)), -across]) * signs[active, None]
        jacobian = (by_row[:, :, None] * z[active, None]).reshape(-1, rows.size)
        matrix, gradient = jacobian.T @ jacobian, values[active] @ jacobian + ridge * rows.ravel()
        while damping < 1e8:
            step = np.linalg.solve(matrix + np.diag(ridge + damping), gradient).reshape(rows.shape)
            if (trial := residuals(rows - step))[1] < loss:
                rows, (values, loss), damping = rows - step, trial, damping / 5
                break
            damping *= 5
        if loss > _SETTLED * before and not 0.1 < damping < 1e8:
            break
    return rows


def _fitted(states: LabelledStates, onsets: Integers, flat: bool = False) -> _Cone:
    """Fit a cone that cuts out these onsets. Its excess is infinite if the fit fails.

    The fit starts from a cone around the mean of the onsets, or if `flat` from their plane.
    """
    above = np.vstack([states.onsets[onsets], states.unstable[onsets]])
    below, tip = np.vstack([states.onsets, states.stable]), states.onsets[onsets].mean(axis=0)
    length = np.linalg.norm(tip)
    rows = np.vstack([2 * tip / length, np.eye(7)]) / length
    if flat:
        plane = np.linalg.lstsq(states.onsets[onsets], np.ones(len(onsets)))[0]
        rows = np.vstack([plane, 1e-2 * np.eye(7)])
    rows = _least_squares(rows, above, below)
    if (lowest := _heights(rows, above).min()) <= 0:
        return _Cone(rows, onsets, np.full(len(below), np.inf))
    return _Cone(rows / lowest, onsets, 1 - 1 / np.maximum(_heights(rows / lowest, below), 1))


def _halves(features: Floats, onsets: Integers) -> list[Integers]:
    """Split the onsets in two, across the axis along which their rows of `features` differ most."""
    own = features[onsets] - features[onsets].mean(axis=0)
    side = own @ np.linalg.svd(own, full_matrices=False)[2][0] > 0
    return [onsets[side], onsets[~side]] if 0 < side.sum() < len(own) else [onsets[:1], onsets[1:]]


def _excess(cones: list[_Cone]) -> float:
    return float(np.max([cone.excess for cone in cones], axis=0).sum())


def fit_cones(states: LabelledStates, normals: Floats | None = None) -> Floats:
    """Return cones (c, 8, 7) that cut out every onset and every unstable state.

    The fit runs in coordinates in which the states spread alike in all directions. So it also
    serves the range of a rubber, which is thin in J and λ₃. The onsets of a cone are split by
    their direction or by the `normals` (n, 3) of their bands, whichever cuts less.
    """
    every = np.vstack([states.onsets, states.unstable, states.stable])
    _, spread, axes = np.linalg.svd(every / np.sqrt(len(every)), full_matrices=False)
    whitening = axes.T / np.maximum(spread, 1e-9 * spread[0])
    states = LabelledStates(*(z @ whitening for z in vars(states).values()))
    features = [states.onsets / np.linalg.norm(states.onsets, axis=1, keepdims=True)]
    features += [] if normals is None else [to_mandel(normals[:, :, None] * normals[:, None])]
    starts = ([_fitted(states, np.arange(len(states.onsets)), flat)] for flat in (False, True))
    cones = min(starts, key=_excess)
    while divisible := [cone for cone in cones if len(cone.onsets) > 1]:
        excess = _excess(cones) / len(states.onsets)
        if excess < _EXCESS or (len(cones) >= _MOST_CONES and np.isfinite(excess)):
            break
        cones.remove(worst := max(divisible, key=lambda cone: cone.excess.sum()))
        splits = ([_fitted(states, half) for half in _halves(x, worst.onsets)] for x in features)
        cones += min(splits, key=_excess)
    return np.array([cone.rows for cone in cones]) @ whitening.T
