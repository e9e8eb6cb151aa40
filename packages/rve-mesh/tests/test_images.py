"""What an image file says of its axes and voxels, and the keys that prepare a scan."""

import json

import h5py
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

from rve_contracts import InputError
from rve_mesh.scans import coarsened
from tests.cells import LAW, VOID, built, image_of

IMAGE = np.random.default_rng(0).integers(1, 4, (5, 3, 2)).astype(np.uint8)
DECLARED = IMAGE.tolist(), [0.5, 2, 3]
POROUS = {"pores": VOID | {"tags": [0]}, "solid": LAW | {"tags": [1]}}


def read(file, **keys):
    return image_of(built(file, **keys).mesh)


@pytest.fixture
def npy(tmp_path):
    def save(image):
        np.save(tmp_path / "a.npy", image)
        return tmp_path / "a.npy"

    return save


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (IMAGE.T, {"permute_order": np.bytes_("zyx"), "L": [2.5, 6, 6][::-1], "spacing": None}),
        (IMAGE, {"permute_order": "xyz", "L": [2.5, 6, 6]}),
        (IMAGE.T, {"element_size_um": [3, 2, 0.5]}),
        (
            IMAGE.transpose(1, 0, 2)[..., None],
            {
                "axistags": json.dumps({"axes": [{"key": a} for a in "yxzc"]}),
                "element_size_um": [3, 2, 0.5],
            },
        ),
        (IMAGE, {"voxel_size": [0.5, 2, 3]}),
    ],
)
def test_the_attributes_of_hdf5(tmp_path, stored, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/b"] = stored
        file["a/b"].attrs.update(
            {key: value for key, value in attributes.items() if value is not None}
        )
    if "spacing" in attributes:  # FANS's tools write L in either order
        with pytest.raises(InputError, match=r"L = .* cell\.spacing"):
            read(tmp_path / "a.h5")
    assert (
        read(tmp_path / "a.h5", **{"spacing": [0.5, 2, 3]} if "spacing" in attributes else {})
        == DECLARED
    )


@pytest.mark.parametrize("version", [7, 8])
def test_dream3d_and_a_key_that_wins(tmp_path, version):
    with h5py.File(tmp_path / "a.dream3d", "w") as file:
        file.attrs["FileVersion"] = f"{version}.0"
        volume = file.create_group("DataContainers/Volume")
        volume["CellData/Phases"], volume["CellData/FeatureIds"] = (
            IMAGE.T[..., None],
            7 * IMAGE.T[..., None],
        )
        volume["CellFeatureData/Phases"] = [[0], [1]]
        if version == 7:
            volume["_SIMPL_GEOMETRY/SPACING"], volume["_SIMPL_GEOMETRY/DIMENSIONS"] = (
                DECLARED[1],
                IMAGE.shape,
            )
        else:
            volume.attrs.update(_SPACING=DECLARED[1], _DIMENSIONS=IMAGE.shape)
    assert read(tmp_path / "a.dream3d") == DECLARED
    assert read(tmp_path / "a.dream3d", spacing=1) == (IMAGE.tolist(), [1, 1, 1])
    assert read(tmp_path / "a.dream3d", axes="xyz") == (IMAGE.T.tolist(), [3, 2, 0.5])


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 0.5),
         "metadata": {"axes": "ZYX", "spacing": 3, "unit": "um"}},
        {"imagej": True, "resolution": (2, 0.5), "compression": "lzw",
         "metadata": {"axes": "ZYX", "spacing": 3000, "unit": "micron", "zunit": "nm"}},
        {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 2,
                                   "PhysicalSizeZ": 0.003, "PhysicalSizeZUnit": "mm"}},
    ],
)  # fmt: skip
def test_the_headers_of_imagej_and_ome(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE.T, **options)
    assert read(tmp_path / "a.tif") == DECLARED


def test_a_stack_with_lzw_by_another_library(tmp_path):
    first, *rest = (Image.fromarray(layer) for layer in IMAGE.T)
    first.save(
        tmp_path / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw", dpi=(72, 72)
    )
    assert read(tmp_path / "a.tif") == (IMAGE.tolist(), [1, 1, 1])
    first.convert("RGB").save(tmp_path / "a.tif")
    assert read(tmp_path / "a.tif") == (IMAGE[..., 0].tolist(), [1, 1])


