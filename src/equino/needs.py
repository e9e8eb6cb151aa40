"""The disk space that a whole run needs, which is known before anything is solved."""

import logging
from pathlib import Path

from equino.result import FILES
from rve_contracts.composite import Composite
from rve_contracts.images import path_bytes, sensitive_states
from rve_contracts.limits import GB, require_disk
from rve_contracts.study import Study

log = logging.getLogger(__name__)
_CURVE_STATES = 24  # that are solved for the curves of the datasheet


def disk_bytes(composite: Composite, study: Study) -> float:
    """Return the most bytes that the files of a run take at one time.

    A file is written beside the one that it replaces, so the snapshots count three times. While
    paths are solved, those three are the files of the paths, the last round and the next round.
    Later they are snapshots.h5, model.h5 and its successor.
    """
    loads, legs = study.loads, 6 if study.has_history else 1
    states = legs * loads.increments
    sensitive = loads.snapshot_paths * len(sensitive_states(composite, states))
    snapshots = path_bytes(composite, loads.snapshot_paths * states, sensitive + 2)
    return 3 * snapshots + path_bytes(composite, loads.test_paths * states + _CURVE_STATES, 4)


def check_run(composite: Composite, study: Study, folder: Path) -> None:
    """Raise InputError if the files of this run will not fit beside those that it has made."""
    needed = disk_bytes(composite, study)
    files = [*(folder / name for name in FILES), *(folder / ".paths").glob("*")]
    made = sum(file.stat().st_size for file in files if file.is_file())
    fix = "Free some, or lower loads.snapshot_paths, or take a coarser cell."
    require_disk(needed - made, folder, "this run", fix)
    if needed > GB:
        log.info("This run needs up to %.1f GB of disk.", needed / GB)
