"""The memory limit that Linux's control groups put on this process.

A container's limit lies at the root of the hierarchy that the container sees. The limit of a SLURM
job or a systemd unit lies on some group between the process's own group and the root, so every such
group is read.
"""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _own_groups(root: Path) -> dict[str, PurePosixPath]:
    """Return the process's control group, for each type of file system that shows one."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    return groups


def _limit_files(root: Path) -> Iterator[Path]:
    groups = _own_groups(root)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind not in groups:
            continue
        top, place = mount.split()[3:5]  # the group that is mounted, and where
        own = groups[kind]
        below = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
        for group in (below, *below.parents):
            yield root / place.lstrip("/") / group / _LIMIT_FILES[kind]


def memory_limit(root: Path = Path("/")) -> float:
    """Return the tightest limit in bytes, or infinity. `root` is the root of the file system."""
    values = (line for file in _limit_files(root) for line in _lines(file))
    return min((float(value) for value in values if value.isdecimal()), default=math.inf)
