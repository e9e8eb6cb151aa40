"""Models for ranges of constants, against finite elements of single materials, and their fits."""

import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import equino
import equino_core
import homogenize
from equino.family.members import solved_members
from equino.family.scoring import score_family
from equino.metrics.scoring import score
from equino_fit.measurement import standard_test
from equino_fit.problem import Subject
from homogenize.frames import orientation
from rve_contracts import InputError
from rve_contracts.accuracy import GOOD_ERROR
from rve_contracts.cell import read_cell
from rve_contracts.composite import compose
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study, read_study
from rve_contracts.tables import LOAD_COLUMNS, write_table
from rve_fem import CellSolver
from tests.comparison import relative_error

ELASTIC = {"matrix.nu": 0.41, "fibre.E": 21.0}
PLASTIC = {"matrix.yield_stress": 47.0, "matrix.hardening": 650.0}
F = np.array([[1.12, 0.1, 0], [-0.05, 0.95, 0.04], [0, 0.02, 0.99]])


def flags(values):
    return " ".join(f"--set {name}={value}" for name, value in values.items())


def one_material(run, values):
    """The composite of a study that gives these values as plain numbers."""
    tables = read_study(run.folder / "study.toml").tables
    for name, value in values.items():
        phase, key = name.split(".")
        tables["phases"][phase][key] = value
    return compose(parse_study(tables), read_cell(run.out / "cell.h5"))


@pytest.fixture(scope="module")
def family(runs):
    return homogenize.load(runs("family").out / "model.h5")


@pytest.fixture(scope="module")
def member(family):
    return family.at(ELASTIC)


def test_a_new_member_answers_several_states_as_it_answers_each(family):
    states = np.eye(3) + np.array([0.1, 0.2, 0.3])[:, None, None] * (F - np.eye(3))
    each = [family.at(ELASTIC).stress(state) for state in states]
    assert relative_error(family.at(ELASTIC).stress(states), np.array(each)) < 1e-3


def test_a_run_varies_the_constants_and_scores_unseen_members(runs, family):
    run = runs("family")
    solved, tested = (read_solved(run.out / f"{n}.h5").path_values() for n in ("snapshots", "test"))
    assert family.parameters == {"matrix.nu": (0.3, 0.44), "fibre.E": (3.0, 30.0)}
    assert len(np.unique(solved, axis=0)) > 12 and np.ptp(solved[:, 1]) == 27
    assert not np.isin(tested, solved).any()
    test = run.metrics["test"]
    assert (
        test["eps_P"] < GOOD_ERROR and test["law_stress"] < 0.1 and test["estimate_within_3"] == 100
    )
    assert np.all(np.diff(run.metrics["family"]["moduli"]["fibre.E"]["E3"]) > 0)
    page = (run.out / "report.html").read_text("utf-8")
    assert "Across the ranges" in page and "3 to 30" in page and "--set 'fibre.E=" in page


def test_members_without_a_law_count_in_every_measure_of_the_verdict(runs, family, monkeypatch):
    def first_with_law(model, reference, with_law):
        scores = score(model, reference, with_law=False)
        if model is not members[0].model:
            return scores
        errors = dict.fromkeys(("law_stress", "law_deviatoric"), scores.eps_P)
        return replace(scores, law=errors, law_in_range=errors)

    test = read_solved(runs("family").out / "test.h5")
    members = solved_members(homogenize.load(family.path, outside="ignore"), test)
    monkeypatch.setattr("equino.family.scoring.score", first_with_law)
    errors = score_family(family, test, members)[1]
    assert len(errors["law_deviatoric"]) == len(errors["law_stress"]) > np.sum(test.path == 0)


def test_a_member_is_the_model_of_that_material(runs, member):
    composite = one_material(runs("family"), ELASTIC)
    path = CellSolver(composite).solve(F)
    (P, A), fields = member.stress_and_tangent(F), member.fields(F)
    assert relative_error(P, path.mean_stress[0]) < 1e-3
    assert relative_error(A, path.mean_tangent[0]) < 2e-3
    assert relative_error(member.hyperelastic().stress(F), path.mean_stress[0]) < 2e-3
    true = composite.evaluate("stress", composite.deformation(F, path.fluctuation[0]))
    error = np.linalg.norm(fields.P - true) / np.linalg.norm(true)
    assert error < 0.01 and 0.5 < member.error_estimate(F) / error < 2
    assert relative_error(composite.mean(fields.P), P) < 1e-9
    assert isinstance(member, homogenize.Model) and member.parameters == {}
    assert relative_error(pickle.loads(pickle.dumps(member)).stress(F), P) < 1e-9
    assert member.materials["fibre"].constants["E"] == 21


def test_a_members_tangent_is_the_derivative_of_its_stress(member):
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    rates = (member.stress(F + steps) - member.stress(F - steps)) / 2e-6
    assert (
        relative_error(member.stress_and_tangent(F)[1].reshape(9, 9), rates.reshape(9, 9).T) < 1e-6
    )
    assert not member.stress(np.eye(3)).any() and member.stress(np.zeros((0, 3, 3))).shape == (
        0,
        3,
        3,
    )


