"""The fits of the branch nets and of the energy."""

import numpy as np

from equino_core.fits.branches import robust_weights
from equino_core.fits.energy import EnergyFit
from equino_core.fits.polynomials import BranchFit
from equino_core.loads.ranges import enclosing
from rve_mechanics.tensors import MANDEL, stretch_of
from tests.comparison import relative_error


def test_a_false_minimum_of_any_size_leaves_the_fit_alone():
    strain = np.random.default_rng(0).uniform(-0.3, 0.3, (300, 6))
    true = strain[:, :1] + strain[:, 1:2] ** 2
    values, estimate = true.copy(), np.full(300, 0.01)
    values[7], estimate[7] = 1e5, 1.0
    net = BranchFit(strain, values, np.eye(6, 1), 2, robust_weights(estimate)).polynomial(2, 1e-12)
    assert np.abs(net(strain) - true).max() < 1e-9


def test_where_all_minima_are_poor_they_all_count():
    assert robust_weights(np.array([0.6, 0.9, 1.0])).tolist() == [1, 1, 1]


def test_an_energy_that_is_a_polynomial_of_log_strain_is_recovered():
    """W = e · e + (tr e)³ is isotropic, so its stress is P = U⁻¹ ∂W/∂e."""
    strain = np.random.default_rng(0).uniform(-0.1, 0.1, (400, 6))
    U, trace = stretch_of(strain), strain[:, :3].sum(axis=1)[:, None, None]
    P = np.linalg.solve(U, 2 * np.tensordot(strain, MANDEL, 1) + 3 * trace**2 * np.eye(3))
    law = EnergyFit(2 * np.eye(6), 4, enclosing(strain), chart=None).law(U[:300], P[:300])
    assert relative_error(law.stress(U[300:]), P[300:]) < 1e-8
