"""The offer by which a plugin adds a file format. This module is quick to import."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rve_contracts.registry import Offer

if TYPE_CHECKING:
    from rve_mechanics.mesh import Mesh
    from rve_mesh.readers.image import Image
    from rve_mesh.readers.request import ReadRequest


@dataclass(frozen=True)
class Format(Offer):
    """A file format of meshes or images, for `cell.file`. The hook is `register_formats`.

    Attributes:
        name: the name of the format in messages. No two formats may have the same.
        suffixes: the endings of its file names, in lower case and separated by spaces. The ending
            "/" stands for a folder.
        read: a function of the file and a `ReadRequest`. It returns a `Mesh`, or the result of
            `voxel_image`. For a bad file it raises InputError, without the name of the file.
        holds: "mesh", "image" or "mesh or image". Only an image may be larger than the memory.
        start: a regular expression for the first bytes of its files. It identifies a file that
            has the suffix of another format.
        companions: a function that returns the other files that hold parts of a file. A cell is
            built again when one of them changes.
        trust_suffix: if False, a file that begins like another format is read as that format, or
            is refused if no plugin reads that format.

    >>> import numpy as np
    >>> from rve_mesh import voxel_image
    >>> def read(path, request):
    ...     return voxel_image(np.loadtxt(path, dtype=int), spacing=[0.5, 0.5])
    >>> Format("a table of tags", ".tags", read).holds
    'mesh or image'
    """

    hook = "formats"
    name: str
    suffixes: str
    read: Callable[[Path, ReadRequest], Mesh | Image]
    holds: str = "mesh or image"
    start: bytes = b""
    companions: Callable[[Path], list[Path]] = lambda _: []
    trust_suffix: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.suffixes, str):
            raise TypeError('the suffixes of a Format are one string, such as ".vox .voxels"')
