"""Scans as they arrive: in folders, with odd spacing, and too large."""

import re
import shutil
import tracemalloc
import zlib

import h5py
import nrrd
import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

import rve_mesh
from rve_contracts import InputError
from tests.cells import built, study_of

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")  # in pynrrd
SCAN = np.random.default_rng(0).integers(1, 4, (6, 5, 12)).astype(np.uint8)
COLOURS = [0, 0, 0, 255, 0, 0, 0, 255, 0, 0, 0, 255]


def grid_of(file, **keys):
    return rve_mesh.plan_cell(study_of(file, **keys)).layout()


def with_palette(pixels, palette):
    picture = Image.fromarray(pixels)
    picture.putpalette(palette)
    return picture


def save_slices(folder, name="slice_{}.png", picture=Image.fromarray, numbers=range(1, 13)):
    folder.mkdir(exist_ok=True)
    for number, pixels in zip(numbers, SCAN.T, strict=False):
        picture(pixels.copy()).save(folder / name.format(number))
    return folder


@pytest.mark.parametrize(
    ("name", "picture", "factor"),
    [
        ("slice_{}.png", Image.fromarray, 1),
        ("S2_z{:03}_ch1.TIF", Image.fromarray, 1),
        ("{}.bmp", Image.fromarray, 1),
        ("a{}.PNG", lambda x: Image.fromarray(x * np.uint16(1000)), 1000),
        ("a{}.tiff", lambda x: Image.fromarray(x * np.uint16(1000)), 1000),
        ("a{}.png", lambda x: Image.fromarray(x).convert("RGBA"), 1),
        ("a{}.tif", lambda x: Image.fromarray(x).convert("RGB"), 1),
        ("a{}.png", lambda x: with_palette(x, COLOURS), 1),
        ("a{}.png", lambda x: with_palette(3 - x, np.repeat([30, 20, 10], 3).tolist()), 10),
    ],
)
def test_a_folder_of_slices_among_other_files(tmp_path, name, picture, factor):
    folder = save_slices(tmp_path / "scan.v2", name, picture)
    for other in ("scan.log", "Thumbs.db", f"._{name.format(1)}", f"._{name.format(2)}"):
        (folder / other).write_bytes(b"\0\5\x16\7")
    Image.new("RGB", (9, 9), "red").save(folder / name.replace(":03", "").format("_spr"))
    cell = built(folder)
    assert np.array_equal(cell.layout.image, factor * SCAN.astype(int)) and not cell.warnings
    assert cell.edges == [6, 5, 12]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: (f / "slice_7.png").unlink(), "slice 7 is missing"),
        (lambda f: Image.new("L", (5, 6)).save(f / "slice_7.png"), "slice_7.png has 5 × 6"),
        (lambda f: Image.new("I;16", (6, 5)).save(f / "slice_7.png"), "slice_7.png has .* uint16"),
        (lambda f: Image.new("RGB", (6, 5), "red").save(f / "slice_7.png"), "7.png: is a colour"),
        (lambda f: with_palette(SCAN.T[0].copy(), COLOURS).save(f / "slice_7.png"), "palettes"),
        (lambda f: (f / "slice_7.png").write_bytes(b""), "slice_7.png: does not open"),
        (lambda f: save_slices(f, "mask_{}.png"), "more than one series"),
        (lambda f: save_slices(f, "slice_{}.tif"), "more than one series"),
        (lambda f: save_slices(f, "slice_{:03}.png"), "more than one series"),
        (lambda f: [file.rename(file.with_suffix(".jpg")) for file in f.iterdir()], "JPEG"),
        (shutil.rmtree, "neither a file nor a folder"),
    ],
)
def test_a_faulty_folder_is_refused_by_its_cause(tmp_path, spoil, cause):
    spoil(folder := save_slices(tmp_path / "scan"))
    with pytest.raises(InputError, match=cause):
        built(folder)


@pytest.mark.parametrize(
    ("name", "numbers", "step"),
    [
        ("z_{}.png", range(-5, 7), 1),
        ("z_{}.png", range(-11, 1), 1),
        ("slice-{}.png", range(1, 13), 1),
        ("scan2.{}.png", range(1, 13), 1),
        ("z_{:.2f}mm.png", np.arange(12) / 4, 0.25),
        ("z{:g}.png", np.arange(-6, 6) / 4, 0.25),
        ("z_{:.2f}.png", np.arange(12) / 3, 0.33),
    ],
)
def test_slices_may_be_named_by_their_heights(tmp_path, name, numbers, step):
    folder = save_slices(tmp_path / "scan", name, numbers=numbers)
    assert np.array_equal(grid_of(folder, spacing=1).image, SCAN)
    if step != 1:
        with pytest.raises(InputError, match=rf"steps of {step}.*cell\.spacing"):
            built(folder)
    (folder / name.format(numbers[4])).unlink()
    with pytest.raises(InputError, match="is missing"):
        built(folder, spacing=1)


