import errno
import signal
from dataclasses import dataclass

import h5py
import numpy as np
import pytest

from rve_contracts import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import RUN_NOTES, check_output, exclusive


@pytest.fixture
def file(tmp_path):
    with hdf5.create(tmp_path / "a.h5", "cell", {}, "first") as created:
        hdf5.put(created, "x", np.arange(50_000.0))
    return tmp_path / "a.h5"


def read(path, kind="cell"):
    with hdf5.read(path, kind) as opened:
        return opened["x"][()]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt, KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(file, failure, raised):
    with pytest.raises(raised), hdf5.create(file, "cell", {}, "second"):
        raise failure
    assert hdf5.is_current(file, "cell", "first")
    assert list(file.parent.iterdir()) == [file]


def test_an_interrupt_waits_for_hdf5_and_then_stops_the_write(file):
    before, went_on = signal.signal(signal.SIGINT, signal.default_int_handler), False
    with pytest.raises(KeyboardInterrupt), hdf5.create(file, "cell", {}, "second"):
        signal.raise_signal(signal.SIGINT)
        went_on = True
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert went_on
    assert hdf5.is_current(file, "cell", "first")


def test_a_file_that_the_user_has_open_is_not_called_damaged(file):
    with h5py.File(file) as theirs:
        assert np.array_equal(read(file), theirs["x"])


def test_damage_is_found(file):
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"\x55" * 8 + whole[middle + 8 :]):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match=r"a\.h5: is truncated, damaged"):
            read(file)


def test_other_kinds_and_newer_versions_are_refused_by_name(file):
    with pytest.raises(InputError, match="format 'equino-cell', but a model file is needed"):
        read(file, "model")
    with h5py.File(file, "r+") as opened:
        opened.attrs["format_version"] = 99
    with pytest.raises(InputError, match="version 99 of the format 'equino-cell'"):
        read(file)


def test_an_input_is_no_output_even_through_a_link(file):
    (link := file.with_name("link.h5")).symlink_to(file)
    with pytest.raises(InputError, match="is an input"):
        check_output(link, file)


def test_a_lock_is_exclusive(tmp_path):
    lock = tmp_path / "lock"
    with exclusive(lock, tmp_path), pytest.raises(InputError, match="another run"):
        exclusive(lock, tmp_path).__enter__()


@dataclass
class Record:
    name: str
    values: np.ndarray
    scale: float
    degree: int
    spare: np.ndarray | None = None


def test_a_dataclass_is_stored_and_restored(tmp_path):
    entries = {"a": Record("mine", np.eye(2), 0.5, 3), "b": {"@degree": 4, "scale": 2.0}}
    with hdf5.create(tmp_path / "a.h5", "cell", {}, "") as file:
        hdf5.store(file, entries)
    with hdf5.read(tmp_path / "a.h5", "cell") as file:
        assert (list(file["a"]), list(file["a"].attrs)) == (["degree", "scale", "values"], ["name"])
        a = hdf5.restore(Record, file["a"])
        b = hdf5.restore(Record, file["b"], name="given", values=None, scale=1.0)
    assert (a.name, a.values.tolist(), a.spare) == ("mine", [[1, 0], [0, 1]], None)
    assert (type(a.scale), type(a.degree)) == (float, int)
    assert b == Record("given", None, 1.0, 4)
    with pytest.raises(InputError, match="damaged"), hdf5.read(tmp_path / "a.h5", "cell") as file:
        hdf5.restore(Record, file["b"])


def test_only_the_solved_files_of_a_run_are_reserved(tmp_path):
    hdf5.check_outside_run(tmp_path / "test.h5")
    (tmp_path / RUN_NOTES).touch()
    hdf5.check_outside_run(tmp_path / "mine.h5")
    with pytest.raises(InputError, match="belongs to the model"):
        hdf5.check_outside_run(tmp_path / "test.h5")
