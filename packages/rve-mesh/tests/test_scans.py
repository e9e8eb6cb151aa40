"""Scans with padding or round corners, and wrong crops."""

import json
import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import rve_mesh
from rve_contracts import InputError
from rve_mesh.keys import ImageKeys
from rve_mesh.readers.stored import StoredArray
from rve_mesh.scans import image_grid
from tests.cells import built, study_of

SCAN = np.random.default_rng(0).integers(1, 4, (6, 5, 12)).astype(np.uint8)


def grid_of(file, **keys):
    return rve_mesh.plan_cell(study_of(file, **keys)).layout()


@pytest.mark.parametrize(
    ("crop", "cause"),
    [
        ([[0, 6], [0, 6], [0, 6]], "ends at 6 along y"),
        ([[0, 6], [0, 5]], "third pair"),
        ([[3, 3], [0, 5], [0, 6]], "first voxel"),
        ([0, 6, 0, 5], "first voxel"),
    ],
)
def test_a_wrong_crop(tmp_path, crop, cause):
    np.save(tmp_path / "a.npy", SCAN)
    with pytest.raises(InputError, match=cause):
        built(tmp_path / "a.npy", crop=crop)


def microstructure(shape, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.2, mode="wrap")
    return (field > np.quantile(field, 0.65)).astype(np.uint8)


@pytest.mark.parametrize("outside", ["zero", "air", "nan", "own tag", "matrix", "pores"])
@pytest.mark.parametrize(("axis", "centre", "radius"), [(2, 32, 32), (0, 29, 27), (None, 36, 32)])
def test_a_round_field_of_view_is_refused_with_a_crop_that_fits(
    tmp_path, outside, axis, centre, radius
):
    tags, noise = microstructure((64, 64, 3)), np.random.default_rng(1).normal(0, 8, (64, 64, 3))
    x, y, _ = np.indices(tags.shape) + 0.5
    inside = np.hypot(x - centre, y - 32) < radius
    grey = 100.0 + 100 * tags
    values = {
        "zero": (grey + noise) * inside,
        "air": grey * inside + noise,
        "nan": np.where(inside, grey, np.nan),
        "own tag": (tags + 1) * inside,
        "matrix": tags * inside,
        "pores": (1 - tags) * inside,
    }[outside]
    values, inside = (
        a[..., 0] if axis is None else np.moveaxis(a, 2, axis) for a in (values, inside)
    )
    np.save(file := tmp_path / "a.npy", values)
    keys = {"thresholds": [150]} if values.dtype.kind == "f" else {}
    with pytest.raises(InputError, match="field of view") as refusal:
        built(file, **keys)
    crop = json.loads(re.search(r"crop = (\[.*\]\])", str(refusal.value))[1])
    part = inside[tuple(slice(*pair) for pair in crop)]
    assert part.all() and part.size > 0.85 * 2 / np.pi * inside.sum()
    assert grid_of(file, crop=crop, **keys).shape == part.shape
    if axis != 0:  # a crop that shows too little of the circle to find it there
        with pytest.raises(InputError, match="field of view"):
            built(file, crop=[[0, 11], [8, 19], [0, 2]][: values.ndim], **keys)
    if outside != "nan":
        assert grid_of(file, corners="keep", **keys).shape == values.shape


def grey_scan(tags, dark=80, bright=190, gradient=0):
    """A blurred and noisy picture of two phases, in eight bits."""
    grey = dark + (bright - dark) * gaussian_filter(1.0 * tags, 0.6) + gradient
    return (grey + np.random.default_rng(1).normal(0, 8, tags.shape)).clip(0, 255).astype(np.uint8)


X, Y, Z = np.indices((48, 48, 20)) + 0.5
RADIUS = np.hypot(X - 24, Y - 24)
SPECIMENS = {
    "half": np.hypot(X - 24, (Y - 48) / 2) < 24,
    "quarter": np.hypot(X, Y) < 48,
    "oval": np.hypot(X - 24, (Y - 24) / 0.75) < 24,
    "empty last slice": Z < 19,
    "cones": np.minimum(24, 6 * np.minimum(Z, 20 - Z) + 6) > RADIUS,
    "missing tile": (X < 30) | (Y < 30),
    "square in air": np.maximum(np.abs(X - 24), np.abs(Y - 24)) < 13,
}


