"""Write the files of an export into a folder: all of them, or none if any is in the way."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rve_contracts.files.kinds import checksum
from rve_contracts.files.outputs import check_output, write_text
from rve_contracts.plugins import Exporter

_RECORD = ".equino-export.json"
"""The checksums of the files of exporters that have no `check`, whose formats are not known."""


def _recorded(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _RECORD).read_bytes()))
    return {}


def _check_and_record(files: Mapping[str, bytes], folder: Path) -> None:
    """Refuse to replace a file that no export wrote, and record the checksums of the new files.

    A file keeps its old checksum beside its new one, in case the export is interrupted.
    """
    record = _recorded(folder)
    for name, content in files.items():
        file, sums = folder / name, [checksum(content)]
        if file.is_file():
            sums.append(checksum(file.read_bytes()))
            known = sums[1] in (sums[0], *record.get(name, ()))
            cause = None if known else "is not from `homogenize export`, or was edited since"
            check_output(file, kind=lambda _: cause, fix="choose another folder")  # noqa: B023
        record[name] = sums
    write_text(folder / _RECORD, json.dumps(record))


def write_export(exporter: Exporter[Any], model: Any, folder: Path, source: Path) -> list[Path]:
    """Export a model that was read from `source`, and return the files. Raises InputError."""
    files = {
        name: content.encode("utf-8") if isinstance(content, str) else content
        for name, content in exporter.sources(model).items()
    }
    for name in files:
        check_output(folder / name, source)
        if exporter.check:
            exporter.check(folder / name)
    if not exporter.check:
        _check_and_record(files, folder)
    for name, content in files.items():
        write_text(folder / name, content)
    return [folder / name for name in files]
