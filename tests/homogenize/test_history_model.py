"""The reduced cell as its user calls it."""

import csv
import io
import json
import shutil

import h5py
import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import homogenize
from rve_contracts import InputError
from rve_contracts.histories import table_of
from rve_contracts.solved import read_solved
from rve_contracts.tables import write_table
from rve_fem import CellSolver
from tests.comparison import relative_error


@pytest.fixture(scope="module", params=["plastic", "viscous"])
def case(request, runs):
    """A model, its solved test paths, and its results along the first of them."""
    run = runs(request.param)
    run.model, run.test = homogenize.load(run.out / "model.h5"), read_solved(run.out / "test.h5")
    run.path = run.test.history(run.test.reached()[0])
    state, steps = run.model.initial_state(), []
    for F, dt in zip(run.path.F, run.path.dt, strict=True):
        steps.append(run.model.step(F, state, dt))
        state = steps[-1][2]
    run.P, run.A, run.states = map(np.array, zip(*steps, strict=True))
    return run


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, np.array(rows, float).T, strict=True))


def test_it_follows_finite_elements_on_a_path_that_it_has_not_seen(case):
    assert relative_error(case.P, case.test.mean_stress[: len(case.P)]) < 0.02
    assert case.metrics["test"]["estimate_within_3"] >= 90


@pytest.mark.parametrize("k", [1, 6, 13])
def test_the_tangent_is_that_of_the_step(case, k):
    dF, before = 1e-7 * np.eye(9).reshape(9, 3, 3), case.states[k - 1]
    ahead, behind = (
        case.model.step(case.path.F[k] + s * dF, before, case.path.dt[k])[0] for s in (1, -1)
    )
    A, differences = case.A[k].reshape(9, 9), (ahead - behind).reshape(9, 9).T / 2e-7
    assert relative_error(A, differences) < 1e-6
    assert np.array_equal(A, A.T)


