"""The model of the noise in the measured stresses, by which the rows of a fit are weighted."""

import numpy as np

from equino_fit.simulation import Simulation
from rve_mechanics.tensors import Floats

FLOORS = (0.02, 0.1, 0.5, 5.0)
"""The noise of a stress s goes as √(s² + (floor × the test's peak)²), for one of these floors.

Moduli span decades, so for them the modulus of the row takes the place of the peak."""
FIRST_FLOOR = 0.1
"""The floor that is taken until a fit shows the noise."""


def noise_shape(simulation: Simulation, stress: Floats, floor: float) -> Floats:
    """Return the size of the noise in each measured stress (m,), up to a common factor."""
    least, scales = 1e-6 * np.abs(simulation.measured).max(), []
    for test in (each.rows for each in simulation.knots):
        sizes = np.abs(np.nan_to_num(test.stress))
        peaks = sizes.max(axis=1 if test.holds_moduli else None, keepdims=True, initial=least)
        scales.append(np.broadcast_to(peaks, sizes.shape)[test.measured])
    return np.hypot(stress, floor * np.concatenate(scales)) / np.hypot(1, floor)


def independent_share(misfit: Floats, test: np.ndarray | None = None) -> float:
    """Return the share (1 − ρ)/(1 + ρ) of the rows that count as independent.

    ρ is the correlation of the `misfit` (m,) between neighbouring rows. If the rows belong to
    several tests, `test` (m,) has the number of each row's test.
    """
    pairs = slice(None) if test is None else test[1:] == test[:-1]
    rho = (misfit[1:] * misfit[:-1])[pairs].sum() / (misfit @ misfit + 1e-300)
    return float(np.clip((1 - rho) / (1 + rho + 1e-300), min(1, 3 / len(misfit)), 1))


def likeliest_noise(simulation: Simulation, stress: Floats) -> Floats:
    """Return the `noise_shape` with the largest Gaussian likelihood for the misfit of a stress."""
    misfit = stress - simulation.measured
    shapes = [noise_shape(simulation, stress, floor) for floor in FLOORS]
    costs = [np.log(np.mean((misfit / s) ** 2) + 1e-30) / 2 + np.log(s).mean() for s in shapes]
    return shapes[np.argmin(costs)]
