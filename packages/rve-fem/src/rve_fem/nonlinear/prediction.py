"""The way from one stretch to the next, and the guess with which Newton's method starts there.

In all functions, `last` is the latest equilibrium, `before` is the one before it if there is one,
and U (3, 3) is the next stretch.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm_frechet

from rve_fem.problem import State
from rve_mechanics.tensors import Floats, log_strain, stretch_of


def _log(U: Floats) -> Floats:
    """Return the logarithm of a symmetric positive definite tensor."""
    values, axes = np.linalg.eigh(U)
    return axes * np.log(values) @ axes.T


def geodesic(start: Floats, end: Floats) -> tuple[Callable[[float], Floats], float]:
    """Return the straight line in log U between two stretches, and its length.

    The line is a function of t, which gives `start` at 0 and `end` at 1.
    """
    origin = log_strain(start)
    way = log_strain(end) - origin
    return lambda t: end if t >= 1 else stretch_of(origin + t * way), float(np.linalg.norm(way))


def predict(before: State | None, last: State, U: Floats, logarithmic: bool) -> Floats:
    """Extrapolate the unknowns x of an elastic cell to the stretch U.

    The sensitivities give the linear term. If the last step ran in the same direction, Hermite
    interpolation between its ends also gives the quadratic and cubic terms. Pressures need the
    extrapolation to be `logarithmic`, because a straight line in U does not keep the volume.
    """
    place = _log if logarithmic else np.asarray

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


def _secant(
    before: State | None, last: State, U: Floats, place: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Repeat the last step as far as it leads towards U, but at most twice.

    Return the unknowns there, and the way that is left, in the coordinates that `place` gives.
    """
    ahead = place(U) - place(last.load)
    if before is None or not (behind := place(last.load) - place(before.load)).any():
        return last.x.copy(), ahead
    t = np.clip(np.vdot(ahead, behind) / np.vdot(behind, behind), 0, 2)
    return last.x + t * (last.x - before.x), ahead - t * behind


def predict_flow(before: State | None, last: State, rest: State, U: Floats) -> Floats:
    """Extrapolate x as far as the load keeps its direction, and elastically for the remainder.

    The sensitivities of a state that flows do not hold for a step that unloads it, so those of
    the undeformed state `rest` are used.
    """
    x, remainder = _secant(before, last, U, np.asarray)
    return x + rest.rate(remainder)


def predict_secant(before: State | None, last: State, U: Floats) -> tuple[Floats, Floats]:
    """Extrapolate x along the last step in log U, without using sensitivities.

    Return that guess, and the change of U (3, 3) that it does not account for. The change is zero
    if it is less than a fifth of the whole step.
    """
    x, remainder = _secant(before, last, U, _log)
    if np.linalg.norm(remainder) <= 0.2 * np.linalg.norm(_log(U) - _log(last.load)):
        return x, np.zeros((3, 3))
    return x, expm_frechet(_log(last.load), remainder, compute_expm=False)
