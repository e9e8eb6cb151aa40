"""What a cell was made from, so that a later stage can refuse the files of another study.

A cell's `origin` is JSON, and travels from the cell file into solved, basis and model files:

    cell      the `[cell]` table as it was given
    defaults  the keys that had their default value, given or not
    sources   a digest of each file that was read, by its path from the one that `cell.file` names

The cell files of earlier releases have only the first entry.
"""

import hashlib
import json
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from rve_contracts.cell import Cell
from rve_contracts.composite import Composite
from rve_contracts.errors import InputError, blame
from rve_contracts.files.kinds import checksum
from rve_contracts.files.text import beside
from rve_contracts.study import Study, spelling

_BLOCK, _MOST_HASHED = 2**16, 2**28


def _digest(file: Path, names: Collection[str]) -> str:
    """Return the digest of a file, which is one of the sources with these `names`.

    If the sources have gigabytes, only evenly spaced blocks are read. The digest of a folder is
    that of the names of its slices.
    """
    if file.is_dir():
        endings = {Path(name).suffix for name in names} - {""}
        slices = sorted(each.name for each in file.glob("[!.]*") if each.suffix in endings)
        return checksum(json.dumps(slices).encode())
    size = file.stat().st_size
    digest, stride = hashlib.sha256(str(size).encode()), 1 + size * len(names) // _MOST_HASHED
    with file.open("rb") as stream:
        for start in range(0, size, stride * _BLOCK):
            stream.seek(start)
            digest.update(stream.read(_BLOCK))
    return digest.hexdigest()[:16]


def origin_details(
    study: Path, table: Mapping[str, Any], keys: Sequence[BaseModel], sources: Sequence[Path]
) -> dict[str, Any]:
    """Return the entries `defaults` and `sources` of a cell's origin.

    Args:
        study: the path of the study file.
        table: the table `[cell]` as it was given.
        keys: the checked groups of keys of that table.
        sources: the files and folders that were read.
    """
    defaults: dict[str, Any] = {}
    for group in keys:
        changed = group.model_dump(exclude_defaults=True)
        defaults |= {k: v for k, v in group.model_dump(mode="json").items() if k not in changed}
    named = beside(study, str(table.get("file")))
    files = {os.path.relpath(file, named): file for file in sources}
    digests = {name: _digest(file, files) for name, file in files.items()}
    return {"defaults": defaults, "sources": digests}


def _other_file(named: Path, was: str, digests: Mapping[str, str] | None) -> str | None:
    """Say how the file `named` differs from a cell's source, or return None if it does not.

    The content is compared with the `digests`. If the file or the digests are missing, the name is
    compared with the name that the source `was` known by.
    """
    if not digests or not named.exists():
        return None if was == named.name else f"it was read from {was}, not from {named.name}"
    for name, digest in digests.items():
        file = Path(os.path.normpath(named / name))
        if file.exists() and _digest(file, digests) != digest:
            return f"it was not read from {file} as that is now"
    return None


def _difference(study: Path, given: Mapping[str, Any], origin: Mapping[str, Any]) -> str | None:
    """Say how the table `[cell]` that is `given` differs from an `origin`, or return None."""
    tables = origin["cell"], json.loads(json.dumps(given, default=str))
    for key in sorted({*tables[0], *tables[1]}, key=lambda key: (key != "kind", key)):
        was, now = (table.get(key, origin.get("defaults", {}).get(key)) for table in tables)
        if key == "file" and was and now:
            old_name = beside(study, str(was)).name
            if cause := _other_file(beside(study, str(now)), old_name, origin.get("sources")):
                return cause
        elif was != now and not (key == "kind" and spelling(str(was)) == spelling(str(now))):
            was, now = (json.dumps(table[key]) if key in table else "left out" for table in tables)
            return f"cell.{key} was {was}, and is now {now}"
    return None


def check_cell(study: Study, cell: Cell, source: object) -> None:
    """Raise InputError if the cell in the file `source` was made from another `[cell]`.

    A study without that table accepts any cell.
    """
    origin = json.loads(cell.origin or "{}")
    if study.cell and origin.get("cell") and (cause := _difference(study.path, study.cell, origin)):
        raise InputError(
            f"{source}: was made from another [cell] than {study.path} has: {cause}. Run the "
            "stages again, from `rve-mesh build`, or give the study that it belongs to."
        )


def check_composite(study: Study, composite: Composite, source: object) -> None:
    """Raise InputError if the file `source` has another cell or other phases than the study."""
    check_cell(study, composite.cell, source)
    if (composite.family and composite.family.bounds) != (study.family and study.family.bounds):
        raise InputError(
            f"{source}: was made with other ranges of constants than {study.path} has. "
            "Run the stages again, from `equino-core sample`."
        )
    stored = {name: material.signature for name, material in composite.materials.items()}
    for name, material in study.materials.items():
        if stored.get(name) != material.signature:
            raise InputError(
                f"{source}: was made with another phases.{name} than {study.path} has. "
                "Run the stages again, from `rve-fem solve`."
            )
    if not study.phases:
        return
    with blame(f"{source}: does not fit {study.path}"):
        phase = study.phase_table.of_elements(composite.cell.layout, voids_removed=True)
    places = np.array([*map(list(composite.materials).index, study.materials), -1])
    if not np.array_equal(places[phase], composite.phase):
        raise InputError(
            f"{source}: its elements belong to other phases than in {study.path}. "
            "Run the stages again, from `rve-mesh build`."
        )
