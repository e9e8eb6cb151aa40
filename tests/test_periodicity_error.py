"""The estimated error of treating a scan as periodic, against the material that it was cut from."""

import json

import numpy as np
import pytest

import rve_mesh
from equino.metrics.periodicity_error import (
    estimate_periodicity_error,
    stiffness_errors,
    with_periodicity_error,
)
from equino.metrics.verdict import verdict
from rve_contracts.composite import compose
from rve_contracts.histories import History
from rve_contracts.study import parse_study
from rve_contracts.varied import VariedPaths, load_table
from rve_fem import solve_table
from rve_mesh.periodic.images import offset_axes
from tests.cells import VOID, saved
from tests.grids import grid

SOFT = {"law": "neo-hooke", "E": 1.0, "nu": 0.3}
STIFF = SOFT | {"E": 30.0}
RESIN = SOFT | {"law": "von-mises", "yield_stress": 0.02, "hardening": 0.1}
PATH = np.diag([1.001, 1, 1])[None]
X, Y = np.indices((48, 48))
LAYERS = 1 + ((X + 2 * Y) % 16 < 6)
STRUTS = 1 + (((X + Y) % 12 < 4) | ((X - Y) % 12 < 4))


def solved(folder, image, matrix=SOFT, fibre=STIFF, member=None, **keys):
    """The estimate for an image, or for its mesh, and the stiffness of its cell."""
    if "periodic" in keys:
        file = saved(grid("quad", image), folder / "c.vtu")
    else:
        np.save(file := folder / "c.npy", image)
    phases = {"matrix": matrix | {"tags": [1]}, "fibre": fibre | {"tags": [2]}}
    solver = {"backend": "portable", "workers": 1}
    study = parse_study({"cell": {"file": str(file), **keys}, "phases": phases, "solver": solver})
    plan, paths = rve_mesh.plan_cell(study), PATH[None]
    if study.has_history:
        paths = [History(PATH, np.ones(1))]
    elif member:
        paths = VariedPaths(paths, np.array([[member]]), study.family)
    composite, table = compose(study, plan.build()), load_table(paths)
    snapshots = solve_table(composite, table, folder / "s.h5", study.solver, point_fields=False)
    found = json.loads(json.dumps(estimate_periodicity_error(plan, snapshots)))
    return found, snapshots.cell_moduli().stiffness


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize(
    ("material", "matrix"), [(LAYERS, SOFT), (LAYERS, SOFT | {"nu": 0.5}), (STRUTS, VOID)]
)
def test_a_window_against_the_whole_material(tmp_path, material, matrix, mirror):
    none, true = solved(tmp_path, material, matrix)
    found, own = solved(tmp_path, material[1:28, 2:29], matrix, mirror=mirror, islands="drop")
    error = stiffness_errors(own, true)
    assert not none and error["worst"] > 10
    assert 0.5 < found["worst"] / error["worst"] < 2
    assert ("remove cell.mirror" in found["advice"]) == mirror


@pytest.mark.parametrize(
    ("slope", "period", "shape", "mirror"),
    [
        (20, 8, (40, 16), False),
        (20, 8, (40, 16), True),
        (20, 8, (50, 16), True),
        (1, 8, (18, 16), False),
        (1, 8, (17, 16), False),
    ],
)
def test_a_cut_that_misses_the_period_by_a_voxel_or_two(tmp_path, slope, period, shape, mirror):
    x, y = np.indices((max(slope * period, 64), 16))
    layers = 1 + ((x // slope + y) % period < 3)
    none, true = solved(tmp_path, layers[: slope * period, :period])
    found, own = solved(tmp_path, layers[: shape[0]], mirror=mirror)
    assert not none and found["compared_with"] == "the middle of the scan"
    assert 0.4 < found["worst"] / stiffness_errors(own, true)["worst"] < 2


def test_no_shift_of_a_periodic_image_looks_offset():
    u, v = X + Y - 47, X - Y
    images = [LAYERS, STRUTS, (X // 8 + Y) % 6 < 2, np.hypot(u / 40, v / 10) < 1]
    images += [(Y + height * np.sin(np.pi * X / 24)) % 16 < 6 for height in (2, 8)]
    for image in images:
        assert not any(offset_axes(np.roll(image, shift, (0, 1))) for shift in range(48))


def test_meshes_histories_and_families_get_the_estimate_of_the_elastic_image(tmp_path):
    window = LAYERS[:21, :21]
    expected = solved(tmp_path, window)[0]["worst"]
    others = (
        {"periodic": "match"},
        {"matrix": RESIN},
        {"fibre": SOFT | {"E": {"from": 2, "to": 40}}, "member": 30.0},
    )
    for keys in others:
        within = 0.02 if "matrix" in keys else 1e-6  # a phase that yields has mixed elements
        assert solved(tmp_path, window, **keys)[0]["worst"] == pytest.approx(expected, rel=within)


def test_mirroring_a_periodic_cell_is_measured_against_that_cell(tmp_path):
    _, true = solved(tmp_path, LAYERS[:16, :8])
    found, own = solved(tmp_path, LAYERS[:16, :8], mirror=True)
    assert (
        found.items() >= {"advice": "The cell seems periodic as it is: remove cell.mirror."}.items()
    )
    assert found["worst"] == pytest.approx(stiffness_errors(own, true)["worst"], rel=1e-6)


@pytest.mark.parametrize("keys", [{}, {"periodic": "match"}])
def test_mirroring_a_quarter_of_a_fibre_is_no_error(tmp_path, keys):
    quarter = 1 + (np.hypot(X + 0.5, Y + 0.5) < 11)[:16, :16]
    assert not solved(tmp_path, quarter, mirror=True, **keys)[0]


@pytest.mark.parametrize(("factor", "grade"), [(1.03, "good"), (0.9, "poor")])
def test_the_verdict_counts_it(factor, grade):
    found = stiffness_errors(np.diag([factor, 1, 1, 1, 1, 1]), np.eye(6)) | {"cause": "Tying"}
    metrics = {"law": {"mean": 0.1, "worst": 0.5}, "mesh": {"worst": 0.99}, "notes": []}
    metrics = with_periodicity_error(metrics, found)
    given, text = verdict(metrics, len(metrics["notes"]))
    assert given == grade and len(metrics["notes"]) == (grade == "poor")
    assert ("that is 4.5 %" if grade == "good" else "10 % too soft") in text
