"""The keys of the recipes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import equino_core
from rve_contracts import InputError
from rve_contracts.study import parse_study, read_study
from rve_reduced.files.model import StoredModel
from tests.comparison import relative_error

STORED = Path(__file__).parents[3] / "tests/fixtures/version-1"


def study_with(**model):
    return replace(read_study(STORED / "study.toml"), model=parse_study({"model": model}).model)


def test_writing_the_default_degree_changes_nothing(tmp_path):
    equino_core.train(STORED / "basis.h5", study_with(modes=10), tmp_path / "a.h5")
    equino_core.train(STORED / "basis.h5", study_with(modes=10, degree=7), tmp_path / "b.h5")
    left_out, written = (StoredModel(tmp_path / name).nets for name in ("a.h5", "b.h5"))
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