def test_a_batch_is_its_members_and_nothing_given_is_changed(case, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    given = (
        case.path.F[1:].reshape(3, 5, 3, 3),
        case.states[:-1].reshape(3, 5, -1),
        case.path.dt[1:].reshape(3, 5),
    )
    copies = [array.copy() for array in given]
    for array in copies:
        array.flags.writeable = False
    for found, each in zip(case.model.step(*copies), (case.P, case.A, case.states), strict=True):
        assert np.array_equal(found.reshape(each[1:].shape), each[1:])
    nothing = case.model.step(np.zeros((0, 3, 3)), case.model.initial_state(0), 1.0)
    assert [array.shape for array in nothing] == [
        (0, 3, 3),
        (0, 3, 3, 3, 3),
        (0, case.model.state_size),
    ]


def test_a_rotation_turns_the_results(case):
    Q, F, model = Rotation.random(rng=1).as_matrix(), case.path.F[5], case.model
    P, _, state = model.step(Q @ F, case.states[4], case.path.dt[5])
    assert relative_error(P, Q @ case.P[5]) < 1e-9 and relative_error(state, case.states[5]) < 1e-7
    assert relative_error(P @ (Q @ F).T, (Q @ F) @ P.T) < 1e-12
    assert relative_error(model.fields(Q @ F, state).P, Q @ model.fields(F, state).P) < 1e-5


def test_at_rest_it_has_no_stress_no_error_and_the_cells_moduli(case):
    model, rest = case.model, case.model.initial_state()
    P, A, state = model.step(np.eye(3), rest, 1.0)
    assert np.abs(P).max() < 1e-12 * np.abs(A).max() and model.error_estimate(np.eye(3), state) == 0
    found, true = homogenize.elastic_constants(model), case.test.cell_moduli()
    assert [found["E1"], found["E2"], found["E3"]] == pytest.approx(true.young, rel=0.02)


def test_the_fields_are_in_equilibrium_and_have_the_mean_stress(case):
    fields, composite = case.model.fields(case.path.F[7], case.states[7]), case.test.composite
    _, P, internal = list(case.test.replay(np.arange(8)))[-1]
    assert relative_error(composite.mean(fields.P), case.P[7]) < 1e-8
    forces = composite.quadrature.divergence(fields.P)
    assert np.abs(composite.cell.ties.T @ forces).max() < 1e-4 * np.abs(forces).max()
    assert np.linalg.norm(fields.P - P) < 0.12 * np.linalg.norm(P)
    plastic = composite.internal_fields(internal).get("plastic_strain", np.zeros(len(P)))
    assert np.linalg.norm(fields.plastic_strain - plastic) <= 0.12 * np.linalg.norm(plastic)


def test_work_is_stored_or_dissipated(case):
    test = homogenize.experiment(case.model, {"F11": 1.03}, homogenize.Programme(cycles=1, steps=8))
    assert np.trapezoid(test.P[:, 0, 0], test.F[:, 0, 0]) > 0.02 * 0.03 * test.P.max()
    energy = case.model.energy(case.path.F[3], case.states[3])
    assert energy == pytest.approx(case.test.energy[3], rel=0.03)


def test_it_gives_no_number_in_silence(case):
    model, F = case.model, case.path.F[3]
    for call in (model.stress, model.stress_and_tangent, model.fields, model.error_estimate):
        with pytest.raises(InputError, match="history"):
            call(F)
    with pytest.raises(InputError, match="step"):
        model.hyperelastic()
    for state, dt in ((np.zeros(3), 1), (case.states[:2], [1, 2, 3]), (case.states[0], -1)):
        with pytest.raises(InputError):
            model.step(F, state, dt)
    for F_bad, state in ((-np.eye(3), case.states[0]), (F, case.states[0] * np.nan)):
        with pytest.raises(ArithmeticError):
            model.step(F_bad, state, 1.0)
    with (
        pytest.warns(homogenize.RangeWarning),
        pytest.raises(homogenize.StepError, match="state 1"),
    ):
        model.step([F, np.diag([300.0, 0.01, 0.02])], model.initial_state(2), 1.0)


def test_an_elastic_model_takes_the_same_calls(default):
    model, F = homogenize.load(default.out / "model.h5"), np.tile(np.diag([1.05, 1, 1]), (2, 1, 1))
    P, A, state = model.step(F, model.initial_state((2,)), 0.1)
    assert np.array_equal(P, model.stress(F)) and A.shape == (2, 3, 3, 3, 3)
    assert state.shape == (2, model.state_size) == (2, 0)
    assert np.array_equal(model.error_estimate(F, state), model.error_estimate(F))
    assert not model.fields(F, state).plastic_strain.any()


def test_eval_and_fields_replay_each_path(case, command, tmp_path):
    table, n = table_of([case.path, case.path]), len(case.path.F)
    shuffled = np.arange(2 * n).reshape(2, n).T.ravel()
    write_table(
        tmp_path / "h.csv", table.header, [np.array(c)[shuffled].tolist() for c in table.columns]
    )
    found = columns(command(f"homogenize eval {case.model.path} h.csv --tangent", tmp_path).stdout)
    assert np.array_equal(found["P12"], case.P[:, 0, 1].repeat(2))
    assert np.array_equal(found["A1122"], case.A[:, 0, 0, 1, 1].repeat(2))
    estimates = case.model.error_estimate(case.path.F, case.states)
    assert relative_error(found["error_estimate"], estimates.repeat(2)) < 1e-9
    write_table(tmp_path / "h.csv", table.header, [column[:3] for column in table.columns])
    command(f"homogenize fields {case.model.path} h.csv -o f.pvd", tmp_path)
    (name,) = case.model.fields(case.path.F[2], case.states[2]).internal
    assert meshio.read(tmp_path / "f_0003.vtu").cell_data[name][0].max() > 0
    line = f"homogenize fields {case.model.path} --state 1,0,0,0,1,0,0,0,1 -o f.vtu"
    assert "has history" in command(line, tmp_path, 2).stderr


def test_eval_names_the_row_that_fails_and_writes_nothing(case, command, tmp_path):
    table = table_of([[np.eye(3), np.diag([300.0, 0.01, 0.02])]])
    write_table(tmp_path / "h.csv", table.header, table.columns)
    failed = command(f"homogenize eval {case.model.path} h.csv -o out.csv", tmp_path, 3)
    assert "h.csv: row 3" in failed.stderr and not (tmp_path / "out.csv").exists()


def test_cycles_leave_a_permanent_set(runs, command, tmp_path):
    line = (
        f"homogenize curve {runs('plastic').out}/model.h5 --stress 80 --cycles 2 --steps 4 -o c.csv"
    )
    command(line, tmp_path)
    found = columns((tmp_path / "c.csv").read_text())
    assert found["nominal_stress"][::4] == pytest.approx([0, 80, 0, 80, 0], abs=1e-6)
    assert np.abs([found["P22"], found["P33"], found["P12"]]).max() < 1e-6
    assert found["stretch"][8] > 1.005 and (tmp_path / "c.png").is_file()
    modulus = 80 / (found["stretch"][4] - found["stretch"][8])
    assert modulus == pytest.approx(
        homogenize.elastic_constants(homogenize.load(runs("plastic").out / "model.h5"))["E1"],
        rel=0.1,
    )


def test_relaxation_and_creep_run_from_the_sudden_to_the_relaxed_modulus(runs, command, tmp_path):
    model = runs("viscous").out / "model.h5"
    moduli = json.loads(command(f"homogenize constants {model} --json", tmp_path).stdout)
    for load in ("--to 1.0001", "--stress 0.0005"):
        line = f"homogenize curve {model} {load} --rate 10 --hold 60 --steps 6"
        found = columns(command(line, tmp_path).stdout)
        secant = found["nominal_stress"][[6, -1]] / (found["stretch"][[6, -1]] - 1)
        assert secant == pytest.approx([moduli["E1"], moduli["relaxed"]["E1"]], rel=2e-3)


def test_the_complex_modulus_is_that_of_an_oscillation_in_finite_elements(runs):
    out = runs("viscous").out
    found = homogenize.elastic_constants(homogenize.load(out / "model.h5"), [1.0])
    time = np.arange(1, 121) / 60
    F = np.eye(3) + 1e-5 * np.multiply.outer(np.sin(2 * np.pi * time), np.eye(3, k=-2))
    P = (
        CellSolver(read_solved(out / "test.h5").composite)
        .solve(F, time=time)
        .mean_stress[60:, 2, 0]
    )
    storage, loss = (2e5 * np.mean(P * wave(2 * np.pi * time[60:])) for wave in (np.sin, np.cos))
    assert found["storage"]["G13"][0] == pytest.approx(storage, rel=0.03)
    assert found["loss"]["G13"][0] == pytest.approx(loss, rel=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("curve {} --to 1.01 --stress 1", "takes the place"),
        ("curve {} --to 1.01 --rate 0", "--rate is 0"),
        ("curve {} --to 1.01 --back 1.02", "turn back"),
        ("curve {} --to 1.01 --hold -1", "not negative"),
        ("curve {} --set P11=1 --set F11=1.01", "both given"),
        ("constants {} --frequencies 1,x", "give numbers"),
        ("constants {} --frequencies 0", "positive"),
    ],
)
def test_wrong_options_are_named(runs, command, tmp_path, options, words):
    line = "homogenize " + options.format(runs("viscous").out / "model.h5")
    assert words in command(line, tmp_path, 2).stderr


def test_the_small_model_gives_the_same_steps(case, command, tmp_path):
    command(f"homogenize export {case.model.path} --to model -o .", tmp_path)
    small, given = homogenize.load(tmp_path / "model.h5"), (case.path.F[5], case.states[5])
    assert np.array_equal(small.step(given[0], case.states[4], case.path.dt[5])[0], case.P[5])
    assert small.error_estimate(*given) == case.model.error_estimate(*given)
    with pytest.raises(InputError, match="small model"):
        small.fields(*given)


def test_tables_that_do_not_fit_never_reach_compiled_code(case, tmp_path):
    with h5py.File(shutil.copy(case.model.path, tmp_path), "r+") as file:
        file["reduced/phase"][0] = 7
    with pytest.raises(InputError, match="damaged"):
        homogenize.load(tmp_path / "model.h5").initial_state()
