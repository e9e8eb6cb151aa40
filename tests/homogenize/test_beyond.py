"""The law and the estimate beyond the trained range."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import homogenize
from rve_contracts.solved import read_solved
from rve_fem import CellSolver
from rve_mechanics.tensors import MANDEL, log_strain, stretch_of
from rve_reduced.beyond.gauge import Gauge
from tests.comparison import relative_error


@pytest.fixture(params=["default", "paper", "rubber"])
def law(request, runs):
    return homogenize.load(runs(request.param).out / "model.h5", outside="ignore").hyperelastic()


def rays(count):
    """Half of them keep the volume."""
    strain = np.random.default_rng(11).normal(size=(count, 6))
    strain[::2, :3] -= strain[::2, :3].mean(axis=1, keepdims=True)
    return strain / np.linalg.norm(strain, axis=1, keepdims=True)


@pytest.mark.parametrize("law", ["default", "rubber"], indirect=True)  # sound inside their range
def test_the_energy_grows_along_rays(law):
    W = law.energy(stretch_of(np.linspace(0, 3, 61)[:, None, None] * rays(300)))
    assert (np.diff(W, axis=0) > 0).all()


def test_the_law_resists_being_crushed_without_bound(law):
    F = np.geomspace(0.5, 1e-9, 12)[:, None, None] ** (1 / 3) * np.eye(3)
    assert (np.einsum("nii->n", law.stress(F)) < 0).all()
    W = law.energy(F)
    assert (np.diff(W) > 0).all()
    assert W[-1] > 100 * W[0]


def test_stress_and_tangent_are_derivatives_at_any_strain(law):
    dF = 1e-7 * np.random.default_rng(11).normal(size=(3, 3))
    for F in stretch_of(np.linspace(0.2, 2, 40)[:, None] * rays(40)):
        P, A = law.stress_and_tangent(F)
        both = np.array([F + dF, F - dF])
        assert abs(-np.diff(law.energy(both))[0] / 2 - np.vdot(P, dF)) < 1e-12 * np.abs(P).max()
        assert relative_error(-np.diff(law.stress(both), axis=0)[0] / 2, np.tensordot(A, dF)) < 1e-5


def test_the_tangent_has_no_jump_where_the_polynomial_yields(law):
    strain = rays(20)
    strain /= law.continuation.gauge(strain)[:, None]
    within, beyond = (
        law.stress_and_tangent(stretch_of(t * strain))[1] for t in (1 - 1e-8, 1 + 1e-8)
    )
    assert relative_error(beyond, within) < 1e-6


def test_inside_the_range_the_law_is_its_polynomial(law):
    strain = rays(3000)
    F = stretch_of(strain / law.region.reach(strain)[:, None])
    F = np.vstack([F[law.reach(F) <= 1 + 1e-9], [9 * np.eye(3)]])
    P = law.stress(F)
    unbounded = replace(law.continuation, gauge=Gauge(np.zeros((0, 6))))
    polynomial = homogenize.Hyperelastic(law.net, law.region, "ignore", law.stiff, unbounded)
    changed = np.abs(polynomial.stress(F) - P).max(axis=(1, 2)) > 1e-12 * np.abs(P).max(axis=(1, 2))
    assert np.flatnonzero(changed).tolist() == [len(F) - 1]


@pytest.mark.parametrize("law", ["rubber"], indirect=True)
@pytest.mark.parametrize("bounds", ["planes", "principal"])
def test_a_limit_that_depends_on_the_pressure_does_not_spoil_it(law, bounds):
    strain = np.tensordot(rays(200)[:, :2], [[1, -1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]], axes=1)
    strain *= 0.8 / law.region.reach(strain)[:, None]
    F = stretch_of(strain - 1e-5 * np.array([1, 1, 1, 0, 0, 0]))
    cut = np.array([-3e4 - 5, -3e4, -3e4 + 5, 0, 0, 0])[: 6 if bounds == "planes" else 3]
    region = replace(law.region, **{bounds: np.vstack([getattr(law.region, bounds), cut])})
    shrunk = homogenize.Hyperelastic(law.net, region, "ignore", law.stiff)
    assert law.reach(F).max() < 1 < 2 < shrunk.reach(F).max()
    assert relative_error(shrunk.stress(F), law.stress(F)) < 1e-9


def test_the_stress_is_near_that_of_finite_elements_at_any_volume(default):
    law = homogenize.load(default.out / "model.h5", outside="ignore").hyperelastic()
    solver = CellSolver(read_solved(default.out / "test.h5").composite)
    for volumes in ([0.7, 0.6, 0.5], [1.5, 2, 3]):
        path = solver.solve([J ** (1 / 3) * np.eye(3) for J in volumes], ())
        for F, P in zip(path.load, path.mean_stress, strict=True):
            assert np.linalg.norm(law.stress(F) - P) < 0.3 * np.linalg.norm(P)


def test_the_estimate_covers_the_error_or_says_that_it_does_not_know(default):
    model = homogenize.load(default.out / "model.h5", outside="ignore")
    solver = CellSolver(read_solved(default.out / "test.h5").composite)
    for strain in [*log_strain(model.training.survey[:5]), np.array([-1.0, -1, -1, 0, 0, 0])]:
        rim = np.tensordot(strain / model.region.reach(strain), MANDEL, axes=1)
        path = solver.solve([expm(reach * rim) for reach in (1.1, 1.3, 1.5)], ())
        estimate, size = (
            model.error_estimate(path.load),
            np.linalg.norm(path.mean_stress, axis=(1, 2)),
        )
        assert np.isfinite(estimate).all()
        for response in (model, model.hyperelastic()):
            error = (
                np.linalg.norm(response.stress(path.load) - path.mean_stress, axis=(1, 2)) / size
            )
            assert (error < 3 * estimate).all()
        assert model.error_estimate(expm(1.51 * rim)) == np.inf
