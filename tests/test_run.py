"""The commands, as a user runs them."""

import csv
import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import homogenize
from equino.cli import EXAMPLES
from equino.result import FILES
from rve_contracts.study import read_study
from rve_contracts.tables import LOAD_COLUMNS
from rve_mesh import plan_cell
from tests.comparison import relative_error

F = np.array([[1.1, 0.1, 0], [0, 0.95, 0], [0, 0.05, 1]])


@pytest.fixture
def copy(default, tmp_path):
    shutil.copytree(default.folder, tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_a_run_writes_its_files_and_a_summary(run):
    assert all((run.out / name).is_file() for name in FILES)
    wanted = {"eps_F", "eps_P", "nmae_stress", "nmae_tangent", "r2_stress", "r2_tangent"}
    assert wanted <= run.metrics["test"].keys()
    assert f"{run.metrics['test']['eps_P']:.3g} %" in run.printed
    assert (run.out / "report.html").read_text().count("data:image/png") >= 7


def test_a_new_file_names_its_kind(default):
    with h5py.File(default.out / "model.h5") as file:
        assert file.attrs["kind"] == homogenize.load(default.out / "model.h5").kind == "modal"


def test_the_stage_scripts_give_the_same_model(runs, command, tmp_path):
    run = runs("paper")  # the default recipe's loop is tested from the manual
    shutil.copy(run.folder / "study.toml", tmp_path / "s.toml")
    for line in (
        "rve-mesh build s.toml -o c.h5",
        "equino-core sample s.toml -o l.csv",
        "rve-fem solve s.toml --cell c.h5 --loads l.csv -o s.h5",
        "equino-core basis s.toml --snapshots s.h5 -o b.h5",
        "equino-core train s.toml --basis b.h5 -o m.h5",
    ):
        command(line, tmp_path)
    by_hand, whole = (
        homogenize.load(p).stress(F) for p in (tmp_path / "m.h5", run.out / "model.h5")
    )
    assert relative_error(by_hand, whole) < 1e-11


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ({}, "mesh snapshots test basis train curves stability resolution score report"),
        ({"loads": {"test_paths": 0}}, "mesh snapshots basis train"),
        ({"model": {"degree": 3}}, "mesh snapshots test basis"),
        ({"model": {"modes": 30}}, "mesh snapshots test"),
        ({"phases": {"fibre": {"law": "neo-hooke", "E": 5, "nu": 0.44}}}, "mesh"),
        ({"cell": {"seed": 1}}, ""),
    ],
)
def test_a_second_run_reuses_what_is_unchanged(
    default, copy, write_study, command, no_report, change, reused
):
    write_study(copy / "study.toml", **change)
    command("equino run study.toml --out out", copy)
    metrics = json.loads((copy / "out/metrics.json").read_text())
    assert metrics["reused"] == reused.split()
    for stage, seconds in metrics["seconds"].items():
        kept = ("train" if stage == "write" else stage) in metrics["reused"]
        assert (seconds == default.metrics["seconds"][stage]) == kept, stage
    assert default.metrics["seconds"].keys() - metrics["seconds"].keys() <= {
        "test",
        "curves",
        "stability",
        "resolution",
    }
    assert (copy / "out/test.h5").exists() == ("loads" not in change)


