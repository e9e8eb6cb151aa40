"""The bases: streamed or not, in either precision, and by each selector."""

from dataclasses import replace

import numpy as np
import pytest

import equino_core
import homogenize
from equino.metrics.scoring import project, score
from equino_core.bases import snapshots
from equino_core.recipes.polynomial import bases
from rve_contracts.files.solved import read_solved
from rve_contracts.study import read_study
from tests.comparison import relative_error


def retrained(default, folder, **changes):
    study = read_study(default.folder / "study.toml")
    study = replace(study, model=study.model.model_copy(update=changes))
    equino_core.write_basis(read_solved(default.out / "snapshots.h5"), study.model, folder / "b.h5")
    equino_core.train(folder / "b.h5", study, folder / "m.h5")
    model = homogenize.load(folder / "m.h5")
    return model, score(model, project(model, read_solved(default.out / "test.h5"))).summary()


def test_small_windows_give_the_solved_fields(default, monkeypatch):
    monkeypatch.setattr(snapshots, "WINDOW", 40_000)
    solved = read_solved(default.out / "snapshots.h5")
    columns = snapshots.Snapshots(solved, enriched=False)
    F, P = np.transpose([solved.fields(k) for k in range(len(solved.load))], (1, 2, 3, 4, 0))
    u = np.transpose([solved.fluctuation(k) for k in range(len(solved.load))], (1, 2, 0))
    for streamed, whole in (
        (columns.stress(), P),
        (columns.gradient(), F - solved.load.transpose(1, 2, 0)),
        (columns.fluctuation(), u),
    ):
        whole = whole.reshape(streamed.shape)
        assert relative_error(streamed[:], whole) < 1e-11
        assert relative_error(streamed[301:1703], whole[301:1703]) < 1e-11


def test_a_large_cells_ways_give_the_same_model(default, tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "WINDOW", 400_000)
    monkeypatch.setattr(bases, "stress_precision", lambda _: np.float32)
    model, errors = retrained(default, tmp_path)
    F, usual = np.diag([1.1, 0.95, 1]), homogenize.load(default.out / "model.h5")
    assert model.modes[1].dtype == np.float32
    assert errors["eps_P"] == pytest.approx(default.metrics["test"]["eps_P"], rel=0.01)
    assert model.fields(F).P.dtype == np.float64
    assert relative_error(model.fields(F).P, usual.fields(F).P) < 1e-4


@pytest.mark.parametrize("selector", ["deim", "oversample", "cubature"])
def test_each_selector_gives_a_sound_model(default, tmp_path, selector):
    model, errors = retrained(default, tmp_path, selector=selector)
    usual = homogenize.load(default.out / "model.h5")
    assert set(model.read("sample/points")) != set(usual.read("sample/points"))
    assert errors["eps_P"] < 1.3 * default.metrics["test"]["eps_P"]
