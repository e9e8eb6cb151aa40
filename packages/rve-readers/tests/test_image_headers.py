"""What an image file says of its axes and voxels."""

import json

import h5py
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image

from rve_contracts import InputError
from tests.cells import built, image_of

IMAGE = np.random.default_rng(0).integers(1, 4, (5, 3, 2)).astype(np.uint8)
DECLARED = IMAGE.tolist(), [0.5, 2, 3]


def read(file, **keys):
    return image_of(built(file, **keys).mesh)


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
