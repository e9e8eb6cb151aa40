"""A run that is killed, and one whose workers are."""

import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from equino_core.sampling import Sampler
from rve_contracts.solved import read_solved
from rve_contracts.study import LoadSettings
from rve_contracts.tables import LoadTable, write_table
from rve_fem import solve_table
from rve_fem.workers import Workers

TABLE = LoadTable.of_paths(Sampler(LoadSettings(test_paths=10)).tests())


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it did not happen")


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def undisturbed(composite, small, tmp_path_factory):
    return solve_table(composite(small["cell"]), TABLE, tmp_path_factory.mktemp("whole") / "s.h5")


def test_after_a_kill_the_same_command_goes_on(undisturbed, tmp_path, write_study, command):
    write_study(tmp_path / "s.toml", solver={"workers": 2})
    write_table(tmp_path / "l.csv", TABLE.header, TABLE.columns)
    command("rve-mesh build s.toml -o c.h5", tmp_path)
    line = "solve s.toml --cell c.h5 --loads l.csv -o s.h5"
    start = [sys.executable, "-c", "from rve_fem.cli import main; main()", *line.split()]
    process = psutil.Popen(start, cwd=tmp_path, stderr=subprocess.DEVNULL)
    wait_for(lambda: list(tmp_path.glob(".s.h5.paths/[0-9a-f]*.h5")))
    workers = process.children(recursive=True)
    process.kill()
    process.wait()
    wait_for(lambda: all(map(gone, workers)))
    assert not (tmp_path / "s.h5").exists()
    assert "10 to solve" not in command(f"rve-fem {line}", tmp_path).stderr
    assert np.array_equal(read_solved(tmp_path / "s.h5").mean_tangent, undisturbed.mean_tangent)


def test_a_cluster_that_loses_a_worker_gives_the_local_result(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        Workers(cluster.scheduler_address) as workers,
    ):
        victim = psutil.Process(cluster.workers[0].pid)

        def kill_on_the_way():
            wait_for(lambda: list(tmp_path.glob(".s.h5.paths/[0-9a-f]*.h5")))
            victim.kill()

        threading.Thread(target=kill_on_the_way).start()
        solved = solve_table(undisturbed.composite, TABLE, tmp_path / "s.h5", workers=workers)
        assert gone(victim)
    assert np.array_equal(solved.mean_tangent, undisturbed.mean_tangent)
