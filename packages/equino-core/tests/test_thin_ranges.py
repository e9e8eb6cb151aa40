"""Ranges of principal and axial stretches, and the coordinates in which thin ones are fitted."""

import numpy as np
import pytest

from equino_core.loads.sampling import Sampler
from rve_contracts import InputError
from rve_contracts.study import LoadSettings, parse_study
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import green_strain
from rve_reduced.chart import Chart
from tests.comparison import relative_error

THIN = {"principal": (0.6, 1.7), "volume": (0.9999, 1.0002), "axial": (0.999, 1.01)}


def fills(values, bounds, slack):
    low, high = bounds
    margin = slack * (high - low)
    return low - 1e-9 <= values.min() < low + margin and high - margin < values.max() <= high + 1e-9


@pytest.mark.parametrize("axial", [None, THIN["axial"], (0.98, 1.05)])
def test_paths_fill_their_bounds_and_keep_within_them_all_the_way(axial):
    paths = Sampler(LoadSettings(**THIN | {"axial": axial}, test_paths=400)).tests()
    assert fills(np.linalg.eigvalsh(paths), THIN["principal"], 0.03)
    assert fills(np.linalg.det(paths), THIN["volume"], 0.03)
    assert fills(np.linalg.norm(paths[..., 2], axis=-1), axial or THIN["principal"], 0.1)


@pytest.mark.parametrize("axial", [False, True])
def test_the_chart_has_an_inverse_and_its_derivative(axial):
    U = Sampler(LoadSettings(**THIN, test_paths=20)).tests()[:, -1]
    assert relative_error(stretch_of_straight(straight_strain(U, axial), axial), U) < 1e-11
    chart, E = Chart.around(U, axial), green_strain(np.vstack([U, np.eye(3)[None]]))
    assert chart.thin == 1 + axial
    changes = [chart.of_green(E + d) - chart.of_green(E - d) for d in 1e-6 * np.eye(6)]
    assert relative_error(chart.jacobian(E), np.stack(changes, axis=-1) / 2e-6) < 1e-7


@pytest.mark.parametrize(
    ("loads", "words"),
    [
        ({"principal": [0.6, 1.7], "stretch": [0.8, 1.2]}, "stretch"),
        ({"principal": [1.7, 0.6]}, "principal"),
        ({"principal": [0, 1.7]}, "principal"),
        ({"principal": [0.9, 1.1], "axial": [1.2, 1.3]}, "axial"),
        ({"file": "states.csv", "axial": [0.9, 1.1]}, "axial"),
    ],
)
def test_ranges_that_contradict_are_refused(loads, words):
    with pytest.raises(InputError, match=words):
        parse_study({"loads": loads})
