"""The verdict on a model, the exit code of its run, and the larger models that a run tries."""

import json
import pickle
import shutil

import h5py
import numpy as np
import pytest

import equino_core
import homogenize
from equino.metrics.advice import unscored_warnings
from equino.metrics.verdict import law_accuracy, verdict
from rve_contracts import InputError
from rve_contracts.study import parse_study, read_study
from tests.comparison import relative_error

GOOD = {"law": {"mean": 0.1, "worst": 0.3}, "mesh": {"worst": 0.51}}
KINDS = ["default", "rubber", "plastic", "family", "plastic-family"]


def test_the_mean_and_the_worst_error_are_of_the_same_states():
    tests = {"law_stress": np.array([0.001, 0.002]), "law_deviatoric": np.array([0.003, 0.005])}
    found = law_accuracy(tests, {"law_stress": np.array([0.04])})
    assert found == pytest.approx({"mean": 1.6, "worst": 4, "states": 3})
    assert law_accuracy({"law_stress": np.zeros(0)}, {"law_stress": np.array([0.04])}) == {}


@pytest.mark.parametrize(
    ("change", "warnings", "grade", "words"),
    [
        ({}, 0, "good", "within 0.3 % of finite elements on the same mesh (0.1 % on average)"),
        ({}, 0, "good", "With the estimated error of the mesh that is 0.81 %"),
        ({}, 2, "care", "subject to the 2 warnings"),
        ({"law": {"mean": 0.1, "worst": 7.0}}, 0, "poor", "7 % at worst"),
        ({"law": {"mean": 1.1, "worst": 2.0}}, 0, "poor", "1.1 % on average"),
        ({"law": {}}, 0, "care", "Not verified"),
        ({"mesh": {"worst": 24.0}}, 1, "poor", "the mesh is off by an estimated 24 %"),
        ({"mesh": {"unknown": "why"}}, 0, "care", "Verified only on its own mesh"),
        ({"steps": {"failed": 3}}, 0, "poor", "3 trial steps"),
    ],
)
def test_the_verdict_goes_by_the_law_the_mesh_and_the_steps(change, warnings, grade, words):
    found, text = verdict(GOOD | change, warnings)
    assert found == grade and words in text


@pytest.mark.parametrize(("worst", "count"), [(41.0, 2), (2.0, 1)])
def test_without_test_paths_the_curves_tell_of_a_poor_law(worst, count):
    notes = unscored_warnings({"law": {}, "curves": {"law_stress_worst": worst}})
    assert "not scored" in notes[0] and len(notes) == count


@pytest.mark.parametrize("kind", ["default", "plastic", "family"])
def test_a_model_says_so_until_it_is_scored(runs, kind, tmp_path, command):
    run = runs(kind)
    assert not any("scored" in line for line in homogenize.load(run.out / "model.h5").warnings)
    study = read_study(run.folder / "study.toml")
    if kind == "default":
        equino_core.train(run.out / "basis.h5", study, tmp_path / "m.h5")
        (tmp_path / "l.csv").write_text("F11,F12,F13,F21,F22,F23,F31,F32,F33\n1,0,0,0,1,0,0,0,1\n")
        for line in ("curve m.h5", "eval m.h5 l.csv", "export m.h5 --to model -o small"):
            assert "never scored" in command(f"homogenize {line}", tmp_path).stderr
        assert "never scored" in homogenize.load(tmp_path / "small/model.h5").warnings[-1]
    else:
        stored = homogenize.load(shutil.copy(run.out / "model.h5", tmp_path)).stored
        stored.set_cuts(stored.cuts)
        assert "never scored" in homogenize.load(stored.path).warnings[-1]


@pytest.mark.parametrize("kind", ["default", "rubber", "plastic", "viscous"])
@pytest.mark.parametrize("test", ["uniaxial", "shear"])
def test_a_curve_ends_at_the_edge_of_the_range(runs, command, tmp_path, kind, test):
    line = f"homogenize curve {runs(kind).out / 'model.h5'} --test {test} --steps 4"
    result = command(line, tmp_path)
    reach = np.genfromtxt(result.stdout.splitlines(), delimiter=",", names=True)["reach"]
    assert 0.93 < reach.max() <= 1 and "outside" not in result.stderr


