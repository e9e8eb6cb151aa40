"""Keep the folder of a run sound: it loses no file of the user's, and its files belong together."""

import json
import logging
from pathlib import Path

from equino.result import FILE_KINDS
from rve_contracts.files import hdf5
from rve_contracts.files.kinds import OutputKind, matching
from rve_contracts.files.outputs import check_output, make_folder

log = logging.getLogger(__name__)
PREVIOUS_MODEL = Path(".previous/model.h5")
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
    has_run = (folder / ".paths").is_dir() or (folder / ".seconds.json").is_file()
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
