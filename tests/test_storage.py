"""What the files hold: nothing twice, and a small model that answers like the whole."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import equino_core
import homogenize
from rve_contracts.plugins import registry
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study
from rve_reduced.files import small_model
from tests.comparison import relative_error

STORED = Path(__file__).parent / "fixtures/version-1"
F = np.eye(3) + np.random.default_rng(0).uniform(-0.08, 0.08, (40, 3, 3))


def answers(model):
    law = model.hyperelastic()
    return *model.stress_and_tangent(F), *law.stress_and_tangent(F), law.energy(F), model.reach(F)


def exported(command, source, folder):
    command(f"homogenize export '{source}' --to model -o small", folder)
    return (homogenize.load(file, "ignore") for file in (source, folder / "small/model.h5"))


@pytest.mark.parametrize("source", ["default", "paper", "model.h5", "model-paper.h5"])
def test_a_small_model_gives_all_but_the_fields(runs, command, tmp_path, source):
    file = STORED / source if "." in source else runs(source).out / "model.h5"
    whole, small = exported(command, file, tmp_path)
    for found, expected in zip(answers(small), answers(whole), strict=True):
        assert relative_error(found, expected) < 1e-13
    assert np.array_equal(small.error_estimate(F), whole.error_estimate(F))
    assert np.array_equal(small.training.estimate, whole.training.estimate)
    assert list(small.materials) == list(whole.materials)
    for ask in (lambda: small.fields(F), lambda: small.points, lambda: small.modes):
        with pytest.raises(homogenize.InputError, match="without the mesh and the local fields"):
            ask()
    for line in ("constants {}", "curve {} --to 1.01", "export {} --to umat -o u"):
        command("homogenize " + line.format("small/model.h5"), tmp_path)
    command("homogenize export small/model.h5 --to model -o again", tmp_path)
    line = "homogenize fields small/model.h5 --state 1.01,0,0,0,1,0,0,0,1 -o f.vtu"
    assert "small/model.h5: is a small model" in command(line, tmp_path, 2).stderr
    assert not (tmp_path / "f.vtu").exists()


def test_a_model_too_large_to_send_is_rounded_where_it_does_no_harm(
    default, command, tmp_path, monkeypatch
):
    whole, exact = exported(command, default.out / "model.h5", tmp_path)
    limit = 0.8 * exact.path.stat().st_size
    monkeypatch.setattr(small_model, "MOST_BYTES", limit)
    _, small = exported(command, whole.path, tmp_path)
    assert small.path.stat().st_size <= limit
    for found, expected in zip(answers(small), answers(whole), strict=True):
        assert relative_error(found, expected) < 1e-13
    assert np.abs(small.error_estimate(F) - whole.error_estimate(F)).max() < 2e-5
    monkeypatch.setattr(small_model, "MOST_BYTES", 1e5)
    line = "homogenize export small/model.h5 --to model -o less"
    assert "fewer model.modes" in command(line, tmp_path).stderr


def test_a_small_model_never_replaces_a_whole_one(default, command, tmp_path):
    before = Path(shutil.copy(STORED / "model.h5", tmp_path)).read_bytes()
    for source, words in ((default.out, "with its local fields"), (".", "is an input")):
        line = f"homogenize export '{source}/model.h5' --to model -o ."
        assert words in command(line, tmp_path, 2).stderr
    assert (tmp_path / "model.h5").read_bytes() == before


def test_a_run_keeps_each_field_once_beside_the_model(default):
    model = homogenize.load(default.out / "model.h5")
    with h5py.File(default.out / "basis.h5") as basis:
        assert not {"nodal", "stress", "fluctuation"} & {*basis["fields"], *basis["modes"]}
    assert len(list(default.out.glob(".paths/*.h5"))) == 1  # the identity
    as_whole_modes = sum(modes.nbytes for modes in model.modes)
    assert model.read("fields/nodal").nbytes < as_whole_modes / 4
    assert relative_error(model.read("sample/stress"), model.stored.sample.stress) == 0
    with h5py.File(default.out / "basis.h5") as basis:
        assert relative_error(model.read("sample/stress"), basis["sample/stress"][()]) < 1e-9


def test_paths_that_a_run_gives_up_are_not_solved_again(
    default, tmp_path, write_study, command, no_report
):
    shutil.copytree(default.folder, tmp_path, dirs_exist_ok=True)
    for loads in ({"snapshot_paths": 4, "test_paths": 0}, {}):
        write_study(tmp_path / "study.toml", loads=loads)
        assert "to solve" not in command("equino run study.toml --out out", tmp_path).stderr
    for name in ("snapshots.h5", "test.h5"):
        with h5py.File(tmp_path / "out" / name) as new, h5py.File(default.out / name) as old:
            assert new.attrs["identity"] != old.attrs["identity"]
            for key in ("fluctuation", "mean_tangent", "sensitivity/fluctuation", "iterations"):
                assert np.array_equal(new[key], old[key])


@pytest.mark.parametrize("kept", [False, True])
def test_training_without_the_snapshots(default, tmp_path, caplog, kept):
    study = read_study(default.folder / "study.toml")
    snapshots = Path(shutil.copy(default.out / "snapshots.h5", tmp_path))
    solved = replace(read_solved(snapshots), kept=kept)
    equino_core.write_basis(solved, study.model, tmp_path / "b.h5")
    snapshots.unlink()
    equino_core.train(tmp_path / "b.h5", study, tmp_path / "m.h5")
    model, usual = (
        homogenize.load(f, "ignore") for f in (tmp_path / "m.h5", default.out / "model.h5")
    )
    assert relative_error(model.stress(F), usual.stress(F)) < 1e-10
    assert ("snapshots.h5, which is gone" in caplog.text) == kept != model.stored.has_fields
    if not kept:
        assert relative_error(model.fields(F[0]).P, usual.fields(F[0]).P) < 1e-10


def test_the_fields_of_a_plugins_law_need_no_plugin(default, tmp_path, monkeypatch):
    laws = registry().offers("laws")
    law = laws["neo-hooke"]
    monkeypatch.setitem(laws, "neo-hooke", replace(law, energy=lambda *a: law.energy(*a)))
    study = read_study(default.folder / "study.toml")
    equino_core.train(default.out / "basis.h5", study, tmp_path / "m.h5")
    expected = homogenize.load(default.out / "model.h5").fields(F[0]).P
    monkeypatch.delitem(laws, "neo-hooke")
    assert relative_error(homogenize.load(tmp_path / "m.h5").fields(F[0]).P, expected) < 1e-6
