"""Nothing is lost when the disk is full, the folder is in use, or a scheduler goes away."""

import json
import resource
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import h5py
import numpy as np
import pytest

import homogenize
from rve_contracts.files.outputs import exclusive
from rve_fem import choose_backend


@contextmanager
def files_limited_to(size):
    """Writes beyond this size fail, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_after_a_full_disk_the_same_command_goes_on(default, tmp_path, command, no_report):
    shutil.copy(default.folder / "study.toml", tmp_path)
    choose_backend(
        "auto"
    )  # MPI cannot start under the limit, which holds for its shared memory too
    path = max(default.out.glob(".paths/*.h5"), key=lambda file: file.stat().st_size)
    files = [
        path,
        *(default.out / f"{name}.h5" for name in ("cell", "snapshots", "basis", "model")),
    ]
    for size in sorted(file.stat().st_size for file in files):
        with files_limited_to(size - 20_000):  # warnings add a little to a model
            message = command("equino run study.toml --out out", tmp_path, 2).stderr
        assert "could not be written (File too large)" in message.splitlines()[-1]
        assert not list(tmp_path.rglob("*.draft"))
    command("equino run study.toml --out out", tmp_path)
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert "snapshots" in metrics["reused"]
    assert metrics["seconds"]["snapshots"] > 0  # though no earlier run wrote its metrics
    resumed, whole = (homogenize.load(out / "model.h5") for out in (tmp_path / "out", default.out))
    assert np.array_equal(resumed.nets.stress.coefficients, whole.nets.stress.coefficients)


def test_a_second_run_in_the_folder_is_refused(tmp_path, write_study, command):
    write_study(tmp_path / "s.toml")
    with exclusive(tmp_path / ".lock", tmp_path):
        assert "another run is writing" in command("equino run s.toml --out .", tmp_path, 2).stderr


@pytest.mark.parametrize(
    ("name", "attributes", "words"),
    [
        ("report.html", None, "is not from a run"),
        ("test.h5", {}, "is not a solved file"),
        ("model.h5", {"format": "equino-model", "format_version": 99}, "has version 99"),
    ],
)
def test_files_of_others_are_not_replaced(tmp_path, write_study, command, name, attributes, words):
    write_study(tmp_path / "s.toml")
    (tmp_path / name).write_text("mine")
    if attributes is not None:
        with h5py.File(tmp_path / name, "w") as file:
            file.attrs.update(attributes)
    before = (tmp_path / name).read_bytes()
    assert f"{name}: {words}" in command("equino run s.toml --out .", tmp_path, 2).stderr
    assert (tmp_path / name).read_bytes() == before


def test_a_scheduler_that_is_lost_gets_one_message(tmp_path, write_study):
    pytest.importorskip("distributed")
    write_study(tmp_path / "s.toml", loads={"snapshot_paths": 400, "choice": "hypercube"})
    dask, quiet = [sys.executable, "-m", "dask"], {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    common = ["--host", "127.0.0.1", "--scheduler-file", "dask.json", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def wait_for(pattern):
        for _ in range(2400):
            if any(file.stat().st_size for file in tmp_path.glob(pattern)):
                return
            time.sleep(0.05)
        pytest.fail(f"there is no {pattern}")

    with ExitStack() as stack:

        def start(line, **options):
            process = stack.enter_context(subprocess.Popen(line, **options))
            stack.callback(process.kill)
            return process

        scheduler = start([*dask, "scheduler", "--port", "0", *common], **quiet)
        start([*dask, "worker", "--no-nanny", "--nthreads", "1", *common], **quiet)
        wait_for("dask.json")
        address = json.loads((tmp_path / "dask.json").read_text())["address"]
        line = [sys.executable, "-c", "from equino.cli import main; main()", "run", "s.toml"]
        line += ["--out", "out", "--scheduler", address]
        run = start(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        wait_for("out/.paths/[0-9a-f]*.h5")
        scheduler.kill()
        printed = run.communicate(timeout=120)[1]
    assert run.returncode == 3, printed
    assert "Traceback" not in printed, printed
    assert f"Error: {address}: the connection to the scheduler was lost" in printed.splitlines()[-1]
    assert list(tmp_path.glob("out/.paths/[0-9a-f]*.h5"))