def test_numbered_previews_are_left_out_and_a_pattern_chooses_a_series(tmp_path, command):
    folder = save_slices(tmp_path / "scan", "bone_rec{:04}.bmp")
    save_slices(folder, "bone_rec_pp{}.bmp", numbers=[1, 2])
    cell = built(folder)
    assert np.array_equal(cell.layout.image, SCAN) and "pp2.bmp" in cell.warnings[1]
    for number in range(30):
        Image.new("L", (9, 9)).save(folder / f"bone{number:04}.tif")
    with pytest.raises(InputError, match="more than one series") as refusal:
        built(folder)
    projections, slices = re.findall('dataset = "(.*?)"', str(refusal.value))
    assert grid_of(folder, dataset=projections).shape == (9, 9, 30)
    assert np.array_equal(grid_of(folder, dataset=slices).image, SCAN)
    assert "matches" in command("rve-mesh info scan --dataset none", tmp_path, 2).output


def test_every_second_slice_needs_the_spacing(tmp_path):
    folder = save_slices(tmp_path / "scan", numbers=range(0, 24, 2))
    with pytest.raises(InputError, match=r"steps of 2.*cell\.spacing"):
        built(folder)
    assert built(folder, spacing=[1, 1, 2]).edges == [6, 5, 24]


def test_the_fingerprint_covers_the_slices_and_info_does_not_draw_over_one(tmp_path, command):
    folder = save_slices(tmp_path / "scan")
    before = rve_mesh.plan_cell(study_of(folder)).inputs
    (folder / "notes.txt").write_text("no slice")
    assert rve_mesh.plan_cell(study_of(folder)).inputs == before
    shutil.copy(folder / "slice_1.png", folder / "slice_9.png")
    assert rve_mesh.plan_cell(study_of(folder)).inputs != before
    assert "120 hexahedron" in command("rve-mesh info scan --crop 0:6,0:5,2:6", tmp_path).stdout
    assert "30 quad" in command("rve-mesh info scan/slice_1.png", tmp_path).stdout
    command("rve-mesh info scan --draw scan/slice_2.png", tmp_path, 2)


def tiff(**options):
    return "a.tif", lambda file: tifffile.imwrite(file, SCAN.T, **options)


def with_header(**header):
    fields = {key.replace("_", " "): value for key, value in header.items()}
    return "a.nrrd", lambda file: nrrd.write(str(file), SCAN, fields)


