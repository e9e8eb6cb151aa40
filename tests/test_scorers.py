"""A plugin's recipe that writes its own kind of model, through a whole run."""

import json
from dataclasses import replace

import numpy as np
import pytest

import equino
import equino_core
import homogenize
from equino.scorers import scorer_of
from rve_contracts.files import hdf5
from rve_contracts.plugins import ModelKind, Recipe
from rve_contracts.registry import registry
from rve_contracts.solved import read_solved

STUDY = {
    "cell": {"kind": "laminate", "plane": True, "fraction": 0.5, "element_size": 0.5},
    "phases": {
        "matrix": {"law": "neo-hooke", "E": 1.0, "nu": 0.3},
        "fibre": {"law": "neo-hooke", "E": 3.0, "nu": 0.3},
    },
    "loads": {"snapshot_paths": 2, "test_paths": 2, "increments": 2, "choice": "hypercube"},
    "model": {"recipe": "linear"},
    "solver": {"workers": 1},
}


class Linear(homogenize.CellModel):
    """P = A : (F − I), with the cell's tangent at rest."""

    kind = "linear"

    def stress_and_tangent(self, F):
        F, A = self.checked(F), self.stored.read("tangent")
        return np.tensordot(F - np.eye(3), A, 2), np.broadcast_to(A, (*F.shape, 3, 3))


def write_basis(solved, settings, output):
    inputs = equino_core.basis_inputs(solved.identity, settings)
    with hdf5.create(output, "basis", {}, inputs) as file:
        file["tangent"] = solved.tangent_at_rest()


def fit(basis, settings, loading):
    def write(output):
        with hdf5.read(basis, "basis") as source, hdf5.create(output, "model", {}, "") as file:
            file.attrs["kind"], file["tangent"] = Linear.kind, source["tangent"][()]

    return write


@pytest.fixture
def run(tmp_path, write_study, command, monkeypatch):
    default = Recipe.named("default", "")
    recipe = replace(default, name="linear", write_basis=write_basis, fit=fit, adaptive=False)
    monkeypatch.setitem(registry().offers("recipes"), "linear", recipe)
    monkeypatch.setitem(registry().offers("model_kinds"), "linear", ModelKind("linear", Linear))

    def up_to(strain, code):
        loads = dict.fromkeys(("stretch", "volume"), (1 - strain, 1 + strain))
        write_study(tmp_path / "s.toml", STUDY, loads=loads)
        result = command("equino run s.toml -o out", tmp_path, code)
        metrics = json.loads((tmp_path / "out/metrics.json").read_text())
        return result, metrics, (tmp_path / "out/report.html").read_text("utf-8")

    return up_to


def test_a_kind_without_a_scorer_is_scored_by_its_mean_stress(run, tmp_path):
    result, metrics, page = run(1e-3, 0)
    model, test = equino.Result(tmp_path / "out", {}).model, read_solved(tmp_path / "out/test.h5")
    gaps = np.linalg.norm(model.stress(test.load) - test.mean_stress, axis=(1, 2)).reshape(2, 2)
    peaks = np.linalg.norm(test.mean_stress, axis=(1, 2)).reshape(2, 2).max(axis=1, keepdims=True)
    assert metrics["test"]["law_stress_worst"] == pytest.approx(100 * (gaps / peaks).max())
    assert metrics["verdict"]["grade"] == "care" and "Errors on 2 test paths" in result.stdout
    (warning,) = model.warnings
    assert "not searched for buckling" in warning and "not searched for buckling" in page
    assert "<td>Mean stress</td>" in page


def test_such_a_model_fails_the_run_if_it_is_wrong(run):
    result, metrics, _ = run(0.15, 3)
    assert metrics["verdict"]["grade"] == "poor" and "2 paths are not enough" in result.stderr


def test_states_at_which_such_a_model_fails_are_reported(run, monkeypatch):
    def failing_at_large_strain(self, F, state, dt):
        if (np.linalg.norm(F - np.eye(3), axis=(-2, -1)) > 1e-3).any():
            raise ArithmeticError
        return *self.stress_and_tangent(F), state

    monkeypatch.setattr(Linear, "step", failing_at_large_strain)
    result, metrics, _ = run(1e-3, 0)
    assert metrics["test"]["not_followed"] > 0 and "finds no equilibrium" in result.stdout


def test_a_scorer_adds_its_scores_and_its_section(run, tmp_path, monkeypatch):
    class OwnAssessment(equino.Assessment):
        template = tmp_path / "own.html"

        def add_scores(self, metrics):
            super().add_scores(metrics)
            metrics["model"]["numbers"] = self.model.stored.read("tangent").size

        def notes(self, metrics):
            return []

    OwnAssessment.template.write_text(
        '{% extends "report.html" %}'
        "{% block range %}<p>It has {{ metrics.model.numbers }} numbers.</p>{% endblock %}"
    )
    scorer = equino.Scorer("linear", OwnAssessment)
    monkeypatch.setitem(registry().offers("scorers"), "linear", scorer)
    _, metrics, page = run(1e-3, 0)
    assert metrics["verdict"]["grade"] == "good" and "It has 81 numbers." in page


def test_a_built_in_kind_never_falls_back_on_the_generic_scores(monkeypatch):
    monkeypatch.delitem(registry().offers("scorers"), "modal")
    with pytest.raises(homogenize.InputError, match="'modal', which no installed plugin provides"):
        scorer_of("modal")
