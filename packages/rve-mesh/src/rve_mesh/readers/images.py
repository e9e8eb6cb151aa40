"""Voxel images as meshes of one hexahedron a voxel, and flat ones of one quadrilateral a pixel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, blame, suggestion
from rve_contracts.limits import check_size
from rve_mechanics.elements import HEXAHEDRON, QUAD
from rve_mechanics.mesh import Mesh

SUFFIXES = (".npy", ".h5", ".hdf5", ".hdf", ".tif", ".tiff")
_MOST_PHASES = 100


def _checked(shape: Sequence[int]) -> None:
    edges = sorted([1, 1, 1, *shape])[-3:]
    flat = edges[0] == 1
    check_size(
        int(np.prod(shape, dtype=float)),
        QUAD if flat else HEXAHEDRON,
        [0, *edges[1:]] if flat else edges,
        "Crop the image, or take every second voxel.",
    )


def _from_hdf5(path: Path, dataset: str | None) -> Any:
    with h5py.File(path, "r") as file:
        if str(file.attrs.get("format")).startswith("equino-"):
            raise InputError("is a result of EquiNO, not an image. Name the mesh it was made from.")
        names: list[str] = []
        file.visititems(lambda n, item: names.append(n) if isinstance(item, h5py.Dataset) else None)
        if dataset is None and len(names) != 1:
            raise InputError(
                f"holds {len(names)} datasets ({', '.join(names[:10])}). "
                "Name one with cell.dataset."
            )
        name = (dataset or names[0]).strip("/")
        if name not in names:
            raise InputError(f"has no dataset '{dataset}'. {suggestion(name, names)}")
        _checked(file[name].shape)
        return file[name][()]


def _from_tiff(path: Path) -> Any:
    import tifffile

    with tifffile.TiffFile(path) as stack:
        series = stack.series
        # Three or four grey slices are often stored as the planes of one colour image.
        if series[0].axes.endswith("S"):
            raise InputError("is a colour image. Save one whole number for each voxel.")
        _checked((len(series), *series[0].shape))
        image = np.array([part.asarray() for part in series])
        declared = (stack.shaped_metadata or [{}])[0].get("shape")
        count = (
            np.prod(declared)
            if declared
            else (stack.imagej_metadata or {}).get("images", 0) * np.prod(image.shape[-2:])
        )
        if image.size < count:
            raise InputError("is cut short: slices are missing. Copy it again.")
        return image[0] if len(image) == 1 else image


def _image(path: Path, dataset: str | None) -> Any:
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            image = np.load(path, mmap_mode="r", allow_pickle=False)
            _checked(image.shape)
            return np.array(image)
        return _from_tiff(path) if suffix.startswith(".tif") else _from_hdf5(path, dataset)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the readers fail on a bad file in many ways
        raise InputError(
            f"is cut short, damaged, or not what its name says ({error}). Save it again."
        ) from None


def voxel_mesh(image: NDArray[Any], spacing: Sequence[float]) -> Mesh:
    """One hexahedron for each voxel of an image of tags (x, y, z), or a plane mesh of one (x, y).

    `spacing` gives a voxel's edges, and the origin is the lower corner.

    >>> voxel_mesh(np.ones((4, 2, 1)), spacing=[0.5, 0.5, 1]).bounds[1]
    array([2., 1., 1.])
    """
    element, d = QUAD if image.ndim == 2 else HEXAHEDRON, image.ndim
    shape = np.add(image.shape, 1)
    number = np.arange(shape.prod()).reshape(shape)
    offsets = number[tuple(element.nodes.astype(int).T)]
    nodes = np.zeros((number.size, 3))
    nodes[:, :d] = np.indices(shape.tolist()).reshape(d, -1).T * np.asarray(spacing)[:d]
    elements = number[(slice(-1),) * d].reshape(-1, 1) + offsets
    return Mesh(nodes, elements, image.astype(np.int64).ravel(), kinds=element.name)


def read_voxels(
    path: Path, dataset: str | None, axes: str | None, spacing: Sequence[float], plane: bool = False
) -> Mesh:
    """`axes` names the array's axes in order: xyz if absent, but zyx for a TIFF stack.

    `spacing` is along x, y and z. A flat image gives a plane mesh, and so with `plane` does one
    that is a single voxel thick along z. Raises InputError.
    """
    with blame(path):
        image = np.asarray(_image(path, dataset))
        axes = axes or ("zyx" if path.suffix.lower().startswith(".tif") else "xyz")
        while image.ndim > 3 and 1 in image.shape:
            image = image.squeeze(image.ndim - 1 - image.shape[::-1].index(1))
        flat, for_a_plane = image.ndim == 2, len(axes) == 2 or len(spacing) == 2
        axes = axes if "z" in axes else f"{axes}z"
        if flat:
            image = np.expand_dims(image, axes.index("z"))
        if image.ndim != 3 or not image.size or image.dtype.kind not in "biuf":
            raise InputError(
                f"holds {image.dtype} of shape {image.shape}; give a 2D or 3D array of tags."
            )
        values = np.unique(image).astype(np.float64)
        if len(values) > _MOST_PHASES or not np.isfinite(values).all() or (values % 1).any():
            raise InputError(
                f"holds {len(values)} different values, from {values[0]:g} to {values[-1]:g}. "
                "Segment it first, into one whole number for each phase."
            )
        image = image.transpose([axes.index(axis) for axis in "xyz"])
        if flat or (plane and image.shape[2] == 1):
            return voxel_mesh(image[..., 0], spacing)
        if for_a_plane:
            raise InputError("has three axes. Name all three in cell.axes and cell.spacing.")
        return voxel_mesh(image, spacing)