def hdf5(**attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("a", data=SCAN).attrs.update(attributes)

    return "a.h5", write


LIMITS = {"axis_mins": [1, 1, 1], "axis_maxs": [31, 21, 133]}


@pytest.mark.parametrize(
    ("saved", "spacing"),
    [
        (tiff(imagej=True, resolution=(0.1, 0.1), metadata={"axes": "ZYX", "unit": "um"}), None),
        (tiff(imagej=True, metadata={"axes": "ZYX", "unit": "um"}), [1, 1, 1]),
        (tiff(ome=True, metadata={"axes": "ZYX", "PhysicalSizeX": 9, "PhysicalSizeY": 9}), [9] * 3),
        (tiff(resolution=(2, 0.5), metadata={"spacing": 3, "unit": "um"}), [0.5, 2, 3]),
        (tiff(resolution=(1e4, 1e4), resolutionunit=3, metadata={"spacing": 3, "unit": "um"}),
         [1e-4, 1e-4, 3e-4]),
        (tiff(metadata={"spacing": 3}), None),
        (tiff(metadata={"spacing": [3, 1, 1]}), [1, 1, 3]),
        (tiff(metadata={"spacing": [1, 1, 3]}), None),
        (tiff(metadata={"spacing": [3, 1, 3]}), [3, 1, 3]),
        (with_header(spacings=[2, 2, 0.006], units=["um", "um", "mm"]), [2, 2, 6]),
        (with_header(spacings=[2, 2, 6], units=["um", "um", "slices"]), None),
        (with_header(spacings=[10, 10, np.nan]), [10, 10, 10]),
        (with_header(**LIMITS), [5, 4, 11]),
        (with_header(**LIMITS, centerings=["node", "cell", "node"]), [6, 4, 12]),
        (with_header(space_dimension=3, space_directions=np.diag([2, 2, 0.006]),
                     space_units=["microns", "microns", "mm"]), [2, 2, 6]),
        (hdf5(dx=1.0, dy=1.0, dz=3.0), [1, 1, 3]),
        (hdf5(pixel_size=10.0, pixel_size_unit="1e-6 m"), [1, 1, 1]),
        (hdf5(resolution=[6, 5, 12]), [1, 1, 1]),
        (hdf5(resolution="1 1 2.5e1"), [1, 1, 25]),
        (hdf5(pixel_size=[10.0, 10.0], slice_thickness=30.0), None),
    ],
)  # fmt: skip
def test_the_spacing_is_read_or_asked_for(tmp_path, saved, spacing):
    name, write = saved
    write(tmp_path / name)
    if spacing is None:
        with pytest.raises(InputError, match=r"cell\.spacing"):
            grid_of(tmp_path / name)
    grid = grid_of(tmp_path / name, **{} if spacing else {"spacing": 7})
    assert np.array_equal(grid.image, SCAN) and grid.spacing == pytest.approx(spacing or [7] * 3)


def write_mha(file):
    file.write_bytes(
        b"DimSize = 6 5 12\nElementType = MET_UCHAR\nCompressedData = True\n"
        b"TransformMatrix = 1 0 0 0 -1 0 0 0 -1\nElementDataFile = LOCAL\n"
        + zlib.compress(SCAN[:, ::-1, ::-1].T.tobytes())
    )


@pytest.mark.parametrize(
    "saved",
    [
        ("a.npy", lambda file: np.save(file, SCAN)),
        ("a.npy", lambda file: np.save(file, np.asfortranarray(SCAN, ">i2"))),
        ("a.mha", write_mha),
        ("scan", save_slices),
        tiff(),
        tiff(compression="zlib"),
        hdf5(),
        *(with_header(encoding=encoding) for encoding in ("raw", "gzip", "bzip2", "ascii")),
    ],
)
def test_cropping_comes_before_coarsening_and_mirroring(tmp_path, saved, monkeypatch):
    monkeypatch.setattr("rve_mesh.scans._SLAB", 1)
    name, write = saved
    write(tmp_path / name)
    np.save(tmp_path / "part.npy", SCAN[2:6, 0:4, 3:9])
    for keys in ({}, {"coarsen": 2, "thresholds": [2], "mirror": True}):
        cropped = grid_of(tmp_path / name, crop=[[2, 6], [0, 4], [3, 9]], **keys)
        assert np.array_equal(cropped.image, grid_of(tmp_path / "part.npy", **keys).image)
    assert np.array_equal(grid_of(tmp_path / name).image, SCAN)


def sparse(file, header, size=3000**3):
    with file.open("wb") as stream:
        stream.write(header)
        stream.truncate(len(header) + size)


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (3000,) * 3, "u1", chunks=(16, 64, 64))


def huge_folder(folder):
    folder.mkdir()
    Image.new("1", (3000, 3000)).save(folder / "0.png")
    for number in range(1, 3000):
        (folder / f"{number}.png").hardlink_to(folder / "0.png")


HUGE = {
    "a.npy": lambda file: np.lib.format.open_memmap(file, "w+", "u1", (3000,) * 3),
    "a.tif": lambda file: tifffile.imwrite(file, shape=(3000,) * 3, dtype="u1", truncate=True),
    "a.nrrd": lambda file: sparse(
        file, b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 3000 3000 3000\nencoding: raw\n\n"
    ),
    "a.mha": lambda file: sparse(
        file, b"DimSize = 3000 3000 3000\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    ),
    "a.h5": huge_hdf5,
    "scan": huge_folder,
}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_scan_is_refused_unread_and_a_crop_of_it_is_read(tmp_path, name, command):
    HUGE[name](tmp_path / name)
    tracemalloc.start()
    try:
        assert "--crop" in command(f"rve-mesh info {name}", tmp_path, 2).output
        assert grid_of(tmp_path / name, crop=[[9, 13], [2990, 3000], [7, 9]]).shape == (4, 10, 2)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.nrrd", "a.mha"])
def test_a_crop_needs_no_address_space_for_the_whole_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    HUGE[name](tmp_path / name)
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**32, limits[1]))
    try:
        assert grid_of(tmp_path / name, crop=[[1400, 1404]] * 3).shape == (4, 4, 4)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