def test_a_large_batch_takes_nets_that_agree(member):
    assert relative_error(member.stress(np.tile(F, (501, 1, 1)))[0], member.stress(F)) < 2e-3


def test_values_are_needed_and_checked(family, member, runs, command):
    for ask in (family.stress, family.fields, family.error_estimate, family.step):
        with pytest.raises(InputError, match=r"needs a value for matrix\.nu, fibre\.E"):
            ask(F)
    for values, cause in (
        ({"fibre.E": 5}, r"no value for matrix\.nu \(0\.3 to 0\.44\)"),
        (ELASTIC | {"fiber.E": 5}, r"Did you mean 'fibre\.E'"),
        (ELASTIC | {"fibre.E": np.nan}, "finite number"),
        (ELASTIC | {"fibre.E": -1}, "must be above 0"),
    ):
        with pytest.raises(InputError, match=cause):
            family.at(values)
    with pytest.warns(homogenize.RangeWarning, match=r"fibre\.E = 40 lies outside"):
        assert "outside" in family.at(ELASTIC | {"fibre.E": 40}).warnings[-1]
    with pytest.raises(InputError, match="a model of one material"):
        member.at(ELASTIC)
    out = runs("family").out
    assert "--set fibre.E=" in command("homogenize constants model.h5", out, 2).stderr
    line = "homogenize curve model.h5 --strict --set matrix.nu=0.2 --set fibre.E=5"
    assert "matrix.nu = 0.2 lies outside" in command(line, out, 2).stderr


@pytest.mark.parametrize(("name", "values"), [("family", ELASTIC), ("plastic-family", PLASTIC)])
def test_small_models_of_a_member_and_of_the_family(runs, command, tmp_path, name, values):
    file, load = runs(name).out / "model.h5", np.eye(3) + np.diag([0.02, -0.02, 0])
    command(f"homogenize export {file} --to model -o one {flags(values)}", tmp_path)
    command(f"homogenize export {file} --to model -o all", tmp_path)
    whole, one, every = (
        homogenize.load(tmp_path / f) for f in (file, "one/model.h5", "all/model.h5")
    )
    wanted = whole.at(values).for_solvers()
    assert (
        not one.parameters
        and one.materials["matrix"].constants == whole.at(values).materials["matrix"].constants
    )
    for found in (one.for_solvers(), every.at(values).for_solvers()):
        state = found.initial_state()
        assert (
            relative_error(found.step(load, state, 1.0)[0], wanted.step(load, state, 1.0)[0])
            < 1e-12
        )
    assert 0 < one.error_estimate(load, one.step(load, one.initial_state(), 1.0)[2]) < 0.1


def test_a_member_needs_neither_torch_nor_finite_elements(runs, tmp_path):
    code = (
        "import sys; sys.modules.update(torch=None, rve_fem=None)\n"
        "from homogenize.cli import main; main()"
    )
    line = f"export {runs('family').out / 'model.h5'} --to c -o law {flags(ELASTIC)}"
    subprocess.run([sys.executable, "-c", code, *line.split()], cwd=tmp_path, check=True)
    assert (tmp_path / "law/equino.c").stat().st_size > 10_000


def test_the_stages_by_hand_carry_the_constants(runs, command, tmp_path):
    run = runs("family")
    shutil.copy(run.folder / "study.toml", tmp_path)
    command("equino-core sample study.toml --test -o loads.csv", tmp_path)
    command(
        f"rve-fem solve study.toml --cell {run.out / 'cell.h5'} --loads loads.csv -o s.h5", tmp_path
    )
    solved, wanted = read_solved(tmp_path / "s.h5"), read_solved(run.out / "test.h5")
    assert relative_error(solved.mean_stress, wanted.mean_stress) < 1e-8
    assert relative_error(solved.composite.mean(solved.fields(4)[1]), solved.mean_stress[4]) < 1e-8
    study = (tmp_path / "study.toml").read_text("utf-8")
    (tmp_path / "study.toml").write_text(
        study.replace("from = 3\n", "from = 1\n").replace("to = 30", "to = 90"), "utf-8"
    )
    line = "equino-core basis study.toml --snapshots s.h5 -o basis.h5"
    assert "other ranges" in command(line, tmp_path, 2).stderr


def test_the_derivatives_of_a_fit_are_those_of_its_simulation(family):
    axes = np.roll(orientation([1, 0, 1]), 1, axis=1)
    test = standard_test("", "uniaxial", np.array([1.05, 1.15]), np.ones(2), axes)
    simulation, x = Subject(family.family, family).simulation([test], True), np.array([0.4, 0.7])
    rates = [(simulation.stress(x + h) - simulation.stress(x - h)) / 0.02 for h in 0.01 * np.eye(2)]
    simulation.stress(x)
    assert relative_error(simulation.jacobian(), np.transpose(rates)) < 2e-3


