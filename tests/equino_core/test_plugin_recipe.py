"""A recipe from a plugin."""

from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import Field

import equino
from rve_contracts import InputError
from rve_contracts.plugins import Recipe, registry
from rve_contracts.settings import Settings
from rve_contracts.study import parse_study, read_study

STORED = Path(__file__).parents[2] / "tests/fixtures/version-1"


def study_with(**model):
    return replace(read_study(STORED / "study.toml"), model=parse_study({"model": model}).model)


def test_a_plugins_recipe_has_its_own_key_and_goes_through_a_run(tmp_path, monkeypatch):
    class Keys(Settings):
        width: int = Field(default=4, gt=0)

    paper = Recipe.named("paper", "")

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
