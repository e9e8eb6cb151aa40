"""Write the files of an export into a folder: all of them, or none if any is in the way."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rve_contracts.files.kinds import checksum, matching, unedited
from rve_contracts.files.outputs import StrPath, check_output, write_text
from rve_contracts.plugins import Exporter

_BEGINNINGS = (
    rb"(?:(?://|C) [^\n]*\n)*(/\*|C    ) A [\w /]+, written by\s+(C +)?EquiNO",  # after warnings
    rb"#!/bin/sh\s+# Builds the library that CalculiX loads\. Then, in this folder",
    rb"\*\* One element of the material, in simple shear\. Every point must show",
)
_SOURCE = unedited(matching("from `homogenize export`", b"|".join(_BEGINNINGS)))
_RECORD = ".equino-export.json"
"""The checksums of the files of exporters that have no `check`, whose formats are not known."""


def check_source(output: StrPath) -> None:
    """Raise InputError for a file in the way that is not an export, or has been edited."""
    check_output(output, kind=_SOURCE, fix="choose another folder")


def _recorded(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _RECORD).read_bytes()))
    return {}


def _check_and_record(files: Mapping[str, bytes], folder: Path) -> None:
    """A file keeps its old checksum beside its new one, in case the export is interrupted."""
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
