"""From stored snapshots to a model, with and without PyTorch, against the answers of a release."""

import subprocess
import sys

import numpy as np
import pytest

import equino_core
from rve_contracts import InputError
from rve_contracts.plugins import Recipe
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study, read_study
from rve_mechanics.tensors import polar
from rve_reduced.files.family import StoredFamily
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.files.model import StoredModel
from tests.comparison import relative_error

RESIN = {"law": "von-mises", "E": 3000, "nu": 0.35, "yield_stress": 60}


def built(folder, output):
    """Build a model from snapshots. Return its file, the snapshots, and their longest path."""
    study, solved = read_study(folder / "study.toml"), read_solved(folder / "snapshots.h5")
    equino_core.write_basis(solved, study.model, output / "basis.h5")
    equino_core.train(output / "basis.h5", study, output / "model.h5")
    return output / "model.h5", solved, max(solved.reached(), key=len)


def answer(folder, name):
    with np.load(folder / "answers.npz") as answers:
        return answers[f"model/{name}"]


@pytest.mark.parametrize("name", ["elastic", "rubber"])
def test_stored_snapshots_give_the_stored_stress(stored, name, tmp_path):
    file, solved, rows = built(stored / name, tmp_path)
    model, (R, U) = StoredModel(file), polar(solved.load[rows])
    b = model.nets.stress(model.nets.strain(U))
    P = R @ np.einsum("ijp,np->nij", model.mean_stress_modes, b)
    assert relative_error(P, answer(stored / name, "stress")) < 1e-3


def test_stored_snapshots_give_the_stored_reduced_cell(stored, tmp_path):
    new = StoredHistoryModel(built(stored / "plastic", tmp_path)[0]).tables
    old = StoredHistoryModel(stored / "plastic/model.h5").tables
    assert relative_error(new.weights, old.weights) < 1e-3
    assert relative_error(np.abs(new.gradient), np.abs(old.gradient)) < 1e-3  # signs are arbitrary


def test_a_member_of_the_stored_family(stored):
    folder = stored / "elastic-family"
    family, solved = StoredFamily(folder / "model.h5"), read_solved(folder / "snapshots.h5")
    laws = family.laws_of(family.family.materials([10 / 3]))
    member = Recipe.named("default", "recipe").train_members(family).member(laws)
    F = solved.load[max(solved.reached(), key=len)]
    found = member.solve(F, tangent=True)
    assert relative_error(found.P.reshape(F.shape), answer(folder, "stress")) < 1e-6

    dF = 1e-5 * np.random.default_rng(0).normal(size=F.shape)
    change = member.solve(F + dF, False).P - member.solve(F - dF, False).P
    assert relative_error(change / 2, np.einsum("nij,nj->ni", found.A, dF.reshape(-1, 9))) < 1e-5
    assert not member.has_law


def test_the_cell_of_a_fit_follows_changes_of_the_load_and_of_a_constant(stored):
    folder = stored / "elastic-family"
    family, F = StoredFamily(folder / "model.h5"), read_solved(folder / "snapshots.h5").load[:4]
    training = Recipe.named("default", "recipe").train_members(family)

    def stress(modulus):
        laws = family.laws_of(family.family.materials([modulus]))
        return training.member(laws).solve(F, False).P

    cell = training.subject(family.family, True)
    cell.take([4.0])
    cell.respond(np.eye(3) + 0.9 * (F - np.eye(3)))
    assert relative_error(cell.respond(F)[0], stress(4.0)) < 1e-3  # from the minima before
    assert relative_error(cell.changes([[4.001]])[..., 0], stress(4.001) - stress(4.0)) < 0.02


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"model": {"recipe": "paper"}}, "model.recipe 'paper' needs PyTorch"),
        ({"model": {"modes": 10, "points": 20}, "phases": {"a": RESIN}}, "model.points is 20"),
    ],
)
def test_what_needs_torch_is_refused_before_any_work(tables, words, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    study = parse_study(tables)
    with pytest.raises(InputError, match=f"{words}.* extra `torch`"):
        equino_core.check_study(study)
    with pytest.raises(InputError, match=f"{words}.* extra `torch`"):
        equino_core.train(tmp_path / "never-read.h5", study, tmp_path / "model.h5")


WITHOUT_TORCH = """
import sys

class NoTorch:  # SciPy cannot cope with None in sys.modules
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoTorch())
from rve_contracts.plugins import Recipe
from rve_reduced.files.family import StoredFamily

family = StoredFamily(f"{sys.argv[1]}/elastic-family/model.h5")
member = Recipe.named("default", "recipe").train_members(family).member(family.laws)
assert not [name for name in sys.modules if name.startswith(("equino_core.fits", "romkit"))]
assert member.nets.energy.degree == 3

import equino_core
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study

for name in "elastic", "plastic", "elastic-family":
    study = read_study(f"{sys.argv[1]}/{name}/study.toml")
    equino_core.check_study(study)
    equino_core.write_basis(read_solved(f"{sys.argv[1]}/{name}/snapshots.h5"), study.model, "b.h5")
    equino_core.train("b.h5", study, f"{name}.h5")
"""


def test_the_default_settings_and_families_need_no_torch(stored, tmp_path):
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH, stored], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("*.h5"))) == 4
