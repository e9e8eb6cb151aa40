"""Images from the file to the fields, and the error of the mesh."""

import contextlib
import json
import re
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

import homogenize
import rve_mesh
from equino.metrics.mesh_error import mesh_error, with_mesh_error
from rve_contracts.composite import compose
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study
from rve_contracts.tables import LOAD_COLUMNS
from rve_fem import CellSolver
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import MANDEL
from rve_mesh.readers.formats import read_file
from tests.comparison import relative_error

LAWS = {name: {"law": "neo-hooke", "E": E, "nu": 0.3} for name, E in (("matrix", 1), ("fibre", 10))}
F = np.array([[1.05, 0.04, 0], [0, 0.97, 0], [0.02, 0, 1]])
STUDY = {
    "cell": {"kind": "gyroid", "fraction": 0.6, "voxels": 14, "form": "network"},
    "phases": {"pores": {"law": "void"}, "solid": LAWS["matrix"]},
    "loads": {
        "snapshot_paths": 4,
        "test_paths": 1,
        "increments": 3,
        "stretch": [0.95, 1.08],
        "volume": [0.97, 1.06],
    },
    "model": {"degree": 3, "modes": 40},
    "solver": {"workers": 1},
}


def moduli(study, cell):
    path = CellSolver(compose(study, cell), "portable").solve(np.eye(3), ())
    return CellModuli.of_tangent(path.mean_tangent[0])


def as_large(patch):
    patch.setattr("rve_contracts.cell.LARGE", 100)
    patch.setattr("rve_reduced.local_modes._PIECE", 500)
    patch.setattr("equino.metrics.scoring._SCORED_VOXELS", 1000)


@pytest.fixture(scope="module")
def both(tmp_path_factory, write_study, command):
    """One study, run as it is and as if its image were large."""
    folder = tmp_path_factory.mktemp("images")
    write_study(folder / "study.toml", STUDY)
    output = command("equino run study.toml -o small", folder).output
    with pytest.MonkeyPatch.context() as patch:
        as_large(patch)
        patch.setattr("rve_fem.spots.factorizes", lambda _: False)
        patch.setattr("rve_mechanics.grid.Grid.mesh", property(lambda _: pytest.fail("listed")))
        command("equino run study.toml -o large", folder)
        command(
            f"homogenize fields large/model.h5 --state {','.join(map(str, F.flat))} -o a.pvd",
            folder,
        )
    return folder, output


def test_a_large_image_gives_the_same_model_piece_by_piece(both, monkeypatch):
    folder, output = both
    at_once = homogenize.load(folder / "large/model.h5").fields(F)
    as_large(monkeypatch)
    large = homogenize.load(folder / "large/model.h5").fields(F)
    assert "by FFT" in output
    assert relative_error(large.P, at_once.P) < 1e-12
    assert relative_error(large.fluctuation, at_once.fluctuation) < 1e-12
    whole, sampled = (
        json.loads((folder / n / "metrics.json").read_text()) for n in ("small", "large")
    )
    assert abs(sampled["test"]["eps_P"] / whole["test"]["eps_P"] - 1) < 0.1
    with h5py.File(folder / "large/snapshots.h5") as file:
        assert "elements" not in file["cell"] and file["fluctuation"].dtype == np.float32
    assert (folder / "a_0001.vti").is_file()


def test_the_datasheet_has_the_error_of_the_mesh(both):
    folder, output = both
    found = json.loads((folder / "small/metrics.json").read_text())["mesh"]
    row = re.search(r'id="mesh-error".*', (folder / "small/report.html").read_text("utf-8"))[0]
    assert f"{found['moduli_worst']:.2g}" in row and "error of the mesh" in output
    assert found["size_ratio"] == 0.5


def test_a_vti_file_holds_the_fields_of_the_vtu_file(both, command):
    folder, state = both[0], ",".join(map(str, F.flat))
    for kind in ("vti", "vtu"):
        command(f"homogenize fields small/model.h5 --state {state} -o state.{kind}", folder)
    grid, listed = (
        homogenize.load(folder / "small/model.h5").cell.grid,
        meshio.read(folder / "state.vtu"),
    )
    shown = (folder / "state.vti").read_bytes().replace(b"vtkGhostType", b"hidden")
    (folder / "shown.vti").write_bytes(shown)  # the reader refuses hidden voxels
    hidden = read_file(folder / "shown.vti", "hidden").values[:, :, :]
    assert np.count_nonzero(hidden) == np.sum(~grid.kept)
    for name in ("phase", "von_mises"):
        image = read_file(folder / "shown.vti", name)
        values = image.values[:, :, :].transpose([image.axes.index(axis) for axis in "xyz"])
        assert np.array_equal(values[grid.kept], listed.cell_data[name][0])
        assert (values[~grid.kept] == (-1 if name == "phase" else 0)).all()


def test_a_mesh_has_no_vti_file(default, command, tmp_path):
    line = f"homogenize fields {default.out / 'model.h5'} --state 1.1,0,0,0,1,0,0,0,1 -o a.vti"
    assert "is for images" in command(line, tmp_path, code=2).output


