"""The way from one stretch to the next, and the guess with which Newton's method starts there."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm_frechet

from rve_fem.nonlinear.linearization import State
from rve_mechanics.tensors import Floats


def _apply(function: Callable[[Floats], Floats], S: Floats) -> Floats:
    values, axes = np.linalg.eigh(S)
    return axes * function(values) @ axes.T


def predict(before: State | None, last: State, U: Floats, logarithmic: bool) -> Floats:
    """Extrapolate x to the stretch U.

    The sensitivities give the linear term. If the last step ran the same way, Hermite's
    interpolation of its two ends gives the quadratic and cubic terms too. Pressures need the
    extrapolation to be `logarithmic`, for a straight line in U does not keep the volume.
    """

    def place(stretch: Floats) -> Floats:
        return _apply(np.log, stretch) if logarithmic else stretch

    def rate(state: State, way: Floats) -> Floats:
        if logarithmic:
            way = expm_frechet(place(state.load), way, compute_expm=False)
        return state.rate(way)

    ahead = place(U) - place(last.load)
    guess = last.x + rate(last, ahead)
    if before is None or not (behind := place(last.load) - place(before.load)).any():
        return guess
    t = np.vdot(ahead, behind) / np.vdot(behind, behind)
    if not 0 < t <= 2.5 or np.linalg.norm(ahead - t * behind) > 0.3 * np.linalg.norm(ahead):
        return guess
    now = rate(last, behind)
    excess, turn = before.x - last.x + now, rate(before, behind) - now
    return guess + (3 * excess + turn) * t**2 + (2 * excess + turn) * t**3


def geodesic(start: Floats, end: Floats) -> tuple[Callable[[float], Floats], float]:
    """The line from one stretch to another in log U, and its length."""

    a, b = _apply(np.log, start), _apply(np.log, end)
    return lambda t: end if t >= 1 else _apply(np.exp, a + t * (b - a)), float(
        np.linalg.norm(b - a)
    )


def _onward(ahead: Floats, behind: Floats) -> float:
    """How far a step goes on the way of the last, in multiples of that: from 0 to 2."""
    return float(np.clip(np.vdot(ahead, behind) / np.vdot(behind, behind), 0, 2))


def predict_flow(before: State | None, last: State, rest: State, U: Floats) -> Floats:
    """Extrapolate x as far as the load goes on the way it went, and elastically for the rest.

    The sensitivities of a state that flows do not hold for a step that unloads it.
    """
    ahead = U - last.load
    if before is None or not (behind := last.load - before.load).any():
        return last.x + rest.rate(ahead)
    t = _onward(ahead, behind)
    return last.x + t * (last.x - before.x) + rest.rate(ahead - t * behind)


def along_and_across(before: State | None, last: State, U: Floats) -> tuple[float, Floats]:
    """The way to U in log U, as a multiple of the last step, and a rate of U for what that leaves.

    The rate is zero where little is left.
    """
    here = _apply(np.log, last.load)
    ahead, t = _apply(np.log, U) - here, 0.0
    across = ahead
    if before and (behind := here - _apply(np.log, before.load)).any():
        t = _onward(ahead, behind)
        across = ahead - t * behind
    if np.linalg.norm(across) <= 0.2 * np.linalg.norm(ahead):
        return t, np.zeros((3, 3))
    return t, expm_frechet(here, across, compute_expm=False)
