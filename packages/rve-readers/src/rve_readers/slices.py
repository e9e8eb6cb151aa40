"""A folder with one picture for each slice of a scan."""

import re
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rve_contracts.errors import InputError, blame, listed
from rve_mesh.readers import foreign
from rve_mesh.readers.image import Image
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import by_planes
from rve_mesh.remarks import note, warn
from rve_readers.pictures import read as read_picture
from rve_readers.spacing import with_edges
from rve_readers.tiff import read as read_tiff

_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".bmp": "BMP"}
_PREVIEWS = 3
"""The largest number of numbered pictures that may be previews, and not a second series."""
_FEW = 0.1
"""Pictures of another size may be previews up to this share of the number of slices."""
_WHOLE, _DECIMAL = r"-?\d+", r"-?\d+(?:\.\d+)?"


def _slice(file: Path) -> Image:
    """One picture, whose pixels are not read yet. Raises InputError."""
    with blame(file.name):
        try:
            is_tiff = _KINDS[file.suffix.lower()] == "TIFF"
            request = ReadRequest()
            image = (
                read_tiff(file, request, is_slice=True) if is_tiff else read_picture(file, request)
            )
        except InputError:
            raise
        except Exception as error:  # the libraries fail in many ways
            raise InputError(f"does not open ({error}). Save or copy it again.") from None
        if image.values.ndim == 3 and image.values.shape[0] == 1:
            image = replace(image, values=image.values.squeeze(0), axes="yx")
        if image.values.ndim == 3:
            raise InputError("holds several slices. Join the stacks into one file, and name that.")
        return image


def _looks_like(file: Path, other: Path) -> bool:
    """Whether a picture has the size of another."""
    try:
        return _slice(file).values.shape == _slice(other).values.shape
    except InputError:
        return False


def _several_series(first: Path, second: Path) -> InputError:
    patterns = (re.sub(r"\d+(?=\D*$)", "[0-9]*", f.stem) + f.suffix for f in (first, second))
    keys = " or ".join(f'dataset = "{pattern}"' for pattern in dict.fromkeys(patterns))
    return InputError(
        f"holds more than one series of slices, such as {first.name} and {second.name}. Give each "
        f"series a folder of its own, or choose one under [cell] by a pattern like {keys}."
    )


def _no_series(folder: Path, pictures: list[Path]) -> InputError:
    if pictures:
        return InputError(
            f"holds no series of numbered slices, only {listed(file.name for file in pictures)}. "
            "Name one file, or give the slices names that differ only in a number."
        )
    files = [
        f
        for f in sorted(folder.glob("[!.]*"))
        if f.suffix.lower() not in foreign.OF_RVE_READERS.split()
    ]
    unread = (
        f"{file.name} {why}" for file in files if (why := foreign.by_suffix(file.suffix.lower()))
    )
    hint = next(unread, "Name the folder that holds them, or a file.")
    return InputError(f"holds no slices in TIFF, PNG or BMP. {hint}")


def pictures_in(folder: Path) -> list[Path]:
    """The files in a folder that may be slices."""
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    return [file for file in files if file.suffix.lower() in _KINDS and not file.is_dir()]


def _series(folder: Path, pattern: str | None) -> tuple[list[Path], list[Path]]:
    """The slices, and the other pictures whose names match the `pattern`. Raises InputError."""
    pictures = pictures_in(folder)
    chosen = [file for file in pictures if fnmatchcase(file.name, pattern or "*")]
    if pictures and not chosen:
        raise InputError(
            f'has no picture that matches dataset = "{pattern}". Give a pattern for whole names '
            f"such as {pictures[0].name}, with * for any text."
        )
    groups = defaultdict(list)
    for file in chosen:
        groups[re.sub(_DECIMAL, "0", file.stem.lower()), _KINDS[file.suffix.lower()]].append(file)
    series, *others = sorted(groups.values(), key=len, reverse=True) or [[]]
    if len(series) < 2:
        raise _no_series(folder, chosen)
    for group in (group for group in others if len(group) > 1):
        most = 0 if _looks_like(group[0], series[0]) else _FEW * len(series)
        if len(group) > max(most, min(_PREVIEWS, len(series) / 4)):
            raise _several_series(series[0], group[0])
    return series, [file for group in others for file in group]


def _numbers(series: list[Path], form: str) -> list[Decimal]:
    """The first number of this `form` that varies in the names. A later one may be a time."""
    fields = zip(*(re.findall(form, file.stem) for file in series), strict=False)
    texts = next((field for field in fields if len(set(field)) > 1), ["0"] * len(series))
    is_hyphen = all(text.startswith("-") for text in texts)
    return [Decimal(text[is_hyphen:]) for text in texts]


def _ordered(series: list[Path]) -> tuple[list[Path], Decimal]:
    """The slices by their rising numbers, and the step of those. Raises InputError."""
    with_gap = None
    for form in (_WHOLE, _DECIMAL):  # a dot may also just part two numbers
        slices = sorted(zip(_numbers(series, form), series, strict=True))
        steps = [high[0] - low[0] for low, high in pairwise(slices)]
        if max(steps) < min(steps) * Decimal("1.2"):  # heights may be rounded
            return [file for _, file in slices], min(steps)
        if min(steps):
            with_gap = slices, steps
    if not with_gap:
        raise _several_series(series[0], series[-1])
    slices, steps = with_gap
    (number, before), (_, after) = slices[(gap := steps.index(max(steps))) : gap + 2]
    raise InputError(
        f"the slice {number + min(steps)} is missing, between {before.name} and {after.name}. Copy "
        "it into the folder, or keep only the slices on one side of the gap."
    )


def _described(image: Image) -> str:
    rows, columns = image.values.shape
    return f"{columns} × {rows} pixels of the type {image.values.dtype.name}"


def read(folder: Path, request: ReadRequest) -> Image:
    """The slices whose names match the `pattern`. Raises InputError.

    The numbers of the files rise along z, and their rows along y.
    """
    pattern = request.array
    series, others = _series(folder, pattern)
    files, step = _ordered(series)
    first = _slice(files[0])
    note(f"{len(files):,} slices are taken, from {files[0].name} to {files[-1].name}.")
    for file in others:
        if _looks_like(file, files[0]):
            warn(f"{file.name} has the size of a slice but not the name of one, and is left out.")

    def plane(number: int) -> NDArray[Any]:
        image, name = _slice(files[number]), files[number].name
        if _described(image) != _described(first):
            raise InputError(
                f"its slices differ in size or type: {files[0].name} has {_described(first)}, and "
                f"{name} has {_described(image)}. Save them alike, or remove what is no slice."
            )
        if image.palette != first.palette:
            raise InputError(
                f"{files[0].name} and {name} have different palettes. Save the slices as grey."
            )
        with blame(name):
            return image.values[slice(None), slice(None)]

    values = by_planes((len(files), *first.values.shape), first.values.dtype, plane)
    image = Image(values, f"z{first.axes}", doubts=first.doubts)
    if step != 1:
        cause = f"its slices are numbered in steps of {step}, so their spacing is not known."
        return image.doubting("spacing", cause)
    return with_edges(image, first.edges)
