"""Files that do not belong together never meet: not in a stage, and not in a run's folder."""

import json
import os
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import equino
from equino.folder import PREVIOUS_MODEL
from equino.result import FILE_KINDS
from equino_core import basis_inputs, model_inputs
from rve_contracts import InputError
from rve_contracts.cell import read_cell
from rve_contracts.files import hdf5
from rve_contracts.provenance import check_cell, check_composite, origin_details
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study, read_study
from rve_contracts.tables import LOAD_COLUMNS
from rve_mesh import plan_cell

FIXTURES = Path(__file__).parent / "fixtures"
STUDY = tomllib.loads((FIXTURES / "version-1/study.toml").read_text())
STAMPS = "identity", "fingerprint", "problem"
SPHERE = {"kind": "random-spheres", "count": 1, "fraction": 0.2, "voxels": 4}


@pytest.fixture
def desk(tmp_path):
    shutil.copytree(FIXTURES / "version-1", tmp_path / "desk")
    return tmp_path / "desk"


def built(table, folder):
    plan_cell(parse_study({"cell": table}, folder / "s.toml")).write(folder / "c.h5")
    return read_cell(folder / "c.h5")


def test_a_generated_cell_belongs_to_its_keys_however_they_are_written(tmp_path):
    cell = built(SPHERE | {"periodic": "match"}, tmp_path)
    for same in (SPHERE, SPHERE | {"seed": 0, "kind": "Random-Spheres"}, {}):
        check_cell(parse_study({"cell": same}), cell, "c.h5")
    for other, words in (
        (SPHERE | {"fraction": 0.3}, "cell.fraction was 0.2, and is now 0.3"),
        (SPHERE | {"seed": 1}, "cell.seed was left out, and is now 1"),
        (
            {"kind": "random-spheres", "fraction": 0.2, "voxels": 4},
            "cell.count was 1, and is now l",
        ),
        ({"file": "a.msh"}, "cell.kind was"),
    ):
        with pytest.raises(InputError, match=words):
            check_cell(parse_study({"cell": other}), cell, "c.h5")


def test_an_imported_cell_belongs_to_the_content_of_its_file(desk):
    cell, moved = built({"file": "cell.npy"}, desk), desk.rename(desk.with_name("moved"))

    def check(name):
        check_cell(parse_study({"cell": {"file": name}}, moved / "s.toml"), cell, "c.h5")

    (moved / "cell.npy").rename(moved / "renamed.npy")
    check("renamed.npy")
    check("absent/cell.npy")  # as on a cluster that has only the cell file
    with pytest.raises(InputError, match=r"read from cell\.npy, not from other\.npy"):
        check("other.npy")
    np.save(moved / "cell.npy", 3 - np.load(moved / "renamed.npy"))
    with pytest.raises(InputError, match="as that is now"):
        check("cell.npy")


