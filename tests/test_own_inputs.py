"""The user's own cells, laws and loads through the whole chain."""

import json
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import homogenize
import rve_mesh
from rve_contracts.composite import Composite
from rve_contracts.material import Material
from rve_contracts.registry import Registry
from rve_contracts.solved import read_solved
from rve_contracts.tables import LoadTable, write_table
from rve_fem import CellSolver
from rve_mesh import voxel_mesh
from rve_mesh.repair import with_order
from tests.cells import saved
from tests.comparison import relative_error
from tests.grids import solid_grid
from tests.programs import install_example_plugin

LOAD = np.array([[1.1, 0.15, -0.1], [0.05, 0.9, 0.1], [0.1, -0.05, 1.05]])
OWN_CELL = dict.fromkeys(("kind", "fraction", "count", "element_size"))
LAW = Material("neo-hooke", {"E": 1, "nu": 0.3})


def shaken(kind):
    """A cube whose nodes have moved within their faces, so that no two faces match."""
    if kind not in ("tetra", "tetra10", "hexahedron"):
        return solid_grid(kind, np.ones((3, 3, 3)), distortion=0.05, skew=0.2)
    if kind == "hexahedron":
        mesh = voxel_mesh(np.ones((4, 4, 4)), [0.25] * 3)
    else:
        mesh = rve_mesh.generate("laminate", fraction=0.5, thickness=1, order=1).mesh
    inside = (mesh.nodes > mesh.bounds[0] + 1e-9) & (mesh.nodes < mesh.bounds[1] - 1e-9)
    moves = np.random.default_rng(0).uniform(-0.04, 0.04, mesh.nodes.shape) * inside
    return with_order(replace(mesh, nodes=mesh.nodes + moves), 2 if kind == "tetra10" else None)


@pytest.mark.parametrize(
    "kind",
    [
        "tetra",
        "tetra10",
        "hexahedron",
        "hexahedron+wedge+pyramid",
        "hexahedron20+wedge15",
        "hexahedron27+wedge18",
    ],
)
def test_interpolated_faces_pass_the_patch_test(kind, backend):
    cell = rve_mesh.periodic_cell(shaken(kind), interpolate=True)
    uniform = Composite(cell, {"one": LAW}, np.zeros(len(cell.mesh.elements), int))
    path = CellSolver(uniform, backend).solve(LOAD)
    assert np.abs(path.fluctuation).max() < 1e-11 * max(cell.edges)
    assert relative_error(path.mean_tangent[0], LAW.tangent(LOAD)) < 1e-11


@pytest.mark.parametrize("linear", ["direct", "multigrid"])
def test_interpolated_faces_keep_the_mean_deformation_and_the_exact_tangent(linear):
    cell = rve_mesh.periodic_cell(shaken("tetra10"), interpolate=True)
    materials = {"soft": LAW, "stiff": Material("yeoh", {"C10": 2, "C20": 1, "D1": 0.3})}
    composite = Composite(cell, materials, cell.mesh.tags - 1)
    path = CellSolver(composite, linear=linear).solve(
        LOAD + np.array([0, 1e-5, -1e-5])[:, None, None] * LOAD.T
    )
    assert (
        relative_error(composite.mean(composite.deformation(LOAD, path.fluctuation[0])), LOAD)
        < 1e-11
    )
    slope = (path.mean_stress[1] - path.mean_stress[2]) / 2e-5
    assert relative_error(slope, np.tensordot(path.mean_tangent[0], LOAD.T)) < 1e-4


def test_a_porous_image_that_buckles_gets_a_smaller_range(tmp_path, write_study, command):
    image = np.zeros((10, 10), int)
    image[0] = image[:, 0] = 1
    np.save(tmp_path / "a.npy", np.tile(image, (2, 1)))
    phases = {
        "matrix": {"law": "gent", "E": 1, "nu": 0.3, "Jm": 20, "tags": [1]},
        "fibre": {"law": "void", "tags": [0]},
    }
    write_study(
        tmp_path / "s.toml",
        cell=OWN_CELL | {"file": "a.npy"},
        phases=phases,
        loads={"test_paths": 0},
    )
    result = command("equino run s.toml --out out", tmp_path, 3)
    assert "range has shrunk" in result.stderr and "Narrow loads.principal" in result.stderr
    assert "unstable" in (tmp_path / "out/report.html").read_text("utf-8")
    model, solved = (
        homogenize.load(tmp_path / "out/model.h5"),
        read_solved(tmp_path / "out/snapshots.h5"),
    )
    assert (model.reach(solved.load[~solved.converged]) > 1).all()
    assert model.reach(np.diag([1.02, 1.02, 1.02])) < 1


