"""Images in HDF5 files, with the attributes of FANS, DREAM.3D, Fiji and ilastik."""

import json
import math
from collections import ChainMap
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.errors import InputError, listed, short_suggestion
from rve_mesh.readers.axes import check_names
from rve_mesh.readers.image import Image, voxel_image
from rve_mesh.readers.numbers import check_fits, cut_short
from rve_mesh.readers.request import ReadRequest
from rve_mesh.readers.stored import Box, StoredArray
from rve_mesh.readers.tagging import is_usual
from rve_readers.spacing import with_attributes


def open_hdf5(path: Path) -> h5py.File:
    """Raises InputError."""
    if not h5py.is_hdf5(path):
        raise InputError("is not an HDF5 file. Check that its name ends as its format asks.")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise cut_short("it is shorter than its header says") from None
        raise InputError(f"does not open ({error}). Close the program that writes it.") from None


def text_of(value: Any) -> str:
    """A text attribute, whether it is stored as a string, as bytes or as an array of those."""
    parts = np.ravel(value).tolist()
    return "".join(p.decode("latin-1") if isinstance(p, bytes) else str(p) for p in parts).strip()


def _groups_above(dataset: h5py.Dataset) -> list[Any]:
    chain = [dataset]
    while chain[-1].name != "/":
        chain.append(chain[-1].parent)
    return chain


def _attribute(dataset: h5py.Dataset, name: str) -> Any:
    """That of the dataset, or of the nearest group above it; or None."""
    return next((item.attrs[name] for item in _groups_above(dataset) if name in item.attrs), None)


def _chosen(file: h5py.File, wanted: str | None) -> h5py.Dataset:
    if wanted and isinstance(file.get(wanted), h5py.Dataset):
        return file[wanted]
    names: list[str] = []
    file.visititems(lambda n, item: names.append(n) if isinstance(item, h5py.Dataset) else None)
    if wanted:
        raise InputError(f"has no dataset '{wanted}'. {short_suggestion(wanted.strip('/'), names)}")
    names = [name for name in names if not file[name].is_scale]
    images = [name for name in names if file[name].ndim > 1] or names
    if "FileVersion" in file.attrs:  # DREAM.3D: its cell arrays have the shape (z, y, x, 1)
        images = [name for name in names if file[name].shape[3:] == (1,)] or images
        names = [name for name in images if is_usual(name.rpartition("/")[2])] or images
    if len(names) != 1:
        raise InputError(
            f"holds {len(names)} datasets ({listed(images)}). Name one with cell.dataset."
        )
    return file[names[0]]


def _stored(dataset: h5py.Dataset) -> StoredArray:
    path, name = Path(dataset.file.filename), dataset.name

    def read(box: Box) -> Any:
        with open_hdf5(path) as file:
            return file[name][box]

    return StoredArray(dataset.shape, dataset.dtype, read)


def _from_dream3d(dataset: h5py.Dataset) -> Image | None:
    """Version 6 has a group for the geometry, and DREAM3D-NX has attributes."""
    geometry = next(
        (g["_SIMPL_GEOMETRY"] for g in _groups_above(dataset)[1:] if "_SIMPL_GEOMETRY" in g), None
    )
    if geometry is None:
        spacing, points = (_attribute(dataset, name) for name in ("_SPACING", "_DIMENSIONS"))
    else:
        spacing, points = geometry.get("SPACING"), geometry.get("DIMENSIONS")
    if points is None and "TupleDimensions" not in dataset.attrs:
        return None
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
    if points is not None:
        doubt = "its grid is not declared as even. If it is even, set cell.spacing."
        return replace(image, doubts={"spacing": doubt})
    return image


def _declared_axes(dataset: h5py.Dataset) -> str | None:
    """A letter for each axis of the dataset, or for the first three."""
    if (order := _attribute(dataset, "permute_order")) is not None:
        return text_of(order).lower()
    if "axistags" in dataset.attrs:
        return "".join(
            axis["key"] for axis in json.loads(text_of(dataset.attrs["axistags"]))["axes"]
        )
    labels = [axis.label.lower() for axis in dataset.dims]
    if {"x", "y"} <= set(labels):
        return "".join(label if label in ("x", "y", "z") else "c" for label in labels)
    return "zyx" if "element_size_um" in dataset.attrs else None


def _with_axes(dataset: h5py.Dataset) -> Image:
    values, axes = _stored(dataset), _declared_axes(dataset)
    if axes is None:
        return voxel_image(values)
    if len(axes) == values.ndim:
        spare = tuple(k for k, letter in enumerate(axes) if letter not in "xyz")
        if any(values.shape[k] > 1 for k in spare) and {"x", "y"} <= set(axes):
            raise InputError(
                f"its axes are {axes}: it has several channels or times, and those are not "
                "slices. Save one of them alone."
            )
        if {"x", "y"} <= set(axes):
            values, axes = values.squeeze(spare), "".join(a for a in axes if a in "xyz")
    image = voxel_image(values, axes=axes)
    if sorted(image.axes) == list("xyz"[: image.values.ndim]):
        return image
    doubt = f"declares the axes '{axes[:20]}', which do not fit its array. Set cell.axes."
    return replace(voxel_image(values), doubts={"axes": doubt})


def _with_spacing(image: Image, dataset: h5py.Dataset) -> Image:
    if "element_size_um" in dataset.attrs:
        along = dict(zip("xyz", np.ravel(dataset.attrs["element_size_um"])[::-1], strict=False))
        return replace(image, steps=[float(along.get(axis, 0)) for axis in image.axes])
    scales = [axis[0] for axis in dataset.dims if len(axis) and axis[0].dtype.kind in "iuf"]
    steps = [np.diff(np.ravel(scale).astype(float)) for scale in scales]
    # netCDF gives an axis without coordinates a scale of zeros.
    if len(steps) == dataset.ndim == image.values.ndim and all(step.any() for step in steps):
        if not all(np.allclose(step, step[0], rtol=1e-3, atol=0) for step in steps):
            return image.doubting("spacing", "the coordinates of its axes are not evenly spaced.")
        return replace(image, steps=[abs(float(step.mean())) for step in steps])
    return with_attributes(image, ChainMap(*(item.attrs for item in _groups_above(dataset))))


def read(path: Path, request: ReadRequest) -> Image:
    """The axes are xyz unless the file declares them. Raises InputError."""
    dataset = request.array
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")).startswith("equino-"):
            raise InputError("is a result of EquiNO, not an image. Name the mesh it was made from.")
        meshes = file["Mesh"] if isinstance(file.get("Mesh"), h5py.Group) else ()
        if any(f"Mesh/{name}/topology" in file for name in meshes):
            raise InputError("holds the arrays of an XDMF mesh. Name the .xdmf file beside it.")
        chosen = _chosen(file, dataset)
        check_names(
            name for name, item in chosen.parent.items()
            if isinstance(item, h5py.Dataset) and item.dtype.kind == "f"
            and item.size >= chosen.size and item != chosen
        )  # fmt: skip
        return _from_dream3d(chosen) or _with_spacing(_with_axes(chosen), chosen)
