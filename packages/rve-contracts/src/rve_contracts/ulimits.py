"""The limits that `ulimit -v` and `ulimit -d` put on the memory of each process, on Linux.

Both count what is reserved, and libraries and threads reserve much more than they use.
"""

import mmap
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Ulimit:
    """A limit on the memory of this process, in bytes.

    Attributes:
        command: the shell command that sets this limit.
        size: the limit.
        free: the part of the limit that this process has not yet reserved.
        usable: the resident memory to which the process can grow.
    """

    command: str
    size: int
    free: int
    usable: int


def tightest_ulimit() -> Ulimit | None:
    """Return the limit that leaves this process the least room, or None if there is no limit."""
    if sys.platform != "linux":
        return None
    import resource

    found = []
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_bytes().split()
        mapped, resident, of_files, _, _, data, _ = (int(n) * mmap.PAGESIZE for n in pages)
        for command, kind, taken, in_use in (
            ("ulimit -v", resource.RLIMIT_AS, mapped, resident),
            ("ulimit -d", resource.RLIMIT_DATA, data, resident - of_files),
        ):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                found.append(Ulimit(command, size, size - taken, size - max(taken - in_use, 0)))
    return min(found, key=lambda limit: limit.free, default=None)
