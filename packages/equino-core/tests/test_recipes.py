"""The keys of the recipes, and a recipe from a plugin."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

import equino_core
import homogenize
from rve_contracts import InputError
from rve_contracts.plugins import registry
from rve_contracts.settings import Settings
from rve_contracts.study import parse_study, read_study
from tests.comparison import relative_error

STORED = Path(__file__).parents[3] / "tests/fixtures/version-1"


def study_with(**model):
    return replace(read_study(STORED / "study.toml"), model=parse_study({"model": model}).model)


def test_writing_the_default_degree_changes_nothing(tmp_path):
    equino_core.train(STORED / "basis.h5", study_with(modes=10), tmp_path / "a.h5")
    equino_core.train(STORED / "basis.h5", study_with(modes=10, degree=7), tmp_path / "b.h5")
    left_out, written = (homogenize.load(tmp_path / name).nets for name in ("a.h5", "b.h5"))
    assert written.energy.degree == left_out.energy.degree == 7
    strain = np.random.default_rng(0).uniform(-0.01, 0.01, (20, 6))
    assert relative_error(written.energy(strain), left_out.energy(strain)) < 1e-8


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"degree": 9}, "model.degree is 9; it must be at most 8"),
        ({"degree": True}, "not true or false"),
        ({"degre": 3}, "model.degre is not a known key. Did you mean 'degree'"),
        ({"mode": 3}, "Did you mean 'modes'"),
        ({"recipe": "papr"}, "Did you mean 'paper'"),
        ({"recipe": "paper", "degree": 3}, "degree has no meaning in the recipe 'paper'"),
        ({"recipe": "paper", "tolerance": 0.1}, "tolerance has no meaning in the recipe 'paper'"),
        ({"recipe": "paper", "layers": []}, "model.layers is"),
    ],
)
def test_a_bad_key_of_a_recipe(model, words):
    with pytest.raises(InputError, match=words):
        parse_study({"model": model})


def test_a_plugins_recipe_has_its_own_key_and_goes_through_a_run(tmp_path, monkeypatch):
    import equino

    class Keys(Settings):
        width: int = Field(default=4, gt=0)

    paper = registry().find("recipes", "paper", "")

    def fit(basis, settings, loading):
        own = {"layers": [settings.own_keys(Keys).width], "adam_steps": 1, "lbfgs_steps": 1}
        return paper.fit(basis, settings.model_copy(update=own | {"width": None}), loading)

    recipe = replace(paper, name="narrow", parameters=Keys, fit=fit, advice="Widen it.")
    monkeypatch.setitem(registry().offers("recipes"), "narrow", recipe)
    with pytest.raises(InputError, match="width has no meaning in the recipe 'default'"):
        study_with(width=3)
    result = equino.run(study_with(recipe="narrow", width=3, unsupervised_paths=9), tmp_path)
    assert result.model.recipe == result.metrics["model"]["recipe"] == "narrow"
    assert result.model.nets.stress.weights[0].shape == (6, 3)
    assert any("Widen it." in note for note in result.metrics["notes"])