def test_eval_keeps_the_columns_and_adds_the_stress(default, command, tmp_path):
    (tmp_path / "l.csv").write_text(
        f"note,{','.join(LOAD_COLUMNS)}\nμ,{','.join(map(str, F.flat))}", "utf-8"
    )
    command(f"homogenize eval {default.out}/model.h5 l.csv -o r.csv", tmp_path)
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text("utf-8").splitlines())
    stress = homogenize.load(default.out / "model.h5").stress(F)
    assert row["note"] == "μ"
    assert [float(row[name.replace("F", "P")]) for name in LOAD_COLUMNS] == stress.ravel().tolist()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"cell": {"fracton": 0.3}},
            "cell.fracton is not a key of 'random-fibres'. Did you mean 'fraction'?",
        ),
        ({"cell": {"kind": "random-fibre"}}, "Did you mean 'random-fibres'?"),
        ({"cell": {"fraction": 0.95}}, "cannot be packed"),
        ({"cell": {"file": "a.msh"}}, "both kind and file"),
        ({"lods": {"seed": 1}}, "Did you mean 'loads'?"),
        ({"loads": {"snapshot_path": 3}}, "Did you mean 'snapshot_paths'?"),
        ({"loads": {"stretch": [1.4, 0.8]}}, "lower bound first"),
        ({"loads": {"volume": [-1, 1]}}, "loads.volume is -1; it must be above 0"),
        ({"model": {"layers": [8]}}, "layers has no meaning in the recipe 'default'"),
        ({"model": {"unsupervised_paths": 9}}, "too few"),
        ({"solver": {"backend": "dolfin"}}, "Did you mean 'dolfinx'?"),
        ({"solver": {"backend": "dolfin", "linear": "direct"}}, "Did you mean 'dolfinx'?"),
        ({"phases": {"fibre": None}}, "the tag 2 belongs to no phase"),
        ({"phases": {"fibre": {"law": "neo-hooke", "E": 1, "nu": 0.6}}}, "phases.fibre.nu is 0.6"),
        ({"phases": {"fibre": {"lw": "neo-hooke"}}}, "Did you mean 'law'?"),
    ],
)
def test_a_bad_study_gets_one_message(tmp_path, write_study, command, change, words):
    write_study(tmp_path / "s.toml", **change)
    message = command("equino run s.toml --out out", tmp_path, 2).stderr.splitlines()[-1]
    assert message.startswith("Error: s.toml: ")
    assert words in message
    assert not list(tmp_path.glob("out/*.*5"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("equino run out/cell.h5 --out x", "cell.h5: is not a text file"),
        ("equino run absent.toml --out x", "absent.toml: cannot be read"),
        ("equino run study.toml --out study.toml", "cannot be used as a folder"),
        ("equino run --example quik --out x", "Did you mean 'quick'?"),
        ("homogenize eval out/basis.h5 l.csv", "a model file is needed"),
        ("homogenize eval cut.h5 l.csv", "cut.h5: is truncated"),
        ("homogenize eval out/model.h5 study.toml", "study.toml: has no column F11"),
        ("homogenize eval out/model.h5 l.csv -o l.csv", "is an input"),
        ("rve-fem solve study.toml --cell l.csv --loads l.csv -o x.h5", "is not an HDF5 file"),
    ],
)
def test_a_bad_file_gets_one_message(copy, command, line, words):
    (copy / "l.csv").write_text(f"{','.join(LOAD_COLUMNS)}\n1,0,0,0,1,0,0,0,1\n")
    (copy / "cut.h5").write_bytes((copy / "out/model.h5").read_bytes()[:100_000])
    assert words in command(line, copy, 2).stderr


def test_a_replaced_model_file_is_not_mixed_with_the_loaded_one(copy, runs):
    model = homogenize.load(copy / "out/model.h5")
    shutil.copy(runs("paper").out / "model.h5", copy / "out")
    with pytest.raises(homogenize.InputError, match="changed since it was loaded"):
        model.fields(F)


def test_names_stay_text_in_the_report(tmp_path, write_study, command, phases):
    name = "<script>$\\frac$"
    renamed = {"fibre": None, name: phases["fibre"] | {"tags": [2]}}
    write_study(tmp_path / "s.toml", phases=renamed, loads={"snapshot_paths": 2, "test_paths": 0})
    command("equino run s.toml --out out", tmp_path)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_are_valid_studies(name, command, tmp_path):
    (tmp_path / "s.toml").write_text(command(f"equino example {name}", tmp_path).stdout)
    mesh = plan_cell(read_study(tmp_path / "s.toml")).build().mesh
    assert mesh.element.name == "triangle6"
    assert 8000 <= len(mesh.elements) < 9000 if "fibres" in name else len(mesh.elements) > 700


@pytest.mark.parametrize(
    "name", ["equino", "rve_mesh", "rve_fem", "equino_core", "homogenize", "romkit"]
)
def test_help_loads_nothing_slow(name):
    program = (
        f"import sys; from {name}.cli import {'commands' if name == 'romkit' else 'main'} as main;"
        "main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "Usage:" in printed
    assert not {"scipy", "sympy", "numba", "torch", "matplotlib", "gmsh"} & set(printed)


def test_plugins_lists_the_built_ins(command, tmp_path):
    listed = command("equino plugins", tmp_path).stdout
    assert all(name in listed for name in ("neo-hooke", "laminate", "portable", "qdeim", "paper"))
