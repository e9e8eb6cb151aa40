"""The keys that prepare a scan."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from rve_contracts import InputError
from rve_mesh.scans import coarsened
from tests.cells import LAW, VOID, built, image_of

IMAGE = np.random.default_rng(0).integers(1, 4, (5, 3, 2)).astype(np.uint8)
POROUS = {"pores": VOID | {"tags": [0]}, "solid": LAW | {"tags": [1]}}


def read(file, **keys):
    return image_of(built(file, **keys).mesh)


@pytest.fixture
def npy(tmp_path):
    def save(image):
        np.save(tmp_path / "a.npy", image)
        return tmp_path / "a.npy"

    return save


def test_thresholds(npy):
    grey = npy(np.arange(240).reshape(10, 8, 3))
    with pytest.raises(InputError, match="thresholds"):
        read(grey)
    assert np.bincount(built(grey, thresholds=[100, 128.5]).mesh.tags).tolist() == [100, 29, 111]
    with pytest.raises(InputError, match=r"tag 1 without a voxel.* 0 to 239"):
        read(grey, thresholds=300)
    with pytest.raises(InputError, match="lowest to the highest"):
        read(grey, thresholds=[9, 3])


@pytest.mark.parametrize("key", ["spacing", "thresholds"])
def test_true_is_not_taken_for_the_number_one(npy, key):
    with pytest.raises(InputError, match=f"cell.{key} is True; it takes a value"):
        read(npy(IMAGE - 1), **{key: True})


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
