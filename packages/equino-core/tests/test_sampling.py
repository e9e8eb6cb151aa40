import numpy as np
import pytest
from scipy.stats import qmc

from equino_core.loads import sampling
from equino_core.loads.ranges import enclosing
from equino_core.loads.sampling import Sampler, hypercube
from rve_contracts.study import LoadSettings
from rve_mechanics.tensors import green_strain, log_strain
from tests.comparison import relative_error

LOADS = LoadSettings()


def test_test_paths_are_a_latin_hypercube_linear_in_the_volume():
    paths = Sampler(LoadSettings(test_paths=30)).tests()
    J = np.linalg.det(paths)
    assert sorted(((J[:, -1] - 0.9) / 0.01).astype(int)) == list(range(30))
    assert relative_error(J, 1 + np.outer(J[:, -1] - 1, np.arange(1, 6) / 5)) < 1e-11
    assert np.array_equal(paths, paths.mT)


def test_the_filter_follows_its_definition():
    paths = sampling.paths_from(sampling.hypercube(150, 0, 0), LOADS, 10)
    E = green_strain(paths)
    floor, kept = (E**2).sum(-1).max() / 3, [0]
    for k in range(1, len(E)):
        known = E[kept].reshape(-1, 6)
        distances = ((E[k][:, None] - known) ** 2).sum(-1) / np.maximum((known**2).sum(-1), floor)
        if distances.min(axis=1).max() > 0.15:
            kept.append(k)
    assert sampling.filtered(paths).tolist() == kept
    assert len(kept) < 150


def test_the_filter_keeps_about_the_papers_number():
    assert 160 < len(Sampler(LOADS).filtered_unsupervised()) < 270


@pytest.mark.parametrize("beta", [0.05, 0.4])
def test_beta_bounds_the_snapshots(beta):
    def largest(paths):
        return np.linalg.norm(green_strain(paths), axis=-1).max()

    paths = Sampler(LoadSettings(beta=beta)).snapshots()
    assert len(paths) == 20
    assert 0.7 * beta < largest(paths) / largest(Sampler(LOADS).pool) <= beta


@pytest.mark.parametrize("box", [{}, {"stretch": (1.0, 1.3), "volume": (1.0, 1.0)}])
def test_the_trained_range_holds_the_box_and_little_more(box):
    loads = LoadSettings(test_paths=2000, **box)
    region = enclosing(log_strain(Sampler(loads).covering_unsupervised(400)).reshape(-1, 6))
    strain = log_strain(Sampler(loads).tests())
    assert 0.9 < region.reach(strain).max() <= 1
    assert relative_error(region.reach(1.5 * strain), 1.5 * region.reach(strain)) < 1e-11


@pytest.mark.parametrize("count", [1, 7, 500])
def test_the_hypercube_is_scipys(count):
    expected = qmc.LatinHypercube(6, rng=np.random.default_rng([3, 1])).random(count)
    assert np.array_equal(hypercube(count, 3, 1), expected)
