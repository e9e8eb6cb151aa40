"""Work that cannot fit is refused before it starts, and a `ulimit` ends in one message."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

import homogenize
from rve_contracts import InputError, cgroups
from rve_contracts.tables import LOAD_COLUMNS

STORED = Path(__file__).parent / "fixtures/version-1"
STUDY = tomllib.loads((STORED / "study.toml").read_text())
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
SCRIPT = """
import os, sys, time, click
from rve_contracts.frontend.commands import Command
click.command(cls=Command)(lambda: exec(os.environ["BODY"]))()
"""


@pytest.fixture
def desk(tmp_path):
    return shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("options", ["--cycles 10000 --steps 100000", "--to 1e9"])
def test_a_test_of_too_many_steps_is_refused(desk, command, options):
    message = command(f"homogenize curve model.h5 {options} -o a.csv", desk, 2).stderr
    assert "the limit is 5,000,000" in message
    assert not list(desk.glob("a.*"))


@pytest.mark.parametrize("keys", [{}, {"hold": 1.0}, {"cycles": 3}, {"cycles": 2, "hold": 1.0}])
def test_a_programme_knows_its_length_without_its_schedule(keys):
    programme = homogenize.Programme(steps=3, **keys)
    assert programme.rows * programme.substeps + 1 == len(programme.schedule()[0])
    with pytest.raises(InputError, match="the limit is"):
        homogenize.Programme(steps=10**12, **keys)


@pytest.mark.parametrize(
    ("line", "changes", "words"),
    [
        ("equino-core sample s.toml --test", {"loads": {"test_paths": 10_000}}, "loads.test_paths"),
        ("equino-core sample s.toml", {"loads": {"snapshot_paths": 1000}}, "loads.snapshot_paths"),
        (
            "equino run s.toml -o out",
            {"model": {"unsupervised_paths": 10**5}},
            "unsupervised_paths",
        ),
        (
            "equino run s.toml -o out",
            {"model": {"recipe": "paper", "layers": [10**5] * 2, "degree": None}},
            "model.layers",
        ),
        ("homogenize curve model.h5 --cycles 2000 --to 1.01", {}, "80,000 states"),
    ],
)
def test_sizes_beyond_the_memory_are_refused(
    desk, write_study, command, monkeypatch, line, changes, words
):
    limit = 5e8 if "equino run" in line else 5e7  # a run first checks that its image fits
    monkeypatch.setattr(cgroups, "memory_limit", lambda: limit)
    loads = changes.get("loads", {}) | {"increments": 100}
    write_study(desk / "s.toml", STUDY, **changes | {"loads": loads})
    message = command(line, desk, 2).stderr.splitlines()[-1]
    assert words in message and "GB of memory" in message


def test_fields_that_would_fill_the_disk_are_refused(desk, command, monkeypatch):
    (desk / "l.csv").write_text(",".join(LOAD_COLUMNS) + "\n1,0,0,0,1,0,0,0,1" * 100)
    usage = shutil.disk_usage(desk)._replace(free=10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "GB of disk" in command("homogenize fields model.h5 l.csv -o a.pvd", desk, 2).stderr
    assert not list(desk.glob("a*"))


def under_limit(limit, body):
    """Start a command that runs these statements under `ulimit`."""
    line = ["sh", "-c", f'ulimit -c 0; ulimit {limit}; exec "$0" -c "$1"', sys.executable, SCRIPT]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(line, env=os.environ | {"BODY": body}, **pipes)


@on_linux
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_ulimit_leaves_as_much_memory_as_can_be_allocated(flag):
    body = """
import mmap, psutil
from rve_contracts import limits
reserved = mmap.mmap(-1, 10**9, mmap.MAP_PRIVATE)
room = int(limits.memory()) - psutil.Process().memory_info().rss
mmap.mmap(-1, room - 10**8, mmap.MAP_PRIVATE).close()
try:
    mmap.mmap(-1, room + 10**8, mmap.MAP_PRIVATE)
except OSError:
    limits.require(2.5e9, "this", "")
"""
    process = under_limit(f"{flag} 3000000", body)
    assert f"and `ulimit {flag}` leaves" in process.communicate()[1]
    assert process.returncode == 2


@on_linux
@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ("bytes(10**10)", 2, "Error: out of memory. `ulimit -v` allows 0.20 GB"),
        ("import numpy, scipy.linalg, h5py, torch", 2, "out of memory"),
        ("os.abort()", 2, "Error: a library crashed, most likely out of memory"),
        ("os._exit(1)", 2, "Error: a library crashed"),
        ("open('/absent/a.csv')", 2, "Error: /absent/a.csv: No such file"),
        ("print('done', file=sys.stderr); sys.exit(3)", 3, "done"),
    ],
)
def test_under_a_ulimit_every_end_is_one_message(body, code, words):
    process = under_limit("-v 200000", body)
    printed = process.communicate()[1]
    assert process.returncode == code
    assert words in printed.splitlines()[-1] and "Traceback" not in printed


@on_linux
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (15, 143), (9, -9)])
def test_under_a_ulimit_a_signal_ends_the_work(number, code):
    # A shell starts its background jobs deaf to Ctrl-C.
    body = "import signal; signal.signal(2, signal.default_int_handler)"
    process = under_limit("-v 3000000", f"{body}; print(flush=True); time.sleep(600)")
    process.stdout.readline()
    assert psutil.Process(process.pid).children()
    process.send_signal(number)
    process.communicate(timeout=60)  # which waits for the child too, since it holds the pipes
    assert process.returncode == code