def test_training_on_the_users_own_states(tmp_path, write_study, command, no_report):
    t = np.linspace(0, 1, 30)[1:, None, None]
    states = np.concatenate(
        [np.eye(3) + t * (LOAD - np.eye(3)), np.eye(3) + t**2 * np.diag([0.3, -0.1, -0.1])]
    )
    table = LoadTable.of_paths([states])
    write_table(tmp_path / "mine.csv", table.header, table.columns)
    write_study(tmp_path / "s.toml", loads={"file": "mine.csv", "principal": None})
    command("equino run s.toml --out out", tmp_path)
    model = homogenize.load(tmp_path / "out/model.h5")
    assert model.reach(states).max() <= 1
    assert model.reach(np.diag([0.9, 0.9, 1.3])) > 2
    path = CellSolver(read_solved(tmp_path / "out/test.h5").composite).solve(states[[28, 57]])
    P, A = model.stress_and_tangent(path.load)
    assert np.abs(P - path.mean_stress).max() < 1e-3 * np.abs(P).max()
    assert np.abs(A - path.mean_tangent).max() < 1e-2 * np.abs(A).max()


@pytest.mark.parametrize("kind", ["uniform", "laminate"])
def test_cells_whose_bases_have_almost_no_rank(tmp_path, write_study, command, phases, kind):
    changes = (
        {"phases": {"fibre": phases["matrix"]}}
        if kind == "uniform"
        else {"cell": {"kind": "laminate", "count": 1}}
    )
    write_study(tmp_path / "s.toml", loads={"snapshot_paths": 4}, **changes)
    command("equino run s.toml --out out", tmp_path, 0 if kind == "uniform" else 3)  # layers buckle
    test = json.loads((tmp_path / "out/metrics.json").read_text())["test"]
    assert test["eps_P_projection"] < 1e-4
    assert test["eps_P"] < 1


def test_the_example_plugin_trains_a_model_that_then_names_it(
    tmp_path, write_study, command, phases
):
    variables = install_example_plugin(tmp_path / "site")
    laws = {
        name: keys | {"law": "demiray", "b": 0.5, "tags": [k + 1]}
        for k, (name, keys) in enumerate(phases.items())
    }
    write_study(
        tmp_path / "s.toml",
        cell=OWN_CELL | {"kind": "checkerboard"},
        phases=laws,
        loads={"snapshot_paths": 4},
    )
    line = [
        sys.executable,
        "-c",
        "from equino.cli import main; main()",
        "run",
        "s.toml",
        "--out",
        "out",
    ]
    subprocess.run(line, cwd=tmp_path, env=variables, check=True)
    assert json.loads((tmp_path / "out/metrics.json").read_text())["test"]["eps_P"] < 2
    model = homogenize.load(tmp_path / "out/model.h5")
    assert model.stress(np.diag([1.1, 1, 1]))[0, 0] > 0
    with pytest.raises(
        homogenize.InputError, match="'demiray', from the plugin 'equino-example-plugin'"
    ):
        model.error_estimate(np.eye(3))


def test_a_broken_plugin_is_named_and_skipped(caplog):
    entries = [
        EntryPoint("bad", "no_such_module", "equino"),
        EntryPoint("laws", "rve_contracts.builtin_laws", "equino"),
    ]
    assert "yeoh" in Registry(entries).offers("laws")
    assert "The plugin bad (bad) is broken and skipped" in caplog.text


@pytest.mark.parametrize(
    ("kinds", "nu"), [("hexahedron+wedge+pyramid", 0.3), ("hexahedron+wedge", 0.5)]
)
def test_a_mesh_of_several_kinds_through_the_whole_chain(
    tmp_path, write_study, command, no_report, kinds, nu
):
    image = np.ones((3, 3, 2))
    image[1, 1:, 0] = 2
    saved(solid_grid(kinds, image), tmp_path / "a.vtu")
    phases = {
        "matrix": {"law": "mooney-rivlin", "C10": 0.2, "C01": 0, "nu": nu, "tags": [1]},
        "fibre": {"law": "neo-hooke", "E": 5, "nu": 0.3, "tags": [2]},
    }
    loads = {"stretch": [0.9, 1.1], "principal": None}
    write_study(tmp_path / "s.toml", cell=OWN_CELL | {"file": "a.vtu"}, phases=phases, loads=loads)
    command("equino run s.toml --out out", tmp_path)
    model, solved = (
        homogenize.load(tmp_path / "out/model.h5"),
        read_solved(tmp_path / "out/test.h5"),
    )
    assert relative_error(model.stress(solved.load), solved.mean_stress) < 0.01
    command("homogenize fields out/model.h5 --state 1,0.05,0,0,1,0,0,0,1 -o f.vtu", tmp_path)
    assert rve_mesh.read_mesh(tmp_path / "f.vtu", "phase").counts == model.cell.mesh.counts
