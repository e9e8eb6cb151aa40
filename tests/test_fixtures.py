"""Files of each released format version must open for ever. Never make these again."""

from pathlib import Path

import numpy as np
import pytest

import equino_core
import homogenize
from rve_contracts.cell import read_cell
from rve_contracts.solved import read_path, read_solved
from rve_contracts.study import read_study

FOLDER = Path(__file__).parent / "fixtures/version-1"


def test_cell_path_and_solved_files():
    solved = read_solved(FOLDER / "snapshots.h5")
    assert read_cell(FOLDER / "cell.h5").volume == solved.composite.cell.volume == 4
    assert np.allclose(solved.composite.mean(solved.fields(0)[1]), solved.mean_stress[0])
    assert solved.sensitivities(int(solved.sensitive[0])).any()
    assert read_path(FOLDER / "path.h5").converged.all()


@pytest.mark.parametrize(
    ("name", "stress"),
    [("model.h5", 0.035121863566324664), ("model-paper.h5", 0.03510769330299905)],
)
def test_model_files_give_what_they_gave(name, stress):
    model, solved = homogenize.load(FOLDER / name, "ignore"), read_solved(FOLDER / "snapshots.h5")
    F = np.diag([1.02, 1, 1])
    assert model.stress(F)[0, 0] == pytest.approx(stress, rel=1e-10)
    assert model.hyperelastic().stress(F)[0, 0] == pytest.approx(stress, rel=0.1)
    F, P = solved.load[0], solved.fields(0)[1]
    error = np.linalg.norm(model.fields(F).P - P) / np.linalg.norm(P)
    assert error / 3 < model.error_estimate(F) < 3 * error


def test_a_basis_file_still_trains(tmp_path):
    equino_core.train(FOLDER / "basis.h5", read_study(FOLDER / "study.toml"), tmp_path / "m.h5")
    F = np.diag([1.02, 1, 1])
    new, old = (
        homogenize.load(file).stress(F) for file in (tmp_path / "m.h5", FOLDER / "model.h5")
    )
    assert np.allclose(new, old, atol=1e-2 * np.abs(old).max())