def noisy_table(file, composite, loads):
    P, rng = CellSolver(composite).solve(loads, ()).mean_stress, np.random.default_rng(1)
    columns = np.hstack([loads, P * (1 + 0.01 * rng.normal(size=P.shape))]).reshape(-1, 18)
    write_table(
        file, [*LOAD_COLUMNS, *(f"P{name[1:]}" for name in LOAD_COLUMNS)], columns.T.tolist()
    )


def test_a_fit_recovers_elastic_constants_and_writes_their_study(runs, command, tmp_path):
    run = runs("family")
    loads = np.eye(3) + np.linspace(0.1, 1, 10)[:, None, None] * (F - np.diag([1, 1, 0.92]))
    noisy_table(tmp_path / "t.csv", one_material(run, ELASTIC), loads)
    found = json.loads(
        command(f"homogenize fit {run.out / 'model.h5'} t.csv --json", tmp_path).stdout
    )
    assert found["constants"] == pytest.approx(ELASTIC, rel=0.03)
    assert all(low < ELASTIC[name] < high for name, (low, high) in found["intervals"].items())
    study = read_study(tmp_path / "fit/fitted.toml")
    assert not study.family and study.cell == read_study(run.folder / "study.toml").cell
    assert study.materials["fibre"].constants["E"] == found["constants"]["fibre.E"]
    line = f"homogenize constants {run.out / 'model.h5'} --set fit/fitted.json --json"
    assert json.loads(command(line, tmp_path).stdout)["E3"] == pytest.approx(
        0.74 + 0.26 * 21, rel=0.03
    )


def test_a_plastic_member_follows_a_cycle_and_a_fit_recovers_it(runs, command, tmp_path):
    run = runs("plastic-family")
    assert run.metrics["test"]["law_deviatoric"] < 2
    assert "Across the ranges" in (run.out / "report.html").read_text("utf-8")
    member = homogenize.load(run.out / "model.h5").at(PLASTIC)
    cycle = homogenize.Programme(cycles=1, back=-0.5, steps=10, substeps=1)
    test = homogenize.experiment(member, {"F11": 1.04}, cycle)
    true = CellSolver(one_material(run, PLASTIC)).solve(test.F[1:], ()).mean_stress
    assert relative_error(test.P[1:], true) < 0.03
    noisy = true[:, 0, 0] * (1 + 0.01 * np.random.default_rng(1).normal(size=20))
    write_table(tmp_path / "c.csv", ["stretch", "nominal stress"], [test.F[1:, 0, 0], noisy])
    found = json.loads(
        command(f"homogenize fit {run.out / 'model.h5'} c.csv --json", tmp_path).stdout
    )
    assert found["constants"] == pytest.approx(PLASTIC, rel=0.03)


def test_points_are_not_trained_for_a_family(runs):
    tables = read_study(runs("plastic-family").folder / "study.toml").tables
    with pytest.raises(InputError, match=r"model\.points is 30.*matrix\.yield_stress is a range"):
        equino_core.check_study(parse_study(tables | {"model": {"modes": 20, "points": 30}}))


def test_a_range_of_bulk_moduli_holds_at_both_ends(tmp_path):
    """The pressure's modes serve κ/μ = 50 and 100,000 alike."""
    matrix = {"law": "neo-hooke", "mu": 1}
    tables = {
        "cell": {"kind": "square-fibres", "plane": True, "fraction": 0.2, "element_size": 0.3},
        "phases": {
            "matrix": matrix | {"bulk": {"from": 50, "to": 1e5}},
            "fibre": {"law": "neo-hooke", "E": 10, "nu": 0.5},
        },
        "loads": {
            "principal": [0.9, 1.15],
            "axial": [0.97, 1.1],
            "snapshot_paths": 12,
            "test_paths": 0,
            "increments": 2,
            "choice": "hypercube",
        },
        "model": {"modes": 90, "degree": 3, "unsupervised_paths": 120},
    }
    equino.run(parse_study(tables), tmp_path)
    family, load = homogenize.load(tmp_path / "model.h5"), np.diag([1.1, 0.9, 1 / 0.99])
    for bulk in (50, 1e5):
        tables["phases"]["matrix"] = matrix | {"bulk": bulk}
        composite = compose(parse_study(tables), read_cell(tmp_path / "cell.h5"))
        true, member = CellSolver(composite).solve(load), family.at({"matrix.bulk": bulk})
        assert relative_error(member.stress(load), true.mean_stress[0]) < 2e-4
        assert member.error_estimate(load) < 2e-3


@pytest.mark.parametrize(("ends", "warned"), [((0.3, 0.5), 1), ((0.3, 0.49), 0), ((0.48, 0.5), 0)])
def test_a_range_that_ends_incompressible_is_warned_of(composite, phases, ends, warned):
    matrix = phases["matrix"] | {"nu": {"from": ends[0], "to": ends[1]}}
    cell = {"kind": "laminate", "plane": True, "fraction": 0.5}
    found = composite(cell, phases | {"matrix": matrix}).warnings
    assert ["phases.matrix: its ranges reach" in line for line in found] == [True] * warned