def test_without_the_tangent_there_are_stresses_and_no_basis(both, command):
    folder = both[0]
    (folder / "one.csv").write_text(f"{','.join(LOAD_COLUMNS)}\n{','.join(map(str, F.flat))}\n")
    solve = "rve-fem solve study.toml --cell small/cell.h5 --loads one.csv"
    command(f"{solve} -o whole.h5", folder), command(f"{solve} --no-tangent -o bare.h5", folder)
    whole, bare = (read_solved(folder / f"{name}.h5") for name in ("whole", "bare"))
    assert relative_error(bare.mean_stress, whole.mean_stress) < 1e-9
    assert relative_error(bare.composite.mean(bare.fields(0)[1]), whole.mean_stress[0]) < 1e-9
    assert np.isnan(bare.mean_tangent).all() and not len(bare.sensitive)
    refusal = command("equino-core basis study.toml --snapshots bare.h5 -o b.h5", folder, code=2)
    assert "--no-tangent" in refusal.output


def test_a_run_that_the_disk_cannot_hold_solves_nothing(
    tmp_path, write_study, command, monkeypatch
):
    write_study(tmp_path / "study.toml", STUDY)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 1e6}))
    assert "GB of disk" in command("equino run study.toml -o out", tmp_path, code=2).output
    assert not (tmp_path / "out/.paths").exists()


@pytest.mark.parametrize("how", ["mesh", "generated image", "scan"])
@pytest.mark.parametrize("fibre", [LAWS["fibre"], {"law": "void"}], ids=["stiff", "void"])
def test_the_estimate_of_the_mesh_is_within_a_factor_of_two(how, fibre, tmp_path):
    def study_of(cell):
        laws = {"matrix": LAWS["matrix"] | {"tags": [1]}, "fibre": fibre | {"tags": [2]}}
        return parse_study({"cell": cell, "phases": laws}, tmp_path / "study.toml")

    keys = {"kind": "square-fibres", "plane": True, "fraction": 0.4}
    fine = study_of(keys | {"element_size": 0.012})
    exact = moduli(fine, rve_mesh.build_cell(fine))
    study = study_of(keys | ({"element_size": 0.1} if how == "mesh" else {"voxels": 60}))
    if how == "scan":
        np.save(tmp_path / "scan.npy", rve_mesh.build_cell(study).layout.image)
        study = study_of({"file": "scan.npy"})
    plan = rve_mesh.plan_cell(study)
    own, other = moduli(study, cell := plan.build()), rve_mesh.other_resolution(plan, cell)
    found = mesh_error(own, moduli(study, other.cell), other.ratio, other.order)
    true = mesh_error(own, exact, 0.0, 1.0)
    assert 0.5 < found["moduli_worst"] / true["moduli_worst"] < 2


def test_a_coarse_mesh_gets_a_warning():
    stiff, limit = CellModuli(1.1 * np.eye(6)), CellModuli(np.eye(6))
    (note,) = with_mesh_error({"notes": []}, mesh_error(stiff, limit, 0.0, 1.0))["notes"]
    assert "too stiff, by an estimated 10 %" in note
    assert not with_mesh_error({"notes": []}, mesh_error(limit, limit, 2.0, 1.0))["notes"]


def isotropic(E, nu=0.3):
    volumetric = np.outer(*[[1, 1, 1, 0, 0, 0]] * 2) / 3
    return E / (1 - 2 * nu) * volumetric + E / (1 + nu) * (np.eye(6) - volumetric)


def mori_tanaka(fraction, aspect):
    """For spheroids along X₁. Hill's tensor is the mean of Green's operator over directions."""
    (cos, weights), angle = np.polynomial.legendre.leggauss(200), np.arange(16)[:, None] * np.pi / 8
    sin = np.sqrt(1 - cos**2)
    n = np.stack(np.broadcast_arrays(cos / aspect, sin * np.cos(angle), sin * np.sin(angle)), -1)
    B, matrix, jump = np.einsum("aij,tcj->tcai", MANDEL, n), isotropic(1), isotropic(9)
    hill = np.einsum("c,tcab->ab", weights / 32, B @ np.linalg.solve(B.mT @ matrix @ B, B.mT))
    return matrix + fraction * jump @ np.linalg.inv(np.eye(6) + (1 - fraction) * hill @ jump)


def test_dilute_short_fibres_stiffen_as_mori_and_tanaka_say():
    keys = {"kind": "short-fibres", "fraction": 0.02, "aspect": 10, "orientation": [1, 0, 0]}
    study = parse_study({"cell": keys | {"voxels": 64, "gap": 1.0}, "phases": LAWS})
    found, expected = moduli(study, rve_mesh.build_cell(study)).stiffness, mori_tanaka(0.02, 10)
    assert relative_error(found, expected) < 0.005
    # What the fibres add, which is the harder test. A cylinder adds a little more than a spheroid.
    assert relative_error(found - isotropic(1), expected - isotropic(1)) < 0.12


def test_the_page_on_scans_runs_on_a_coarser_image(tmp_path, command, no_report, capsys):
    pytest.importorskip("felupe")
    page = (Path(__file__).parent.parent / "docs/scans.md").read_text("utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    with contextlib.chdir(tmp_path):
        for language, text in blocks:
            if language == "python":
                exec(text, {})
            elif language == "toml":
                small = text.replace("coarsen = 3", "coarsen = 6") + "[model]\ndegree = 3\n"
                Path("foam.toml").write_text(small, "utf-8")
            else:
                results = [command(line.partition("#")[0], tmp_path) for line in text.splitlines()]
    assert results and (tmp_path / "law/umat.f").is_file() and (tmp_path / "foam.vti").is_file()
    warnings = homogenize.load(tmp_path / "foam/model.h5").warnings
    assert any("islands are dropped" in line for line in warnings)
    assert not any("do not continue" in line for line in warnings)
    assert "N" in capsys.readouterr().out