@pytest.mark.parametrize(
    ("shape", "padding", "dark", "sample"),
    [
        *((shape, 0, 80, 128) for shape in SPECIMENS),
        ("oval", 255, 80, 128),
        ("missing tile", 0, 0, 128),  # half of the noise of the pores is clipped to 0 too
        ("empty last slice", 0, 80, 16),
        ("quarter", 0, 80, 32),
    ],
)
def test_padding_of_any_shape_is_refused_with_a_crop_that_has_none(
    tmp_path, monkeypatch, shape, padding, dark, sample
):
    monkeypatch.setattr("rve_mesh.scans._SAMPLE", sample)
    monkeypatch.setattr("rve_mesh.scans._SLAB", 5000)
    inside = SPECIMENS[shape]
    outside = grey_scan(0 * X, 25) * (RADIUS < 24) if "air" in shape else np.uint8(padding)
    values = np.where(inside, grey_scan(microstructure(X.shape), dark), outside)
    np.save(file := tmp_path / "a.npy", values)
    with pytest.raises(InputError, match="outside the field of view") as refusal:
        built(file, thresholds=135)
    crop = json.loads(re.search(r"crop = (\[.*\]\])", str(refusal.value))[1])
    part = inside[tuple(slice(*pair) for pair in crop)]
    assert part.all() and part.size > 0.4 * inside.sum()
    assert grid_of(file, crop=crop, thresholds=135).shape == part.shape
    assert grid_of(file, corners="keep", thresholds=135).shape == X.shape
    if dark and not padding and "air" not in shape:  # denoising leaves little noise
        np.save(file, gaussian_filter(grey_scan(microstructure(X.shape), 110), 1) * inside)
        with pytest.raises(InputError, match="has one value"):
            built(file, thresholds=135)


@pytest.mark.parametrize("greys", [(80, 190), (-30, 200), (0, 220), (80, 290), (60, 190, X)])
def test_clipped_or_unevenly_bright_phases_are_no_padding(tmp_path, greys):
    sphere = np.hypot(RADIUS, Z - 10) < 8
    for tags in (microstructure(X.shape), sphere, RADIUS < 15, X < 20, (X + Y) % 24 < 9):
        for phase in (tags == 1, tags == 0):
            np.save(tmp_path / "a.npy", grey_scan(phase, *greys))
            assert grid_of(tmp_path / "a.npy", thresholds=145).shape == X.shape


def test_a_grey_scan_is_read_once_for_both_its_padding_and_its_tags(monkeypatch):
    monkeypatch.setattr("rve_mesh.scans._SLAB", 5000)
    monkeypatch.setattr("rve_mesh.field_of_view._MOST_ACROSS", 12)
    values, sizes = grey_scan(microstructure(X.shape)), []

    def read(box):
        sizes.append(values[box].size)
        return values[box]

    image = rve_mesh.voxel_image(StoredArray(values.shape, values.dtype, read))
    grid = image_grid(image, ImageKeys(file="", thresholds=135))
    assert np.array_equal(grid.image, values >= 135) and sum(sizes) < 1.1 * values.size


def test_a_smooth_field_without_noise_has_no_padding(tmp_path):
    for seed in range(12):
        tags = np.kron(microstructure((16, 16), seed), np.ones((3, 3)))
        np.save(tmp_path / "a.npy", gaussian_filter(tags, 1.5))
        assert grid_of(tmp_path / "a.npy", thresholds=0.5).shape == tags.shape


def test_cells_with_empty_corners_are_no_round_scans(tmp_path):
    x, y, z = np.abs((np.indices((24, 24, 24)) + 0.5) / 24 - 0.5)
    r, R = np.hypot(x, y), np.sqrt(x**2 + y**2 + z**2)
    cells = [
        *(1 * (d < a) + (d < b) for d in (r, R) for a, b in ((0.3, 0), (0.5, 0), (0.48, 0.35))),
        (r < 0.48) & (z < 0.45),
        (r < 0.3) | (np.hypot(0.5 - x, 0.5 - y) < 0.3),
        (r < 0.15) | (np.hypot(x, z) < 0.15) | (np.hypot(y, z) < 0.15),
        np.abs(x + y + z - 0.5) < 0.1,
        np.pad(microstructure((52, 52)), 6),
        *(microstructure((32, 32), seed) for seed in range(8)),
        *(
            rve_mesh.generate(
                "random-fibres", fraction=0.05, count=9, voxels=48, seed=seed, plane=True
            ).layout.image
            for seed in range(8)
        ),
    ]
    for cell in cells:
        np.save(tmp_path / "a.npy", cell)
        assert np.array_equal(grid_of(tmp_path / "a.npy").image, cell)
