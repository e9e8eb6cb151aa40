"""Keep a run's folder sound: its files fit on the disk, belong together and replace no others."""

import json
import logging
from pathlib import Path

from equino.result import FILE_KINDS, FILES
from rve_contracts.composite import Composite
from rve_contracts.files import hdf5
from rve_contracts.files.kinds import OutputKind, matching
from rve_contracts.files.outputs import RUN_NOTES, check_output, make_folder
from rve_contracts.images import path_bytes, sensitive_states
from rve_contracts.limits import GB, require_disk
from rve_contracts.study import Study

log = logging.getLogger(__name__)
PREVIOUS_MODEL = Path(".previous/model.h5")
_CURVE_STATES = 24  # that are solved for the curves of the datasheet
_SCORES = ("metrics.json", "report.html")
_MADE_FROM = {
    "snapshots.h5": (*_SCORES, "model.h5", "basis.h5"),
    "basis.h5": (*_SCORES, "model.h5"),
    "model.h5": _SCORES,
    "test.h5": _SCORES,
}
"""The files that are made from each file, the latest first."""


def page_kind(description: str, title: str) -> OutputKind:
    """Return the kind of output that a report is, if its title begins with `title`."""
    head = rb'<!doctype html>.{,300}<link rel="icon" href="data:,">\s+<title>'
    return matching(description, head + title.encode())


_TEXT_KINDS = {
    "metrics.json": matching("from a run", rb'\{.*"seconds": \{.*"reused": \['),
    "report.html": page_kind("from a run", "Material datasheet: "),
}


def _is_damaged(file: Path) -> bool:
    """Whether a result exists and is not empty, but does not open."""
    if not file.is_file() or not file.stat().st_size or file.suffix == ".html":
        return False
    if file.name in FILE_KINDS:
        return hdf5.kind_of(file) is None
    try:
        json.loads(file.read_bytes())
    except ValueError:
        return True
    return False


def check_folder(folder: Path, inputs: list[Path]) -> None:
    """Raise InputError if a run would replace a file that is not an earlier result.

    In the folder of an earlier run, a file that does not open is renamed, and so is made again.
    """
    files = [folder / name for name in (*FILE_KINDS, *_TEXT_KINDS)]
    has_run = (folder / ".paths").is_dir() or (folder / RUN_NOTES).is_file()
    damaged = [file for file in files if has_run and _is_damaged(file)]
    for file in files:
        if file in damaged:
            check_output(file, *inputs)
        elif file.name in FILE_KINDS:
            hdf5.check_replaceable(file, FILE_KINDS[file.name], *inputs)
        else:
            check_output(file, *inputs, kind=_TEXT_KINDS[file.name])
    for file in damaged:
        kept = file.replace(file.with_name(f"{file.name}.damaged"))
        log.warning("%s is damaged, and will be made again. It is kept as %s.", file, kept)


def remove_made_from(file: Path) -> None:
    """Remove the results that were made from a file, just before that file changes.

    A run that is killed then never leaves an old result beside a new one. The model waits in
    `PREVIOUS_MODEL` until there is a new one.
    """
    for result in (file.with_name(name) for name in _MADE_FROM[file.name]):
        if result.name == "model.h5" and result.is_file():
            make_folder((kept := file.parent / PREVIOUS_MODEL).parent)
            result.replace(kept)
            log.info("The earlier model is kept as %s until the new one is written.", kept)
        result.unlink(missing_ok=True)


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


def check_disk(composite: Composite, study: Study, folder: Path) -> None:
    """Raise InputError if the files of this run will not fit beside those that it has made."""
    needed = disk_bytes(composite, study)
    files = [*(folder / name for name in FILES), *(folder / ".paths").glob("*")]
    made = sum(file.stat().st_size for file in files if file.is_file())
    fix = "Free some, or lower loads.snapshot_paths, or take a coarser cell."
    require_disk(needed - made, folder, "this run", fix)
    if needed > GB:
        log.info("This run needs up to %.1f GB of disk.", needed / GB)
