"""The weights with which the nets are fitted to the minima of the loss."""

import numpy as np

from equino_core.fits.minima import trust
from equino_core.fits.polynomials import BranchFit


def test_a_false_minimum_of_any_size_leaves_the_fit_alone():
    strain = np.random.default_rng(0).uniform(-0.3, 0.3, (300, 6))
    true = strain[:, :1] + strain[:, 1:2] ** 2
    values, estimate = true.copy(), np.full(300, 0.01)
    values[7], estimate[7] = 1e5, 1.0
    net = BranchFit(strain, values, np.eye(6, 1), 2, trust(estimate)).polynomial(2, 1e-12)
    assert np.abs(net(strain) - true).max() < 1e-9


def test_where_all_minima_are_poor_they_all_count():
    assert trust(np.array([0.6, 0.9, 1.0])).tolist() == [1, 1, 1]
