"""Each folder of `inputs/` gives its stress, its warning or its refusal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import homogenize
import rve_mesh
from rve_contracts import InputError
from rve_contracts.composite import compose
from rve_contracts.study import read_study
from rve_fem import CellSolver

INPUTS = Path(__file__).parent / "inputs"
EXPECTED = {
    f.parent.name: json.loads(f.read_text()) for f in sorted(INPUTS.glob("*/expected.json"))
}
REFUSED = {name: e["refusal"] for name, e in EXPECTED.items() if "refusal" in e} | {
    "hanging-nodes": EXPECTED["hanging-nodes"]["or_refusal"],
    "interface-partly-merged": 'coincident = "merge"',
    "ct-loose-specks": 'islands = "drop"',
}
SOLVED = [name for name, e in EXPECTED.items() if "mean_stress" in e and name not in REFUSED]


def composite_of(folder):
    study = read_study(folder / "study.toml")
    return compose(study, rve_mesh.build_cell(study))


def with_key(name, folder, line):
    shutil.copytree(INPUTS / name, folder, dirs_exist_ok=True)
    study = folder / "study.toml"
    study.write_text(study.read_text().replace("[cell]", f"[cell]\n{line}"))
    return folder


def stress_error(composite, name):
    found = CellSolver(composite, "portable").solve(np.array(EXPECTED[name]["load"])).mean_stress[0]
    return np.linalg.norm(found - EXPECTED[name]["mean_stress"]) / np.linalg.norm(found)


def stiffness(composite):
    return CellSolver(composite, "portable").solve(np.eye(3)).mean_tangent[0]


@pytest.mark.parametrize("name", SOLVED)
def test_the_stress(name):
    composite = composite_of(INPUTS / name)
    assert stress_error(composite, name) < 1e-6
    assert len(composite.warnings) == ("merged" in name)


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusal(name):
    with pytest.raises(InputError) as refusal:
        composite_of(INPUTS / name)
    cause = str(refusal.value).replace(name, "")
    assert REFUSED[name] in cause
    assert "interpolate" not in cause and "damaged" not in cause


def test_loose_specks_are_dropped_by_the_key(tmp_path):
    composite = composite_of(with_key("ct-loose-specks", tmp_path, 'islands = "drop"'))
    assert stress_error(composite, "ct-loose-specks") < 1e-6
    assert "the volume 1, which is 0.463 % of the cell" in composite.warnings[0]


def test_a_faulty_merge_is_completed_by_the_key(tmp_path):
    name = "interface-partly-merged"
    assert stress_error(composite_of(with_key(name, tmp_path, 'coincident = "merge"')), name) < 1e-6


def test_rubber_voxels_do_not_lock():
    A = stiffness(composite_of(INPUTS / "rubber-voxels"))
    assert (A[0, 0, 0, 0] + A[1, 1, 1, 1] - 2 * A[0, 0, 1, 1]) / 4 == pytest.approx(2.90, rel=0.05)


def test_mirroring_joins_the_plates_of_a_cropped_scan_and_makes_it_orthotropic(tmp_path):
    cropped = stiffness(composite_of(INPUTS / "cropped-scan"))
    mirrored = composite_of(with_key("cropped-scan", tmp_path, "mirror = true"))
    assert not mirrored.warnings
    A = stiffness(mirrored)
    assert A[0, 0, 0, 0] > cropped[0, 0, 0, 0]
    assert abs(A[1, 1, 0, 1]) < 1e-9 * A[1, 1, 1, 1] < 1e-6 * abs(cropped[1, 1, 0, 1])


def test_the_warning_of_a_cropped_scan_reaches_the_model_and_the_report(tmp_path, command):
    shutil.copytree(INPUTS / "cropped-scan", tmp_path, dirs_exist_ok=True)
    with (tmp_path / "study.toml").open("a") as study:
        study.write("\n[loads]\nstretch = [0.99, 1.01]\nsnapshot_paths = 2\ntest_paths = 1\n")
        study.write("[model]\nmodes = 12\ndegree = 2\nunsupervised_paths = 60\n")
    printed = command("equino run study.toml -o out", tmp_path, 3).stdout  # its plates buckle
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    size = metrics["periodicity"]["text"]
    assert metrics["periodicity"]["too_soft"] > 50 and size in metrics["verdict"]["text"]
    assert size in printed and size in (tmp_path / "out/report.html").read_text("utf-8")
    assert any(size in line for line in homogenize.load(tmp_path / "out/model.h5").warnings)
    texts = [
        homogenize.load(tmp_path / "out/model.h5").warnings[0],
        (tmp_path / "out/report.html").read_text("utf-8"),
        command("rve-mesh info out/cell.h5", tmp_path).stdout,
        command("rve-mesh info cell.npy", tmp_path).stdout.partition("Periodic: no")[2],
    ]
    assert all("do not continue across the faces" in text and "mirror" in text for text in texts)
