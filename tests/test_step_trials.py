"""A model with history converges on steps of every size, and a run can tell if it does not."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import homogenize
from equino.history.step_trials import draw_steps, try_steps
from rve_contracts.solved import read_solved
from rve_mechanics.tensors import MANDEL, log_strain, stretch_of, to_mandel
from tests.comparison import relative_error


@pytest.fixture(scope="module", params=["plastic", "viscous", "plastic-family"])
def case(request, runs):
    """A model, or a family's member, and its test paths."""
    out = runs(request.param).out
    model, test = homogenize.load(out / "model.h5", "error"), read_solved(out / "test.h5")
    if request.param == "plastic-family":
        model = model.member(model.family.centre)
    return model, [test.history(rows) for rows in test.reached()]


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_steps_of_every_size_converge_and_can_be_evaluated_again(case, seed):
    model, paths = case
    trials = draw_steps(model, paths, 150, seed)
    F = stretch_of(trials.end)
    P, A, state = model.step(F, trials.state, trials.dt)
    again, _, same = model.step(F, state, 0.0)
    errors = np.abs(again - P).max(axis=(1, 2))
    assert (errors <= 1e-6 * state[:, model.reduced.layout.peak] + 1e-13 * np.abs(A).max()).all()
    internal = slice(model.reduced.layout.starts[0], None)
    assert relative_error(same[:, internal], state[:, internal]) < 1e-6


def test_the_drawn_steps_cover_all_sizes_and_stay_inside_the_range(case):
    model, paths = case
    trials = draw_steps(model, paths, 2000)
    lengths, virgin = np.linalg.norm(trials.end - trials.start, axis=1), ~trials.state.any(axis=1)
    for chosen in (virgin, ~virgin):
        assert np.histogram(lengths[chosen], [0, 1e-13, *np.logspace(-11, -2, 10), 9])[0].all()
        assert model.region.reach(trials.end[chosen]).max() == pytest.approx(1 - 1e-9, abs=1e-10)
        assert 0 < np.mean(trials.dt[chosen] == 0) < 0.5


@pytest.mark.parametrize("size", 10.0 ** np.arange(-12, -2))
def test_a_small_step_has_the_stress_of_the_linear_response(case, size):
    model, strains = case[0], size * np.vstack([np.eye(6), -np.eye(6)])
    stiffness = model.reduced.linear_response(0.5)[0]
    P = model.step(np.eye(3) + np.tensordot(strains, MANDEL, 1), model.initial_state(), 0.5)[0]
    assert relative_error(to_mandel(P), strains @ stiffness) < 5 * size + 2e-15 / size


def test_the_virgin_material_at_rest_has_exactly_no_stress(case):
    model, turns = case[0], Rotation.random(50, rng=0).as_matrix()
    for F in (np.eye(3), turns, turns.mT @ turns):
        P, _, state = model.step(F, model.initial_state(), 1.0)
        assert not P.any() and not state.any() and not model.energy(F, state).any()


def test_the_undeformed_material_keeps_the_stress_that_its_history_left(case):
    model, (path, *_) = case
    far = stretch_of(0.9 * log_strain(path.F[3]) / model.reach(path.F[3]))
    P, _, state = model.step(far, model.initial_state(), 1.0)
    assert np.abs(model.step(np.eye(3), state, 0.0)[0]).max() > 1e-3 * np.abs(P).max()


def test_a_sound_model_passes_the_trials(case):
    counts = json.loads(json.dumps(try_steps(*case)))
    assert counts == {"tried": 1000, "failed": 0, "needed_cutting": 0, "failed_after_cutting": 0}


@pytest.mark.parametrize(
    ("fails", "counted"),
    [
        (lambda length, reach: (length > 1e-9) & (length < 1e-8), {"failed"}),
        (lambda length, reach: length > 0.8, {"needed_cutting"}),
        (lambda length, reach: reach > 0.999, {"failed_after_cutting"}),
    ],
)
def test_the_trials_find_a_model_that_fails(runs, monkeypatch, fails, counted):
    out = runs("plastic").out
    model, test = homogenize.load(out / "model.h5"), read_solved(out / "test.h5")
    sound = model.step_or_nan

    def step(F, state, dt):
        before = log_strain(np.eye(3) + state[:, [0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(-1, 3, 3))
        results = sound(F, state, dt)
        for values in results:
            values[fails(model.region.reach(log_strain(F) - before), model.reach(F))] = np.nan
        return results

    monkeypatch.setattr(model, "step_or_nan", step)
    counts = try_steps(model, [test.history(rows) for rows in test.reached()], 200)
    assert {name for name, count in counts.items() if count} == {"tried", *counted}
