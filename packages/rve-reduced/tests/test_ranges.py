"""The coordinates of a range, the rays across it, and the cones that cut it."""

import numpy as np
import pytest

from rve_mechanics.straight_strain import stretch_of_straight
from rve_mechanics.tensors import green_strain, log_strain
from rve_reduced.assumed_strains import mean_strain_rates, mean_strains
from rve_reduced.chart import Chart
from rve_reduced.rays import paths_along, to_boundary
from rve_reduced.region import Region, cone_heights
from rve_reduced.stability.cones import LabelledStates, fit_cones
from tests.comparison import relative_error

RAYS = 0.1 * np.random.default_rng(0).normal(size=(200, 6))
STATES = stretch_of_straight(RAYS, True)


@pytest.mark.parametrize("axial", [False, True])
def test_the_jacobian_of_a_chart_is_its_derivative(axial):
    chart, E = Chart.around(STATES, axial), green_strain(STATES)
    changes = [chart.of_green(E + dE) - chart.of_green(E - dE) for dE in 1e-6 * np.eye(6)]
    assert relative_error(chart.jacobian(E), np.stack(changes, axis=-1) / 2e-6) < 1e-7


def test_the_rates_of_the_mean_strains_are_their_derivatives():
    dU = STATES[::-1] - np.eye(3)
    change = mean_strains(STATES + 1e-6 * dU) - mean_strains(STATES - 1e-6 * dU)
    assert relative_error(mean_strain_rates(STATES, dU), change / 2e-6) < 1e-7


def test_rays_end_on_the_boundary_of_a_region():
    region = Region(np.array([[-4.0, 0, 0], [0, 0, 3]]), np.zeros((0, 6)))
    ends = paths_along(to_boundary(region, RAYS), 2)[:, -1]
    assert np.abs(region.reach(log_strain(ends)) - 1).max() < 1e-2


def test_cones_cut_out_the_unstable_states_and_few_others():
    z = np.random.default_rng(1).normal(size=(600, 7))
    height = z[:, 0] - 0.2 * np.linalg.norm(z[:, 1:], axis=1)
    unstable = height > 1
    onsets = z[unstable] / height[unstable, None]
    cones = fit_cones(LabelledStates(onsets, z[unstable], z[~unstable]))
    is_cut = cone_heights(cones, z).max(axis=1) > 1
    assert is_cut[unstable].all()
    assert is_cut[~unstable].mean() < 0.05
