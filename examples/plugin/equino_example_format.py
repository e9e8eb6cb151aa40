"""Adds the file format `.tags`: a plane image as rows of whole numbers, the top row first."""

from pathlib import Path

import numpy as np

from rve_contracts.plugins import hookimpl
from rve_mesh import Format, Image, ReadRequest, voxel_image


def read_tags(path: Path, request: ReadRequest) -> Image:
    """Return the image in a file. rve-mesh turns any error of NumPy into a message."""
    rows = np.loadtxt(path, dtype=int, ndmin=2)
    return voxel_image(rows[::-1], axes="zyx")


@hookimpl
def register_formats() -> list[Format]:
    """Offer the format to `cell.file` and `rve-mesh info`."""
    return [Format("a table of tags", ".tags", read_tags, holds="image")]
