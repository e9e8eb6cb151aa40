"""Cells that are generated as images."""

import numpy as np
import pytest
from scipy import ndimage

import rve_mesh
from rve_contracts import InputError
from rve_contracts.cell import read_cell, write_cell
from rve_contracts.study import parse_study
from rve_mechanics.grid import Grid
from rve_mechanics.grid_quadrature import GridQuadrature
from rve_mechanics.quadrature import Quadrature
from rve_mesh.generators.rods import Rods, orientation_tensor
from rve_mesh.generators.short_fibres import ShortFibres
from rve_mesh.periodic.connectivity import one_body_of_image
from rve_mesh.periodic.images import image_discontinuity
from rve_mesh.periodic.ties import periodic_cell
from tests.comparison import relative_error

KINDS = [
    ("short-fibres", {"aspect": 5}),
    ("gyroid", {}),
    ("gyroid", {"form": "network", "count": 2}),
    ("foam", {}),
    ("foam", {"closed": True}),
    ("random-spheres", {"coating": 0.15}),
    ("random-fibres", {}),
    ("random-fibres", {"plane": True}),
]


def image_of(kind, **keys):
    return rve_mesh.generate(kind, **keys).layout.image


@pytest.mark.parametrize(("kind", "keys"), KINDS, ids=str)
def test_each_is_periodic_and_seeded_and_has_its_fraction(kind, keys):
    one, same, other = (image_of(kind, fraction=0.25, voxels=40, seed=s, **keys) for s in (1, 1, 2))
    assert np.array_equal(one, same) and (one != other).mean() > 0.1
    assert abs((one == 2).mean() - 0.25) < 1e-3
    for axis in range(one.ndim):  # as few voxels change across a face as across a plane inside
        changes = (
            (one != np.roll(one, 1, axis))
            .swapaxes(0, axis)
            .reshape(len(one.swapaxes(0, axis)), -1)
            .mean(axis=1)
        )
        assert changes[0] <= 1.3 * changes[1:].max(initial=0)


@pytest.mark.parametrize(
    ("kind", "keys", "shape"),
    [
        ("hexagonal-fibres", {}, (60, 104, 1)),
        ("square-fibres", {"plane": True}, (60, 60)),
        ("square-fibres", {"thickness": 0.05}, (60, 60, 3)),
        ("laminate", {"normal": 3, "count": 2}, (60, 1, 60)),
    ],
)
def test_an_image_fills_the_box_of_the_mesh(kind, keys, shape):
    image, mesh = (
        rve_mesh.generate(kind, fraction=0.3, **keys, **more) for more in ({"voxels": 60}, {})
    )
    assert image.layout.shape == shape and abs((image.layout.image == 2).mean() - 0.3) < 2e-3
    wide = np.array(mesh.edges) >= 1 - 1e-9
    assert relative_error(image.box[:, wide], mesh.box[:, wide]) < 1e-12


@pytest.mark.parametrize("normal", [1, 2, 3])
def test_layers_lie_across_their_normal(normal):
    image = image_of("laminate", fraction=0.3, voxels=10, normal=normal)
    assert [np.diff(image, axis=axis).any() for axis in range(3)].index(True) == normal - 1
    assert (image == 2).mean() == 0.3


def test_a_fraction_that_is_not_reached_is_said(monkeypatch):
    monkeypatch.setattr("rve_mesh.generators.rods._PATIENCE", 1)
    (warning,) = rve_mesh.generate("laminate", fraction=0.33, voxels=10).warnings
    assert "0.3000" in warning and "0.33" in warning
    crowded = rve_mesh.generate("short-fibres", fraction=0.7, aspect=3, count=12, voxels=24)
    assert f"{(crowded.layout.image == 2).mean():.4f}" in crowded.warnings[-1]
    assert "fibres fit" in crowded.warnings[0]
    assert (
        "voxels thick"
        in rve_mesh.generate("foam", fraction=0.05, closed=True, voxels=24).warnings[0]
    )


def test_a_closed_foam_has_a_pore_for_each_cell_and_an_open_one_has_one():
    for closed, pores in ((True, 8), (False, 1)):
        image = image_of("foam", fraction=0.3, voxels=40, closed=closed)
        labels = ndimage.label(np.tile(image == 1, (3, 3, 3)))[0]
        sizes = np.bincount(labels.ravel())[np.setdiff1d(labels[40:80, 40:80, 40:80], [0])]
        assert len(set(sizes)) == pores
        body = one_body_of_image(Grid(image, [1, 1, 1]), image == 2, drop=True)
        assert body.mean() > 0.2995