def test_channels_are_not_slices(tmp_path):
    tifffile.imwrite(tmp_path / "c.tif", IMAGE.T, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite(
        tmp_path / "zc.tif", np.array([IMAGE.T] * 2), ome=True, metadata={"axes": "ZCYX"}
    )
    Image.fromarray(IMAGE.transpose(0, 2, 1).copy()).save(tmp_path / "rgb.tif")
    tifffile.imwrite(
        tmp_path / "planes.tif",
        IMAGE[:3],
        photometric="rgb",
        planarconfig="separate",
        metadata=None,
    )
    tifffile.imwrite(tmp_path / "rods.tif", IMAGE[..., :1].repeat(3, axis=2), photometric="rgb")
    nrrd.write(str(tmp_path / "a.nrrd"), IMAGE, {"kinds": ["vector", "domain", "domain"]})
    (tmp_path / "a.mha").write_text(
        "DimSize = 2 2\nElementNumberOfChannels = 2\nElementType = MET_UCHAR\n"
        "ElementDataFile = LOCAL\n12345678"
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for axis, label in zip(file.create_dataset("a", data=IMAGE).dims, "yxc", strict=True):
            axis.label = label
    for file in sorted(tmp_path.iterdir()):
        with pytest.raises(InputError, match=r"channels.* not slices"):
            read(file)
    assert read(tmp_path / "c.tif", axes="zyx")[0] == IMAGE.tolist()


def test_a_grid_that_its_header_turns_needs_the_key(tmp_path):
    directions = [[0.3, 0.4, 0], [-1.6, 1.2, 0], [0, 0, 3]]
    nrrd.write(
        str(tmp_path / "a.nhdr"), IMAGE, {"space dimension": 3, "space directions": directions}
    )
    with pytest.raises(InputError, match=r'not a box along the axes.*axes = "zyx"'):
        read(tmp_path / "a.nhdr")
    assert read(tmp_path / "a.nhdr", axes="zyx") == DECLARED


def test_thresholds(npy):
    grey = npy(np.arange(240).reshape(10, 8, 3))
    with pytest.raises(InputError, match="thresholds"):
        read(grey)
    assert np.bincount(built(grey, thresholds=[100, 128.5]).mesh.tags).tolist() == [100, 29, 111]
    with pytest.raises(InputError, match=r"tag 1 without a voxel.* 0 to 239"):
        read(grey, thresholds=300)
    with pytest.raises(InputError, match="lowest to the highest"):
        read(grey, thresholds=[9, 3])


def test_coarsening_undoes_refining_and_says_what_it_changes(npy):
    fine = np.kron(IMAGE, np.ones((3, 3, 3), int))
    assert read(npy(fine), coarsen=3, spacing=[1, 2, 1]) == (IMAGE.tolist(), [3, 6, 3])
    assert "only the first 12 × 9 × 6" in built(npy(fine[:-1]), coarsen=3).warnings[0]
    fine[1] = 9
    assert "9: 0.0667 to 0.0000" in built(npy(fine), coarsen=3).warnings[0]


@pytest.mark.parametrize("tags", [2, 50])
def test_coarsening_takes_the_majority_and_favours_no_tag(tags):
    fine = np.random.default_rng(1).integers(0, tags, (200, 200))
    blocks = fine.reshape(100, 2, 100, 2).transpose(0, 2, 1, 3).reshape(-1, 4).tolist()
    coarse = coarsened(fine, [2, 2])
    assert coarse.ravel().tolist() == [max(block, key=block.count) for block in blocks]
    assert coarse.mean() == pytest.approx(fine.mean(), rel=0.03)


def test_mirroring_an_image(npy):
    expected = np.pad(IMAGE, [(0, count) for count in IMAGE.shape], "symmetric")
    assert read(npy(IMAGE), mirror=True)[0] == expected.tolist()


@pytest.mark.parametrize("shape", [(64, 64), (24, 24, 24)])
def test_cropped_scans_are_told_from_periodic_ones(npy, shape):
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=shape)
        for mode, warned in (("wrap", False), ("reflect", True)):
            field = gaussian_filter(noise, 2, mode=mode)
            warnings = built(npy(field > np.quantile(field, 0.7))).warnings
            assert any("mirror" in line for line in warnings) == warned, (seed, mode)


def test_an_interface_on_a_face_or_grains_of_one_phase_are_no_fault(npy):
    block = np.zeros((6, 6, 6), int)
    block[:2, :3], block[4:, 4:, 3:] = 1, 2
    assert not built(npy(block)).warnings
    grains = np.triu(np.ones((8, 8), int))
    assert built(npy(grains)).warnings
    assert not built(npy(grains), {"metal": LAW | {"tags": [0, 1]}}).warnings


def test_only_islands_are_dropped(npy):
    image = np.zeros((9, 9, 9), int)
    image[0, 0], image[2:8, 2:8, 2:8] = 1, 1  # a thin endless rod, and a large island
    cell = built(npy(image), POROUS, islands="drop")
    assert len(cell.mesh.tags) == 9 and "216 elements" in cell.warnings[0]
    with pytest.raises(InputError, match=r"all of phases\.grit lies in islands"):
        built(
            npy(image + (np.indices(image.shape)[0] > 0) * image),
            POROUS | {"grit": LAW | {"tags": [2]}},
            islands="drop",
        )
    image[4, 4] = 1
    with pytest.raises(InputError, match="bears load"):
        built(npy(image), POROUS, islands="drop")
