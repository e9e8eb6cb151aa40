"""A hyper-reduced model of a rod that cools by radiation: uₜ = uₓₓ / 100 − u⁴ + q.

The heat source q is a bump whose place and strength are the parameters. POD reduces the 1,000
temperatures to 16, and gappy POD lets the u⁴ be computed at 40 nodes only.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

import romkit

Floats = NDArray[np.float64]
NODES, STEPS, STEP = 1000, 200, 0.01
X = np.linspace(0, 1, NODES + 2)[1:-1]
SECOND = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(NODES, NODES))
IMPLICIT = (sparse.eye_array(NODES) - STEP / 100 / X[0] ** 2 * SECOND).tocsc()


def source(place: float, strength: float) -> Floats:
    """Return the heat source q at the nodes."""
    return strength * np.exp(-(((X - place) / 0.15) ** 2))


def integrate(
    solve: Callable[[Floats], Floats], radiation: Callable[[Floats], Floats], q: Floats
) -> Floats:
    """Return the states (size, STEPS) from a cold start. Only the conduction is implicit."""
    states = [0 * q]
    for _ in range(STEPS):
        states.append(solve(states[-1] + STEP * (q - radiation(states[-1]))))
    return np.transpose(states[1:])


def full(place: float, strength: float) -> Floats:
    """Return the temperatures (NODES, STEPS) of the full model."""
    return integrate(splu(IMPLICIT).solve, lambda u: u**4, source(place, strength))


def reduced() -> Callable[[float, float], Floats]:
    """Build the reduced model from full runs, no two of which are in memory at once."""
    temperatures, radiations = romkit.IncrementalPOD(16), romkit.IncrementalPOD(20)
    for place in np.linspace(0.3, 0.7, 7):
        for strength in (1.0, 4.0):
            u = full(place, strength)[:, ::5]
            temperatures.update(u)
            radiations.update(u**4)
    modes, radiation_modes = temperatures.basis().modes, radiations.basis().modes
    interpolant = romkit.Interpolant(radiation_modes, romkit.oversample(radiation_modes))
    print(f"The interpolant's error constant is {interpolant.error_constant:.1f}.")
    sampled = modes[interpolant.points]
    spread = modes.T @ interpolant(np.eye(len(sampled)))
    inverse = np.linalg.inv(modes.T @ (IMPLICIT @ modes))

    def model(place: float, strength: float) -> Floats:
        q = modes.T @ source(place, strength)
        return modes @ integrate(inverse.dot, lambda a: spread @ (sampled @ a) ** 4, q)

    return model


if __name__ == "__main__":
    true, found = full(0.47, 2.9), reduced()(0.47, 2.9)
    error = np.linalg.norm(found - true) / np.linalg.norm(true)
    print(f"On a new source, the relative error is {error:.1e}.")
