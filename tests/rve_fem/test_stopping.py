"""Nothing is lost when the solver is stopped, or loses a worker or its scheduler."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from rve_contracts.errors import ConvergenceError
from rve_contracts.solved import read_solved
from rve_contracts.tables import LoadTable, write_table
from rve_fem.running.batch import solve_table
from rve_fem.running.workers import Workers

ENDS = np.random.default_rng(0).uniform(-0.12, 0.12, (10, 1, 3, 3))
TABLE = LoadTable.of_paths(np.eye(3) + ENDS * [[[0.5]], [[1.0]]])

SOLVE = "solve s.toml --cell c.h5 --loads l.csv -o s.h5"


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


@pytest.fixture
def under_way(tmp_path, write_study, command):
    """The solver's command in a process group of its own, with its first path finished."""
    write_study(tmp_path / "s.toml", solver={"workers": 2})
    write_table(tmp_path / "l.csv", TABLE.header, TABLE.columns)
    command("rve-mesh build s.toml -o c.h5", tmp_path)
    # A shell starts its background jobs deaf to Ctrl-C.
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from rve_fem.cli import main; main()"
    )
    with psutil.Popen(
        [sys.executable, "-c", start, *SOLVE.split()],
        cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True,
    ) as process:  # fmt: skip
        wait_for(lambda: list(tmp_path.glob(".s.h5.paths/[0-9a-f]*.h5")))
        yield process


@pytest.mark.parametrize("how", ["Ctrl-C", "kill -9"])
def test_after_a_stop_the_same_command_goes_on(undisturbed, under_way, tmp_path, command, how):
    workers = under_way.children(recursive=True)
    if how == "Ctrl-C":
        os.killpg(under_way.pid, signal.SIGINT)
        printed = under_way.communicate()[1]
        assert (under_way.returncode, "Traceback" in printed) == (130, False), printed
    else:
        under_way.kill()
    wait_for(lambda: all(map(gone, workers)))
    assert not (tmp_path / "s.h5").exists()
    assert "10 to solve" not in command(f"rve-fem {SOLVE}", tmp_path).stderr
    assert np.array_equal(read_solved(tmp_path / "s.h5").mean_tangent, undisturbed.mean_tangent)


def test_a_killed_worker_takes_no_path_with_it(undisturbed, under_way, tmp_path):
    max(under_way.children(), key=lambda child: child.memory_info().rss).kill()
    assert "going on with a new one" in under_way.communicate()[1]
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


def test_a_run_says_that_it_waits_when_every_worker_is_gone(undisturbed, tmp_path, caplog):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1"}
    caplog.set_level("INFO", "rve_fem")
    with (
        distributed.LocalCluster(protocol="tcp://", dashboard_address=None, **options) as cluster,
        distributed.Client(cluster) as client,
    ):

        def remove_and_restore():
            try:
                wait_for(lambda: list(tmp_path.glob(".s.h5.paths/[0-9a-f]*.h5")))
                cluster.scale(0)
                wait_for(lambda: "no workers, so the run is waiting" in caplog.text)
            finally:
                cluster.scale(1)

        threading.Thread(target=remove_and_restore).start()
        solved = solve_table(
            undisturbed.composite, TABLE, tmp_path / "s.h5", workers=Workers(client)
        )
    assert caplog.text.count("the run is waiting") == 1
    assert np.array_equal(solved.mean_tangent, undisturbed.mean_tangent)


def test_a_scheduler_that_is_lost_between_two_tables_is_reported(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=3) as client,
    ):
        cluster.close()
        wait_for(lambda: client.status != "running")
        with pytest.raises(ConvergenceError, match="connection to the scheduler was lost"):
            solve_table(undisturbed.composite, TABLE, tmp_path / "s.h5", workers=Workers(client))