def test_a_sheet_gyroid_parts_two_labyrinths():
    image = image_of("gyroid", fraction=0.3, voxels=32)
    with pytest.raises(InputError, match="2 parts in all"):
        one_body_of_image(Grid(image, [1, 1, 1]), image == 1, drop=False)
    assert not image_discontinuity(image)


@pytest.mark.parametrize("orientation", [(1 / 3, 1 / 3, 1 / 3), (0.75, 0.2, 0.05)])
def test_fibres_of_aspect_20_reach_20_percent_without_touching(orientation):
    count, diameter = ShortFibres(fraction=0.2, aspect=20).size()
    rods = Rods(20 * diameter, 1.1 * diameter, np.array(orientation))
    centres, p = rods.pack(count, np.random.default_rng(3))
    assert len(p) == count and np.abs(orientation_tensor(p) - np.diag(orientation)).max() < 0.02
    # By brute force, on points along the axes.
    from scipy.spatial import KDTree

    beads = centres[:, None] + np.linspace(-10, 10, 200)[:, None] * diameter * p[:, None]
    a, b = (
        KDTree(beads.reshape(-1, 3) % 1, boxsize=1)
        .query_pairs(1.099 * diameter, output_type="ndarray")
        .T
    )
    assert (a // 200 == b // 200).all() and (b - a).max() < 12


def test_the_voxels_show_the_orientation_and_the_aspect():
    keys = {"fraction": 0.03, "aspect": 8, "orientation": [0.6, 0.3, 0.1], "count": 30, "gap": 1.0}
    labels = ndimage.label(np.tile(image_of("short-fibres", **keys, voxels=96) == 2, (2, 2, 2)))[0]
    axes, aspects = [], []
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        if all(0 < along.start <= 96 for along in box):  # one whole copy of each
            squares, vectors = np.linalg.eigh(np.cov(np.argwhere(labels[box] == label).T))
            axes.append(vectors[:, 2])
            aspects.append(np.sqrt(0.75 * squares[2] / squares[:2].mean()))
    assert len(axes) == 30 and abs(np.mean(aspects) - 8) < 0.3
    assert np.abs(orientation_tensor(np.array(axes)) - np.diag([0.6, 0.3, 0.1])).max() < 0.02


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("short-fibres", {}, "cell.aspect is missing"),
        ("short-fibres", {"aspect": 10, "orientation": [0.5, 0.4, 0.3]}, "sum is 1"),
        ("short-fibres", {"aspect": 10, "count": 1}, "Raise cell.count"),
        ("gyroid", {"voxels": 20_000}, "Lower cell.voxels"),
        ("gyroid", {"plane": True}, "cell.plane is true"),
        ("foam", {"element_size": 0.1}, "not a key of 'foam'"),
        ("random-spheres", {"voxels": 16, "element_size": 0.1}, "takes the place of element_size"),
        ("square-fibres", {"voxels": 2}, "cell.voxels is too low"),
    ],
)
def test_bad_keys_are_refused_by_name(kind, keys, cause):
    with pytest.raises(InputError, match=cause):
        rve_mesh.generate(kind, fraction=0.2, **keys)


@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 5)])
def test_a_grid_stands_for_its_mesh(shape, tmp_path):
    from rve_contracts.cell import GridCell

    rng, kept = np.random.default_rng(0), np.ones(shape, bool)
    kept[:2, :2] = False
    grid = Grid(
        rng.integers(0, 3, shape), [0.3, 0.2, 0.5][: len(shape)], (1, 2, 0), {"a": [1]}, kept
    )
    own, listed, u = GridQuadrature(grid), Quadrature(grid.mesh), rng.random((grid.node_count, 3))
    for name in ("weights", "points", "node_volumes", "shape_gradients", "first_point"):
        assert relative_error(getattr(own, name), getattr(listed, name)) < 1e-13
    assert relative_error(own.gradient(u), listed.gradient(u)) < 1e-13
    write_cell(tmp_path / "cell.h5", cell := GridCell(grid), {}, "")
    tied = periodic_cell(Grid(grid.image, grid.spacing, grid.origin).mesh, kept.ravel())
    assert not (cell.ties != tied.ties).nnz and cell.unknowns == tied.unknowns
    assert read_cell(tmp_path / "cell.h5").digest == cell.digest


@pytest.mark.parametrize(("kind", "crumbles"), [("foam", True), ("laminate", False)])
def test_the_plan_says_whether_a_cell_may_crumble(kind, crumbles):
    plan = rve_mesh.plan_cell(parse_study({"cell": {"kind": kind, "fraction": 0.3}}))
    assert plan.may_crumble == plan.drops_islands == crumbles