@pytest.mark.parametrize("kind", ["default", "rubber"])
def test_the_estimate_covers_the_law(runs, kind):
    model = homogenize.load(runs(kind).out / "model.h5", "ignore")
    F, law = model.survey[:100], model.hyperelastic()
    model.nets.energy.coefficients[7:28] *= 1.3  # a law that is wrong, beside sound fields
    wrong = model.hyperelastic()
    assert wrong.net is law.net
    gap = np.linalg.norm(wrong.stress(F) - model.stress(F), axis=(1, 2))
    gap /= np.linalg.norm(model.stress(F), axis=(1, 2))
    assert np.median(gap / model.field_estimate(F)) > 3
    assert (model.error_estimate(F) >= 0.999 * gap).all()
    assert model.error_estimate(np.eye(3)) < 1e-6


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({}, [(30, 96), (40, 128)]),
        ({"loads": {"snapshot_paths": 9}}, [(9, 96), (9, 128)]),
        ({"model": {"modes": 12}}, [(30, 12), (40, 12)]),
        ({"loads": {"snapshot_paths": 9}, "model": {"points": 90}}, []),
        ({"model": {"tolerance": 0.1}}, []),
    ],
)
def test_larger_studies_leave_alone_what_the_user_has_fixed(keys, sizes):
    resin = {"law": "von-mises", "E": 3000, "nu": 0.35, "yield_stress": 60}
    larger = equino_core.refinements(parse_study({"phases": {"resin": resin}} | keys))
    assert [(study.loads.snapshot_paths, study.model.modes) for study in larger] == sizes


def test_a_poor_law_gets_more_paths_or_fails_the_run(
    tmp_path, write_study, command, monkeypatch, no_report
):
    """The defaults are made so small that the first model misses the limits."""
    cell = {"kind": "square-fibres", "plane": True, "fraction": 0.3, "element_size": 0.25}
    loads = {"snapshot_paths": 1, "test_paths": 4, "increments": 2}
    write_study(tmp_path / "s.toml", cell=cell | {"count": 1}, loads=loads, model={"modes": 12})
    failed = command("equino run s.toml -o out", tmp_path, 3)
    assert "Raise or remove loads.snapshot_paths and model.modes" in failed.stderr
    assert "Not accurate enough" in failed.stdout
    assert "the limits are" in homogenize.load(tmp_path / "out/model.h5").warnings[-1]

    monkeypatch.setattr("equino_core.adaptive.refinement.size_keys", lambda *_: [])
    monkeypatch.setattr("equino_core.adaptive.refinement._GROWTH", (6, 8))
    write_study(tmp_path / "s.toml", cell=cell | {"count": 1}, loads=loads, model={"modes": None})
    monkeypatch.setattr("equino_core.recipes.polynomial.bases.default_modes", lambda n: 12 * n)
    assert "Trying a larger model" in command("equino run s.toml -o out", tmp_path).stderr
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["model"]["snapshot_paths"] == 6 and metrics["law"]["worst"] < 5
    command("equino run s.toml -o out", tmp_path)
    assert "train" in json.loads((tmp_path / "out/metrics.json").read_text())["reused"]


def loaded(runs, kind):
    model = homogenize.load(runs(kind).out / "model.h5", "ignore")
    return model.at(model.centre) if model.parameters else model


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_was_used_can_be_pickled(runs, kind):
    model, F = loaded(runs, kind), np.diag([1.02, 1 / 1.02, 1])
    P, _, state = model.step(F, model.initial_state(), 1.0)
    fields = [model.fields(F, state) for _ in range(2)][-1]
    if kind != "family":  # where these fit the law, which takes seconds
        model.error_estimate(F, state)
        law = model.for_solvers()
        wanted = law.step(F, law.initial_state(), 1.0)[0]
        found = pickle.loads(pickle.dumps(law)).step(F, law.initial_state(), 1.0)[0]
        assert relative_error(found, wanted) < 1e-12
    copy = pickle.loads(pickle.dumps(model))
    assert relative_error(copy.step(F, copy.initial_state(), 1.0)[0], P) < 1e-9
    assert relative_error(copy.fields(F, state).P, fields.P) < 1e-5
    assert copy.outside == "ignore"


def test_a_family_that_was_used_can_be_pickled(runs):
    for kind in ("family", "plastic-family"):
        family = homogenize.load(runs(kind).out / "model.h5", "ignore")
        F, member = np.diag([1.02, 1 / 1.02, 1]), family.at(family.centre)
        P = member.step(F, member.initial_state(), 1.0)[0]
        again = pickle.loads(pickle.dumps(family)).at(family.centre)
        assert relative_error(again.step(F, again.initial_state(), 1.0)[0], P) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_lacks_any_dataset_is_called_damaged(runs, kind, tmp_path):
    file = tmp_path / "model.h5"
    file.write_bytes(homogenize.load(runs(kind).out / "model.h5").small())
    with h5py.File(file) as whole:
        whole.visit((names := []).append)
    for name in names:
        with h5py.File(file, "r+") as damaged:
            damaged.move(name, "elsewhere")
        with pytest.raises(InputError, match="damaged"):
            homogenize.load(file)
        with h5py.File(file, "r+") as damaged:
            damaged.move("elsewhere", name)
    assert len(names) > 20 and homogenize.load(file).kind
