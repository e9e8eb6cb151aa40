"""Read images in HDF5 files, with the attributes of FANS, DREAM.3D, Fiji and ilastik."""

import json
import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from rve_contracts.errors import InputError, listed, short_suggestion
from rve_mesh import Image, ReadRequest, voxel_image
from rve_mesh.readers.axes import is_named_like_axes, lost_axes
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.stored import Box, StoredArray
from rve_mesh.readers.tagging import PHASE_ARRAY
from rve_readers.spacing import with_attributes


def open_hdf5(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, or raise InputError with the reason why it does not open."""
    if not h5py.is_hdf5(path):
        raise InputError("is not an HDF5 file. Check that its name ends as its format asks.")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise cut_short("it is shorter than its header says") from None
        raise InputError(f"does not open ({error}). Close the program that writes it.") from None


def text_of(value: Any) -> str:
    """Return a text attribute, whether it is stored as a string, as bytes or as an array."""
    parts = np.ravel(value).tolist()
    return "".join(p.decode("latin-1") if isinstance(p, bytes) else str(p) for p in parts).strip()


def _chosen(file: h5py.File, wanted: str | None) -> h5py.Dataset:
    """Return the `wanted` dataset, or else the only one that can be meant."""
    if wanted and isinstance(file.get(wanted), h5py.Dataset):
        return file[wanted]
    names: list[str] = []
    file.visititems(lambda n, item: names.append(n) if isinstance(item, h5py.Dataset) else None)
    if wanted:
        raise InputError(f"has no dataset '{wanted}'. {short_suggestion(wanted.strip('/'), names)}")
    names = [name for name in names if not file[name].is_scale]
    images = [name for name in names if file[name].ndim > 1] or names
    if "FileVersion" in file.attrs:  # DREAM.3D, whose cell arrays have the shape (z, y, x, 1)
        images = [name for name in names if file[name].shape[3:] == (1,)] or images
        names = [n for n in images if PHASE_ARRAY.fullmatch(n.rpartition("/")[2])] or images
    if len(names) != 1:
        found = f"{len(names)} datasets ({listed(images)})"
        raise InputError(f"holds {found}. Name one with cell.dataset.")
    return file[names[0]]


def _stored(dataset: h5py.Dataset) -> StoredArray:
    """Return an array that opens the dataset's file again whenever a part is read."""
    path, name = Path(dataset.file.filename), dataset.name

    def read_part(box: Box) -> np.ndarray:
        with open_hdf5(path) as file:
            return file[name][box]

    return StoredArray(dataset.shape, dataset.dtype, read_part)


def _from_dream3d(dataset: h5py.Dataset, spacing: Any, points: Any) -> Image:
    """Return the image of DREAM.3D, given its spacing and its dimensions, which may be None."""
    counts = np.ravel(dataset.attrs["TupleDimensions"] if points is None else points).tolist()
    if len(counts) != 3 or math.prod(counts) != dataset.size:
        raise InputError(
            f"its dataset {dataset.name} has not one value for each voxel of an image. Name a "
            "cell array such as Phases or FeatureIds with cell.dataset."
        )
    shape = dataset.shape[:3] if points is None and dataset.ndim > 2 else counts[::-1]
    if dataset.shape[:3] == tuple(shape):
        image = voxel_image(_stored(dataset), axes="zyx")
    else:
        check_fits(shape, dataset.dtype.itemsize)
        image = voxel_image(dataset[()].reshape(shape), axes="zyx")
    image = replace(image, labelled=dataset.name.endswith(("Phases", "Ids")))
    if spacing is not None:
        return replace(image, steps=np.ravel(spacing)[::-1].tolist())
    cause, fix = "its grid is not declared as even.", "If it is even, set cell.spacing."
    return image if points is None else image.needing("spacing", cause, fix)


def _with_axes(dataset: h5py.Dataset, attributes: Mapping[str, Any]) -> Image:
    """Return the image of a dataset, with the order of axes that the file declares."""
    values, labels = _stored(dataset), [axis.label.lower() for axis in dataset.dims]
    if "permute_order" in attributes:
        axes = text_of(attributes["permute_order"]).lower()
    elif "axistags" in dataset.attrs:
        axes = "".join(axis["key"] for axis in json.loads(text_of(attributes["axistags"]))["axes"])
    elif {"x", "y"} <= set(labels):
        axes = "".join(label if label in ("x", "y", "z") else "c" for label in labels)
    else:
        axes = "zyx" if "element_size_um" in dataset.attrs else "xyz"
    if len(axes) == values.ndim and {"x", "y"} <= set(axes):
        spare = tuple(k for k, letter in enumerate(axes) if letter not in "xyz")
        if any(values.shape[k] > 1 for k in spare):
            raise InputError(
                f"its axes are {axes}: it has several channels or times, and those are not "
                "slices. Save one of them alone."
            )
        values, axes = values.squeeze(spare), "".join(a for a in axes if a in "xyz")
    image = voxel_image(values, axes=axes)
    if sorted(image.axes) == list("xyz"[: image.values.ndim]):
        return image
    cause = f"declares the axes '{axes[:20]}', which do not fit its array."
    return voxel_image(values).needing("axes", cause)


def _with_spacing(image: Image, dataset: h5py.Dataset, attributes: Mapping[str, Any]) -> Image:
    """Give the image the voxel size from Fiji's attribute, dimension scales or other attributes."""
    if "element_size_um" in dataset.attrs:
        along = dict(zip("xyz", np.ravel(dataset.attrs["element_size_um"])[::-1], strict=False))
        return replace(image, steps=[float(along.get(axis, 0)) for axis in image.axes])
    scales = [axis[0] for axis in dataset.dims if len(axis) and axis[0].dtype.kind in "iuf"]
    steps = [np.diff(np.ravel(scale).astype(float)) for scale in scales]
    # netCDF gives an axis without coordinates a scale of zeros.
    if len(steps) == dataset.ndim == image.values.ndim and all(step.any() for step in steps):
        if not all(np.allclose(step, step[0], rtol=1e-3, atol=0) for step in steps):
            return image.needing("spacing", "the coordinates of its axes are not evenly spaced.")
        return replace(image, steps=[abs(float(step.mean())) for step in steps])
    return with_attributes(image, attributes)


def read(path: Path, request: ReadRequest) -> Image:
    """Return the image in an HDF5 file. Its axes are xyz unless the file declares others."""
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")).startswith("equino-"):
            raise InputError("is a result of EquiNO, not an image. Name the mesh it was made from.")
        meshes = file["Mesh"] if isinstance(file.get("Mesh"), h5py.Group) else ()
        if any(f"Mesh/{name}/topology" in file for name in meshes):
            raise InputError("holds the arrays of an XDMF mesh. Name the .xdmf file beside it.")
        dataset = _chosen(file, request.array)
        for name, item in dataset.parent.items() if request.anisotropic else ():
            is_field = isinstance(item, h5py.Dataset) and item.dtype.kind == "f" and item != dataset
            if is_field and item.size >= dataset.size and is_named_like_axes(name):
                raise lost_axes(f"its array '{name[:60]}'", next(iter(request.anisotropic)))

        # A dataset inherits the attributes of the groups above it.
        groups = [dataset.file[str(name)] for name in PurePosixPath(dataset.name).parents]
        attributes = ChainMap(dataset.attrs, *(group.attrs for group in groups))
        # DREAM3D-NX describes its grid in attributes, and DREAM.3D 6 in a group.
        spacing, points = attributes.get("_SPACING"), attributes.get("_DIMENSIONS")
        if geometry := [g["_SIMPL_GEOMETRY"] for g in groups if "_SIMPL_GEOMETRY" in g]:
            spacing, points = geometry[0].get("SPACING"), geometry[0].get("DIMENSIONS")
        if points is not None or "TupleDimensions" in dataset.attrs:
            return _from_dream3d(dataset, spacing, points)
        return _with_spacing(_with_axes(dataset, attributes), dataset, attributes)
