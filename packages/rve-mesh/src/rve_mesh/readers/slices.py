"""A folder with one picture for each slice of a scan."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, blame, listed
from rve_mesh.readers import foreign
from rve_mesh.readers.image import Image
from rve_mesh.readers.pictures import read_picture
from rve_mesh.readers.spacing import with_edges
from rve_mesh.readers.stored import by_planes
from rve_mesh.readers.tiff import read_tiff
from rve_mesh.remarks import note, warn

_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".bmp": "BMP"}
_FEW = 0.1
"""Numbered pictures of another size are previews if there are at most so many for each slice."""


def _slice(file: Path) -> Image:
    """One picture, whose pixels are not read yet. Raises InputError."""
    with blame(file.name):
        try:
            is_tiff = _KINDS[file.suffix.lower()] == "TIFF"
            image = read_tiff(file, is_slice=True) if is_tiff else read_picture(file)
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
    return InputError(
        f"holds more than one series of slices, such as {first.name} and {second.name}. Give each "
        "series a folder of its own."
    )


def _no_series(files: list[Path], pictures: list[Path]) -> InputError:
    if pictures:
        return InputError(
            f"holds no series of numbered slices, only {listed(file.name for file in pictures)}. "
            "Name one file, or give the slices names that differ only in a number."
        )
    unread = (f"{file.name} {why}" for file in files if (why := foreign.by_suffix(file)))
    hint = next(unread, "Name the folder that holds them, or a file.")
    return InputError(f"holds no slices in TIFF, PNG or BMP. {hint}")


def _series(folder: Path) -> tuple[dict[int, Path], list[Path]]:
    """The slices by their rising numbers, and the other pictures. Raises InputError."""
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    pictures = [file for file in files if file.suffix.lower() in _KINDS and not file.is_dir()]
    groups = defaultdict(list)
    for file in pictures:
        groups[re.sub(r"\d+", "0", file.stem.lower()), _KINDS[file.suffix.lower()]].append(file)
    series, *others = sorted(groups.values(), key=len, reverse=True) or [[]]
    if len(series) < 2:
        raise _no_series(files, pictures)
    for group in others:
        if len(group) > 1 and (len(group) > _FEW * len(series) or _looks_like(group[0], series[0])):
            raise _several_series(series[0], group[0])

    # The first number that varies counts the slices. A later one may be a height or a time.
    fields = zip(*(map(int, re.findall(r"\d+", file.stem)) for file in series), strict=True)
    numbers = next((field for field in fields if len(set(field)) > 1), [0] * len(series))
    slices: dict[int, Path] = {}
    for number, file in sorted(zip(numbers, series, strict=True)):
        if slices.setdefault(number, file) != file:
            raise _several_series(series[0], series[-1])
    return slices, [file for group in others for file in group]


def _numbering_step(slices: dict[int, Path]) -> int:
    """The difference between the numbers of neighbours. Raises InputError if a slice is missing."""
    step = min(np.diff(list(slices)).tolist())
    for low, high in pairwise(slices):
        if high - low > step:
            raise InputError(
                f"the slice {low + step} is missing, between {slices[low].name} and "
                f"{slices[high].name}. Copy it into the folder, or keep only the slices on one "
                "side of the gap."
            )
    return int(step)


def slice_files(folder: Path) -> list[Path]:
    """The slices in a folder, in the order of their numbers. Raises InputError."""
    return list(_series(folder)[0].values())


def _described(image: Image) -> str:
    rows, columns = image.values.shape
    return f"{columns} × {rows} pixels of the type {image.values.dtype.name}"


def read_slices(folder: Path, _: str | None = None) -> Image:
    """The numbers of the files rise along z, and their rows along y. Raises InputError."""
    slices, others = _series(folder)
    step, files = _numbering_step(slices), list(slices.values())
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
    if step > 1:
        cause = f"its slices are numbered in steps of {step}, so their spacing is not known."
        return image.doubting("spacing", cause)
    return with_edges(image, first.edges)