def test_a_cell_from_a_folder_belongs_to_all_its_slices(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    for number in range(3):
        (folder / f"{number}.tif").write_bytes(bytes([number]))
    table, sources = {"file": "scan"}, [folder, *folder.iterdir()]
    study = parse_study({"cell": table}, tmp_path / "s.toml")
    origin = {"cell": table, **origin_details(study.path, table, [], sources)}
    cell = replace(read_cell(FIXTURES / "version-1/cell.h5"), origin=json.dumps(origin))
    (folder / "notes.txt").write_text("scanned on Monday")
    check_cell(study, cell, "c.h5")
    for name in ("1.tif", "3.tif"):
        (folder / name).write_bytes(b"\7")
        with pytest.raises(InputError, match="as that is now"):
            check_cell(study, cell, "c.h5")
        (folder / "1.tif").write_bytes(b"\1")


def test_the_files_of_a_release_belong_to_their_own_study_alone(tmp_path):
    shutil.unpack_archive(FIXTURES / "version-7.tar.xz", tmp_path, filter="data")
    for folder in tmp_path.iterdir():
        table = tomllib.loads((folder / "study.toml").read_text())["cell"]
        cell = read_cell(folder / "cell.h5")
        check_cell(parse_study({"cell": table}), cell, "cell.h5")
        with pytest.raises(InputError, match=r"another \[cell\]"):
            check_cell(parse_study({"cell": table | {"fraction": 0.11}}), cell, "cell.h5")


def test_each_stage_refuses_the_files_of_another_cell(desk, write_study, command):
    (desk / "l.csv").write_text(f"{','.join(LOAD_COLUMNS)}\n1.01,0,0,0,1,0,0,0,1\n")
    write_study(desk / "other.toml", STUDY, cell={"mirror": True})
    command("rve-mesh build study.toml -o c.h5", desk)
    for line in (
        "rve-fem solve {} --cell c.h5 --loads l.csv -o s.h5",
        "equino-core basis {} --snapshots s.h5 -o b.h5",
    ):
        assert "cell.mirror was" in command(line.format("other.toml"), desk, 2).stderr
        command(line.format("study.toml"), desk)
    for line in ("sample other.toml --snapshots s.h5", "train other.toml --basis b.h5 -o m.h5"):
        assert "cell.mirror was" in command(f"equino-core {line}", desk, 2).stderr


def test_snapshots_belong_to_their_phases_in_any_order():
    composite = read_solved(FIXTURES / "version-1/snapshots.h5").composite
    matrix, fibre = STUDY["phases"].values()

    def check(**phases):
        check_composite(parse_study({"phases": phases}), composite, "s.h5")

    check(fibre=fibre, matrix=matrix)
    for phases in (
        {"matrix": matrix | {"tags": [2]}, "fibre": fibre | {"tags": [1]}},
        {"matrix": matrix | {"tags": [1, 2]}},
        {"matrix": matrix, "fibre": {"law": "void", "tags": [2]}},
    ):
        with pytest.raises(InputError, match="belong to other phases"):
            check(**phases)


def check_folder(out, studies):
    """Each file was made from those beside it, and some model is there."""
    stamps = {
        name[:-3]: {key: hdf5.stamp(out / name, kind, key) for key in STAMPS}
        for name, kind in FILE_KINDS.items()
        if kind != "cell" and (out / name).exists()
    }
    assert len({each["problem"] for each in stamps.values()}) <= 1
    for name in stamps.keys() & {"snapshots", "test"}:
        solved = read_solved(out / f"{name}.h5")
        assert solved.composite.cell.digest == read_cell(out / "cell.h5").digest
    if "basis" in stamps:
        inputs = [basis_inputs(stamps["snapshots"]["identity"], study.model) for study in studies]
        assert stamps["basis"]["fingerprint"] in inputs
    if "model" in stamps:
        inputs = [model_inputs(stamps["basis"]["fingerprint"], study) for study in studies]
        assert stamps["model"]["fingerprint"] in inputs
    else:
        assert (out / PREVIOUS_MODEL).is_file()
    if (out / "metrics.json").exists():
        scored = json.loads((out / "metrics.json").read_text())["of"]
        assert scored == [stamps[name]["identity"] for name in ("model", "test")]


def test_a_run_that_is_killed_at_any_moment_leaves_files_that_belong_together(
    desk, write_study, monkeypatch
):
    """The folder changes only by moves and removals, so it is checked after each of those."""

    def scores(stages, model, snapshots, test):
        return {"law": {}, "of": [model.stored.identity, test.identity]}

    monkeypatch.setattr("equino.pipeline.metrics_of", scores)
    out, changes, studies, checks = desk / "out", {"loads": {"test_paths": 1}}, [], []

    def checked(function):
        def call(*paths):
            function(*paths)
            if any(Path(path).resolve().parent == out for path in paths):
                checks.append(check_folder(out, studies))

        return call

    for change in (
        {},
        {"cell": {"spacing": [1, 2, 1]}},
        {"loads": {"test_paths": 1, "seed": 1}},
        {"model": {"modes": 8}},
        {"loads": {"test_paths": 2, "seed": 1}},
    ):
        changes |= change
        studies.append(read_study(write_study(desk / "s.toml", STUDY, **changes)))
        with monkeypatch.context() as patch:
            for name in ("replace", "unlink") if change else ():
                patch.setattr(os, name, checked(getattr(os, name)))
            equino.run(studies[-1], out)
    assert len(checks) > 40
    assert not (out / PREVIOUS_MODEL).parent.exists()


def test_a_run_that_fails_before_its_new_snapshots_leaves_the_old_results(
    default, tmp_path, write_study, monkeypatch
):
    out = Path(shutil.copytree(default.out, tmp_path / "out"))
    before = {file: file.read_bytes() for file in out.glob("[!.]*")}
    monkeypatch.setattr("equino.stages.solve_table", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        equino.run(write_study(tmp_path / "s.toml", cell={"seed": 1}), out)
    assert {file: file.read_bytes() for file in out.glob("[!.]*")} == before


def test_a_damaged_result_is_made_again_and_kept(default, tmp_path):
    out = Path(shutil.copytree(default.out, tmp_path / "out"))
    (out / "cell.h5").write_bytes(cut := (out / "cell.h5").read_bytes()[:5000])
    assert "train" in equino.run(default.folder / "study.toml", out).metrics["reused"]
    assert read_cell(out / "cell.h5").digest == read_cell(default.out / "cell.h5").digest
    assert (out / "cell.h5.damaged").read_bytes() == cut
