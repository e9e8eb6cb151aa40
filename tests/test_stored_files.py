"""Files that a release wrote open whole, and give the answers that they gave then.

The archive has the formats cell 2, path 2, solved 6, basis 7 and model 7, for each kind of study.
Never write it again. `test_released.py` has version 1 of every format.
"""

import numpy as np
import pytest

import equino_core
import homogenize
from rve_contracts.solved import read_path, read_solved
from rve_contracts.study import read_study
from tests.comparison import relative_error
from tests.stored_answers import answers, model_answers

STUDIES = (
    "elastic", "buckling", "rubber", "image", "plastic", "viscous", "foam", "elastic-family",
    "history-family",
)  # fmt: skip


def tolerance(study, key):
    """Round-off, or the tolerance of the iteration that gives the answer."""
    if study == "elastic-family" and key.startswith(("model", "small")):
        return 1e-3  # a member is trained when it is used
    if key.endswith(("estimate", "field_P")):
        return 1e-4  # differences of stresses, from modes in single precision
    return 1e-5 if study in ("plastic", "viscous", "foam", "history-family") else 1e-10


@pytest.mark.parametrize("study", STUDIES)
def test_files_give_the_answers_of_their_release(stored, study):
    found = answers(stored / study)
    with np.load(stored / study / "answers.npz") as expected:
        assert set(found) == set(expected)
        for key, values in expected.items():
            if study == "elastic-family" and "law_" in key:  # a member's law is fitted anew
                modal = expected["model/stress"]
                assert relative_error(found["model/law_stress"], modal) < 1.5 * relative_error(
                    expected["model/law_stress"], modal
                )
                continue
            assert relative_error(found[key], values) < tolerance(study, key), key


def test_a_path_file_keeps_its_onset(stored):
    path, solved = (
        read_path(stored / "buckling/path.h5"),
        read_solved(stored / "buckling/snapshots.h5"),
    )
    assert "buckles" in path.failure
    assert np.array_equal(path.onset.stretch, solved.onsets()[0].stretch)


@pytest.mark.parametrize("study", ["elastic", "rubber", "image", "plastic", "elastic-family"])
def test_a_basis_file_trains_to_its_stored_model(stored, study, tmp_path):
    folder = stored / study
    equino_core.train(folder / "basis.h5", read_study(folder / "study.toml"), tmp_path / "new.h5")
    found = model_answers(tmp_path / "new.h5", read_solved(folder / "snapshots.h5"))
    with np.load(folder / "answers.npz") as expected:
        assert relative_error(found["stress"], expected["model/stress"]) < 1e-3
    assert homogenize.load(tmp_path / "new.h5").kind == homogenize.load(folder / "model.h5").kind
