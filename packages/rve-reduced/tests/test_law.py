"""The one definition of the elastic laws, run by NumPy and compiled, against mathematics."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rve_contracts.errors import StateError
from rve_mechanics.tensors import log_strain, stretch_of
from rve_reduced.files.model import StoredModel
from rve_reduced.law.evaluation import CompilationPolicy
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.law.response import Response
from tests.comparison import relative_error

TURN = Rotation.from_rotvec([0.4, -2.0, 1.1]).as_matrix()
RAYS = np.random.default_rng(0).normal(size=(21, 6))  # not a whole number of vectors
REPEATED = [[1.02, 1.02, 1.02], [1.1, 1.1, 0.85], [0.95, 1.15, 0.95 + 1e-9], [2, 2, 0.25]]
STATES = np.vstack(
    [
        TURN @ stretch_of(np.geomspace(1e-4, 0.5, len(RAYS))[:, None] * RAYS),
        [np.diag(stretches) @ TURN for stretches in REPEATED],
    ]
)


@pytest.fixture(params=[np.inf, 0], ids=["numpy", "compiled"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(CompilationPolicy, "PATIENCE", request.param)


@pytest.fixture(scope="module", params=["elastic", "rubber"])
def file(request, stored):
    return StoredModel(stored / request.param / "model.h5")


@pytest.fixture
def law(file):
    nets = file.nets
    return Hyperelastic(nets.energy, nets.region, "ignore", nets.stiff_energy, nets.continuation)


def test_numpy_and_the_compiled_program_agree(file, law, monkeypatch):
    for response in (law, Response(file.mean_net, law.region, "ignore")):
        results = []
        for patience in (np.inf, 0):
            monkeypatch.setattr(CompilationPolicy, "PATIENCE", patience)
            results.append([*response.stress_and_tangent(STATES), response.stress(STATES)])
        for by_numpy, compiled in zip(*results, strict=True):
            assert max(map(relative_error, compiled, by_numpy)) < 1e-11


def test_stress_and_tangent_are_derivatives_inside_and_beyond_the_range(law, either_way):
    dF = 1e-7 * np.random.default_rng(1).normal(size=(3, 3))
    P, A = law.stress_and_tangent(STATES)
    work = (law.energy(STATES + dF) - law.energy(STATES - dF)) / 2
    change = (law.stress(STATES + dF) - law.stress(STATES - dF)) / 2
    assert 0 < np.mean(law.continuation.gauge(log_strain(STATES)) > 1) < 1
    assert (np.abs(work - np.tensordot(P, dF)) < 1e-12 * np.abs(P).max(axis=(1, 2))).all()
    assert max(map(relative_error, change, np.tensordot(A, dF))) < 1e-6


def test_a_tiny_strain_keeps_its_digits(stored, either_way):
    nets = StoredModel(stored / "elastic/model.h5").nets
    law = Hyperelastic(nets.energy, nets.region, "ignore")
    H = 2.0**-45 * np.arange(9).reshape(3, 3)
    linear = np.tensordot(law.stress_and_tangent(np.eye(3))[1], H)
    assert relative_error(law.stress(np.eye(3) + H), linear) < 1e-11


def test_a_law_without_a_continuation_fits_it_when_a_state_leaves_the_range(law, either_way):
    bare = Hyperelastic(law.net, law.region, "ignore", law.stiff)
    assert relative_error(bare.stress(STATES[0]), law.stress(STATES[0])) < 1e-13
    far = bare.stress(STATES)
    fitted = Hyperelastic(law.net, law.region, "ignore", law.stiff, bare.continuation)
    assert max(map(relative_error, far, fitted.stress(STATES))) < 1e-13


def test_a_continuation_that_another_thread_has_just_added_is_used(law, monkeypatch):
    bare, evaluate = Hyperelastic(law.net, law.region, "ignore", law.stiff), Response._evaluate

    def overtaken(self, F, tangent):
        results = evaluate(self, F, tangent)
        monkeypatch.undo()
        bare.stress(STATES)
        return results

    monkeypatch.setattr(Response, "_evaluate", overtaken)
    assert max(map(relative_error, bare.stress(STATES), bare.stress(STATES))) < 1e-11


def test_the_law_reports_every_kind_of_bound(law, either_way):
    cones = np.random.default_rng(1).normal(size=(3, 8, 7)) * np.array([9, *[1] * 7])[:, None]
    bounds = {"axial": np.array([-9.0, 7]), "kinking": np.array([-12.0, 3]), "cones": cones}
    law = law.in_range(replace(law.region, planes=9 * RAYS[:2], **bounds))
    law.outside, reaches = "warn", []
    law.warn = lambda message, reach: reaches.append(reach)
    expected = law.reach(STATES)
    for F in STATES:
        law.stress(F)
    assert relative_error(reaches, expected[expected > 1]) < 1e-12


@pytest.mark.parametrize("stretch", [-1, 0, 1e-12, 1e200, np.inf, np.nan])
def test_one_invalid_state_among_others_is_refused(file, law, stretch, either_way):
    for response in (law, Response(file.mean_net, law.region, "ignore")):
        with pytest.raises(StateError):
            response.stress([*STATES[:9], np.diag([stretch, 1, 1])])
