import errno
import signal

import h5py
import numpy as np
import pytest

from rve_contracts import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import check_output, exclusive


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
