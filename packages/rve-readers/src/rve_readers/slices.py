"""Read a folder that has one picture for each slice of a scan."""

import re
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError, blame, listed
from rve_mesh import Image, ReadRequest
from rve_mesh.readers.foreign import check_suffix
from rve_mesh.readers.stored import by_planes
from rve_mesh.remarks import note, warn
from rve_readers import pictures, tiff
from rve_readers.spacing import with_edges

_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".bmp": "BMP"}
_PREVIEWS = 3  # up to so many numbered pictures may be previews, and not a second series
_FEW = 0.1  # pictures of another size may be previews up to this share of the number of slices
_WHOLE, _DECIMAL = r"-?\d+", r"-?\d+(?:\.\d+)?"


def _slice(file: Path) -> Image:
    """Open one picture, without reading its pixels."""
    with blame(file.name):
        try:
            if _KINDS[file.suffix.lower()] == "TIFF":
                image = tiff.read(file, ReadRequest(), is_slice=True)
            else:
                image = pictures.read(file, ReadRequest())
        except InputError:
            raise
        except Exception as error:  # the libraries fail in many ways
            raise InputError(f"does not open ({error}). Save or copy it again.") from None
        if image.values.ndim == 2:
            return image
        if image.values.shape[0] > 1:
            raise InputError("holds several slices. Join the stacks into one file, and name that.")
        return replace(image, values=image.values.squeeze(0), axes="yx")


def _have_one_size(file: Path, other: Path) -> bool:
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


def pictures_in(folder: Path) -> list[Path]:
    """Return the files in a folder that may be slices."""
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    return [file for file in files if file.suffix.lower() in _KINDS and not file.is_dir()]


def _series(folder: Path, pattern: str | None) -> tuple[list[Path], list[Path]]:
    """Return the slices, and the other pictures whose names match the `pattern`.

    The slices are the largest group of pictures whose names differ only in their numbers.
    """
    if not (files := pictures_in(folder)):
        lacking = "holds no slices in TIFF, PNG or BMP."
        for file in sorted(folder.glob("[!.]*")):
            with blame(f"{lacking} {file.name}"):
                check_suffix(file.suffix.lower())
        raise InputError(f"{lacking} Name the folder that holds them, or a file.")
    if not (chosen := [file for file in files if fnmatchcase(file.name, pattern or "*")]):
        raise InputError(
            f'has no picture that matches dataset = "{pattern}". Give a pattern for whole names '
            f"such as {files[0].name}, with * for any text."
        )
    groups = defaultdict(list)
    for file in chosen:
        groups[re.sub(_DECIMAL, "0", file.stem.lower()), _KINDS[file.suffix.lower()]].append(file)
    series, *others = sorted(groups.values(), key=len, reverse=True)
    if len(series) < 2:
        raise InputError(
            f"holds no series of numbered slices, only {listed(file.name for file in chosen)}. "
            "Name one file, or give the slices names that differ only in a number."
        )
    for group in (group for group in others if len(group) > 1):
        most = 0 if _have_one_size(group[0], series[0]) else _FEW * len(series)
        if len(group) > max(most, min(_PREVIEWS, len(series) / 4)):
            raise _several_series(series[0], group[0])
    return series, [file for group in others for file in group]


def _numbers(series: list[Path], form: str) -> list[Decimal]:
    """Return each slice's number: the first match of the pattern `form` that varies in the names.

    Later numbers in a name are ignored, because they may be the times of the exposures.
    """
    fields = zip(*(re.findall(form, file.stem) for file in series), strict=False)
    texts = next((field for field in fields if len(set(field)) > 1), ["0"] * len(series))
    is_hyphen = all(text.startswith("-") for text in texts)
    return [Decimal(text[is_hyphen:]) for text in texts]


def _ordered(series: list[Path]) -> tuple[tuple[Path, ...], Decimal]:
    """Sort the slices by their numbers, and return them with the step between the numbers."""
    error = _several_series(series[0], series[-1])  # if two slices have the same number
    for form in (_WHOLE, _DECIMAL):  # a dot may also just separate two numbers
        numbers, files = zip(*sorted(zip(_numbers(series, form), series, strict=True)), strict=True)
        steps = np.diff(numbers)
        if steps.max() < steps.min() * Decimal("1.2"):  # heights may be rounded
            return files, steps.min()
        if steps.min():
            gap = steps.argmax()
            error = InputError(
                f"the slice {numbers[gap] + steps.min()} is missing, between {files[gap].name} and "
                f"{files[gap + 1].name}. Copy it into the folder, or keep only the slices on one "
                "side of the gap."
            )
    raise error


def _described(image: Image) -> str:
    rows, columns = image.values.shape
    return f"{columns} × {rows} pixels of the type {image.values.dtype.name}"


def read(folder: Path, request: ReadRequest) -> Image:
    """Return the scan whose slices are the pictures in a folder.

    `request.array` may be a pattern for their names. The numbers of the files rise along z, and
    their rows along y.
    """
    series, others = _series(folder, request.array)
    files, step = _ordered(series)
    first = _slice(files[0])
    note(f"{len(files):,} slices are taken, from {files[0].name} to {files[-1].name}.")
    for file in others:
        if _have_one_size(file, files[0]):
            warn(f"{file.name} has the size of a slice but not the name of one, and is left out.")

    def plane(number: int) -> np.ndarray:
        image, name = _slice(files[number]), files[number].name
        if _described(image) != _described(first):
            raise InputError(
                f"its slices differ in size or type: {files[0].name} has {_described(first)}, and "
                f"{name} has {_described(image)}. Save them alike, or remove what is no slice."
            )
        if image.palette != first.palette:
            both = f"{files[0].name} and {name}"
            raise InputError(f"{both} have different palettes. Save the slices as grey.")
        with blame(name):
            return image.values[:, :]

    values = by_planes((len(files), *first.values.shape), first.values.dtype, plane)
    image = Image(values, f"z{first.axes}", needs=first.needs)
    if step != 1:
        cause = f"its slices are numbered in steps of {step}, so their spacing is not known."
        return image.needing("spacing", cause)
    return with_edges(image, first.edges)
