"""The bases: streamed or not, in either precision, and by each selector."""

from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import equino
import equino_core
import homogenize
from equino.metrics.scoring import project, score
from equino_core.bases import snapshots
from equino_core.recipes.polynomial import keys
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study
from rve_contracts.tables import LoadTable
from rve_fem import CellSolver, solve_table
from rve_reduced.files import local_modes
from rve_reduced.files.snapshots import mean_stresses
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
    P = np.transpose([solved.fields(k)[1] for k in range(len(solved.load))], (1, 2, 3, 0))
    u = np.transpose([solved.fluctuation(k) for k in range(len(solved.load))], (1, 2, 0))
    for streamed, whole in ((columns.stress(), P), (columns.fluctuation(), u)):
        whole = whole.reshape(streamed.shape)
        assert relative_error(streamed[:], whole) < 1e-11
        assert relative_error(streamed[301:1703], whole[301:1703]) < 1e-11


def test_a_large_cells_ways_give_the_same_model(default, tmp_path, monkeypatch):
    monkeypatch.setattr("equino.metrics.scoring.WINDOW", 100_000)
    monkeypatch.setattr(local_modes, "SMALL", 0)
    monkeypatch.setattr("rve_contracts.stress_precision", lambda _: np.float32)
    model, errors = retrained(default, tmp_path)
    F, usual = np.diag([1.1, 0.95, 1]), homogenize.load(default.out / "model.h5")
    assert model.read("fields/nodal").dtype == np.int32
    assert errors["eps_P"] == pytest.approx(default.metrics["test"]["eps_P"], rel=1e-3)
    for fields in (model.fields(F), model.fields(F)):  # from the snapshots, then from the modes
        assert fields.P.dtype == np.float64
        assert relative_error(fields.P, usual.fields(F).P) < 1e-6
        assert relative_error(fields.F, usual.fields(F).F) < 1e-8
        assert relative_error(np.average(fields.P, 0, model.weights), model.stress(F)) < 1e-11
    assert model.modes[1].dtype == np.float32


def test_a_sample_of_the_points_gives_as_good_a_model(
    tmp_path, write_study, monkeypatch, no_report
):
    cell = {"plane": True, "count": 4, "element_size": 0.025}
    study = write_study(tmp_path / "study.toml", cell=cell, loads={"choice": "hypercube"})
    result = equino.run(study, tmp_path / "out")
    model, count = result.model, keys.sample_size(read_study(study).model, 176)
    assert len(model.weights) > 2 * count
    assert not set(model.read("check/points")) & set(model.read("sample/points"))
    with h5py.File(tmp_path / "out/snapshots.h5") as file:
        at_rest = file["rest/mean_tangent"][()]
    assert relative_error(model.stress_and_tangent(np.eye(3))[1], at_rest) < 1e-8
    solver = CellSolver(model.stored.composite)
    means = np.tensordot(model.weights, model.modes[1], 1) / model.cell.volume
    assert relative_error(means, model.read("modes/mean_stress")) < 1e-5
    F = np.diag([1.1, 0.95, 1])
    assert relative_error(model.stress(F), solver.solve(F).mean_stress[0]) < 1e-3

    monkeypatch.setattr(keys, "_POINTS_A_MODE", 1000)
    _, errors = retrained(SimpleNamespace(folder=tmp_path, out=tmp_path / "out"), tmp_path)
    assert result.metrics["test"]["eps_P"] < 1.15 * errors["eps_P"]
    assert result.metrics["test"]["estimate_within_3"] == 100


def test_the_exact_means_are_those_of_the_snapshots_fields(composite, tmp_path):
    cell = composite({"kind": "square-fibres", "fraction": 0.3, "element_size": 0.3, "plane": True})
    turn = Rotation.from_rotvec([0.4, -2.0, 1.1]).as_matrix()
    table = LoadTable.of_paths([[turn @ np.diag([s, 1 / s, 1.05]) @ turn for s in (1.1, 1.2)]])
    solved = solve_table(cell, table, tmp_path / "s.h5")
    columns = snapshots.Snapshots(solved, enriched=True)
    P = columns.stress()[:].reshape(len(cell.point_phase), 9, -1)
    assert P.shape[2] == 14
    assert relative_error(mean_stresses(solved, columns.layout).reshape(9, -1), cell.mean(P)) < 1e-8


@pytest.mark.parametrize("selector", ["deim", "oversample", "cubature"])
def test_each_selector_gives_a_sound_model(default, tmp_path, selector):
    model, errors = retrained(default, tmp_path, selector=selector)
    usual = homogenize.load(default.out / "model.h5")
    assert set(model.read("sample/points")) != set(usual.read("sample/points"))
    assert errors["eps_P"] < 1.3 * default.metrics["test"]["eps_P"]


def test_a_symmetric_cell_has_no_modes_of_round_off(
    tmp_path, small, write_study, monkeypatch, no_report
):
    """Such modes would ruin the fields of rounded snapshots, and hide that from the scores."""
    monkeypatch.setattr(local_modes, "SMALL", 0)
    cell = {"kind": "hexagonal-fibres", "fraction": 0.21, "element_size": 0.08, "plane": True}
    study = write_study(tmp_path / "s.toml", small | {"cell": cell}, model={"modes": 200})
    model, test = equino.run(study, tmp_path / "out").model, read_solved(tmp_path / "out/test.h5")
    scores, fields = score(model, project(model, test)), model.fields(test.load)
    true = np.array([test.fields(k)[0] for k in range(len(test.load))])
    errors, sizes = (np.linalg.norm(X.reshape(len(X), -1), axis=1) for X in (fields.F - true, true))
    assert scores.eps_F == pytest.approx(errors / sizes, rel=0.01)
    assert scores.eps_F.mean() < scores.eps_P.mean() / 3
