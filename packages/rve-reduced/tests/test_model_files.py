"""What is read from a release's files, and written again, has the same content."""

import h5py
import numpy as np
import pytest

from rve_contracts import InputError
from rve_contracts.files import hdf5
from rve_contracts.solved import read_solved
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.family import StoredFamily, write_family
from rve_reduced.files.history import StoredHistoryBasis, StoredHistoryModel, write_history_model
from rve_reduced.files.model import NOT_SCORED, StoredModel, write_model
from rve_reduced.files.small_model import small_model
from rve_reduced.files.snapshots import columns_of, snapshot_fields
from rve_reduced.local_modes import HeldModes
from rve_reduced.region import UNBOUNDED_REGION
from tests.comparison import relative_error


def content(path, *groups):
    """The datasets and the attributes in some groups of a file, as lists."""
    found = {}

    def add(_, item):
        found.update({f"{item.name}@{key}": value for key, value in item.attrs.items()})
        if isinstance(item, h5py.Dataset):
            found[item.name] = item[()]

    with h5py.File(path) as file:
        for name in groups:
            add(name, file[name])
            file[name].visititems(add)
    return {name: np.asarray(value).tolist() for name, value in found.items()}


@pytest.mark.parametrize("study", ["elastic", "rubber"])
def test_a_modal_model_is_written_as_it_was_read(stored, tmp_path, study):
    old, new = StoredModel(stored / study / "model.h5"), tmp_path / "model.h5"
    record = hdf5.entries_of(old.training)
    write_model(new, stored / study / "basis.h5", old.nets, record, old.settings, "inputs")
    groups = (
        "nets/fluctuation",
        "nets/stress",
        "nets/energy",
        "nets/continuation",
        "check",
        "fields",
    )
    assert content(new, *groups) == content(old.path, *groups)
    assert StoredModel(new).warnings[-1] == NOT_SCORED


def test_an_elastic_family_is_written_as_it_was_read(stored, tmp_path):
    old, new = StoredFamily(stored / "elastic-family/model.h5"), tmp_path / "model.h5"
    parts = {
        "training_loads": old.training_loads,
        "error_samples": old.error_samples,
        "region": old.trained_region,
    }
    write_family(new, StoredBasis(old.path.with_name("basis.h5")), **parts, settings={}, inputs="")
    groups = "syllabus", "survey", "region", "sample", "check"
    assert content(new, *groups) == content(old.path, *groups)
    new.write_bytes(old.small())
    assert content(new, *groups) == content(old.path, *groups)
    assert StoredFamily(new).family.bounds == old.family.bounds


@pytest.mark.parametrize("study", ["plastic", "history-family"])
def test_a_reduced_cell_is_written_as_it_was_read(stored, tmp_path, study):
    old, new = StoredHistoryModel(stored / study / "model.h5"), tmp_path / "model.h5"
    basis = StoredHistoryBasis(old.path.with_name("basis.h5"))
    parts = {
        "tables": old.tables,
        "fit": old.fit,
        "modes": old.history_modes,
        "error_samples": old.error_samples,
    }
    write_history_model(new, basis, **parts, region=old.trained_region, settings={}, inputs="")
    groups = "reduced", "fit", "survey", "region"
    assert content(new, *groups, "modes", "scales") == content(old.path, *groups, "modes", "scales")
    new.write_bytes(old.small())
    assert content(new, *groups) == content(old.path, *groups)


def test_a_small_model_has_the_nets_and_no_fields(stored, tmp_path):
    whole, path = StoredModel(stored / "rubber/model.h5"), tmp_path / "small.h5"
    path.write_bytes(small_model(whole))
    groups = "nets/stress", "nets/energy", "nets/stiff_energy", "check"
    assert content(path, *groups) == content(whole.path, *groups)
    small = StoredModel(path)
    assert (small.phase_names, small.mixed) == (whole.phase_names, whole.mixed)
    with pytest.raises(InputError, match="is a small model"):
        _ = small.local_modes


def test_new_cuts_are_read_back_and_ask_for_new_scores(stored, tmp_path):
    (path := tmp_path / "model.h5").write_bytes((stored / "elastic/model.h5").read_bytes())
    StoredModel(path).set_scoring_warnings(["found by scoring"])
    assert StoredModel(path).warnings[-1] == "found by scoring"
    StoredModel(path).set_cuts(UNBOUNDED_REGION, 1.5)
    model = StoredModel(path)
    assert (model.clearance, model.warnings[-1]) == (1.5, NOT_SCORED)


@pytest.mark.parametrize("study", ["elastic", "rubber", "elastic-family"])
def test_the_snapshots_have_the_fields_of_the_solver(stored, study):
    solved = read_solved(stored / study / "snapshots.h5")
    states, points = np.flatnonzero(solved.converged)[::3], np.arange(0, 24, 2)
    stress = snapshot_fields(solved, columns_of(solved, states), points).stress(points)
    expected = np.stack([solved.fields(state)[1][points] for state in states], axis=-1)
    assert relative_error(stress, expected.reshape(stress.shape)) < 1e-9


@pytest.mark.parametrize("large", [False, True])
def test_modes_from_snapshots_agree_with_the_stored_sample(stored, monkeypatch, large):
    if large:
        monkeypatch.setattr("rve_contracts.cell.LARGE", 1)
        monkeypatch.setattr("rve_reduced.local_modes._PIECE", 20)
    basis = StoredBasis(stored / "image/basis.h5")
    sample, from_snapshots = basis.sample, StoredModel(stored / "image/model.h5").local_modes
    for modes in (from_snapshots, HeldModes(basis.quadrature, *from_snapshots.whole())):
        assert relative_error(modes.stress(sample.points).ravel(), sample.stress.ravel()) < 1e-7
        assert relative_error(modes.gradient(sample.points).ravel(), sample.gradient.ravel()) < 1e-7
