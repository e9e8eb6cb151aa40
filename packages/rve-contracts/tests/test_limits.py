"""The memory that a process may use, on made-up file systems."""

import math

import pytest

from rve_contracts import InputError, cgroups, limits

V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = "35 25 0:31 {} /sys/fs/cgroup/memory rw shared:15 - cgroup cgroup rw,memory\n"
JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "limit"),
    [
        pytest.param(
            f"0::/{JOB}/step_0/user/task_0",
            V2,
            {
                f"{JOB}/memory.max": 4e9,
                f"{JOB}/step_0/user/task_0/memory.max": "max",
                "system.slice/memory.max": 9e9,
                f"{JOB}0/memory.max": 1e9,
            },
            4e9,
            id="a SLURM job",
        ),
        pytest.param(
            "4:cpu,cpuacct:/other\n3:memory:/slurm/uid_1/job_7/step_0\n0::/",
            V1.format("/"),
            {
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 4e9,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
            },
            4e9,
            id="a SLURM job on version 1",
        ),
        pytest.param("0::/", V2, {"memory.max": 2e9}, 2e9, id="a container"),
        pytest.param(
            "3:memory:/docker/abc",
            V1.format("/docker/abc"),
            {"memory/memory.limit_in_bytes": 2e9},
            2e9,
            id="a container on version 1",
        ),
        pytest.param("0::/user.slice", V2, {"user.slice/memory.max": "max"}, math.inf, id="none"),
    ],
)
def test_the_tightest_limit_above_the_process_counts(tmp_path, groups, mounts, files, limit):
    texts = {f"sys/fs/cgroup/{name}": v if v == "max" else int(v) for name, v in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cgroups.memory_limit(tmp_path) == limit


def test_a_system_without_control_groups_has_no_limit(tmp_path):
    assert cgroups.memory_limit(tmp_path) == math.inf


def test_work_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limit", lambda: 1e9)
    with pytest.raises(InputError, match=r"about 1\.4 GB .* has 1\.0 GB"):
        limits.require(1.4e9, "this", "")
