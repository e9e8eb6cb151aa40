"""The manual's examples run, and its links lead somewhere."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile

import equino
import homogenize
import rve_mesh
from rve_contracts.study import parse_study, read_study
from rve_contracts.tables import LOAD_COLUMNS
from rve_mesh import Format
from tests.comparison import relative_error

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("packages/*/README.md")])
OWN_TESTS = "commands", "tutorial", "history", "scans", "families"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def desk(default, tmp_path):
    shutil.copytree(default.folder, tmp_path, dirs_exist_ok=True)
    shutil.copy(default.out / "model.h5", tmp_path)
    (tmp_path / "loads.csv").write_text(f"{','.join(LOAD_COLUMNS)}\n1.1,0,0,0,1,0,0,0,1\n")
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and p.stem not in OWN_TESTS],
    ids=name,
)
def test_python_examples_run(page, desk, capsys):
    with contextlib.chdir(desk):
        shutil.copytree("out", "out/quick", ignore=shutil.ignore_patterns("quick"))
        exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_the_commands_of_homogenize_run(desk, command):
    lines = "".join(blocks(ROOT / "docs/using.md", "sh")).splitlines()
    for line in (line for line in lines if line.startswith("homogenize")):
        command(line.partition("#")[0], desk)
    assert all(
        (desk / file).is_file() for file in ("results.csv", "curve.png", "state.vtu", "law/umat.f")
    )


def test_the_page_on_history_runs_on_smaller_models(runs, tmp_path, command, capsys):
    page = ROOT / "docs/history.md"
    for example in ("plastic", "viscous"):
        shutil.copytree(runs(example).out, tmp_path / example)
    lines = [line for line in "".join(blocks(page, "sh")).splitlines() if line.startswith("homo")]
    for line in lines:
        command(line, tmp_path)
    with contextlib.chdir(tmp_path):
        exec(blocks(page, "python")[0], {})
    assert len(lines) == 6 and len(capsys.readouterr().out.splitlines()) == 6
    shown = tomllib.loads(blocks(page, "toml")[0])["phases"]["matrix"]
    assert (
        tomllib.loads(command("equino example plastic", tmp_path).stdout)["phases"]["matrix"]
        == shown
    )


def test_the_tutorial_runs_to_its_tolerance(tmp_path, command, capsys, no_report):
    page = ROOT / "docs/tutorial.md"
    (tmp_path / "study.toml").write_text(blocks(page, "toml")[0], "utf-8")
    results = [command(line, tmp_path) for line in "".join(blocks(page, "sh")).splitlines()]
    assert "within the tolerance" in results[0].stdout
    metrics = json.loads((tmp_path / "composite/metrics.json").read_text())
    assert 4 < metrics["model"]["snapshot_paths"] < 20
    assert metrics["test"]["eps_P_worst"] < 0.5
    assert not any("Warning" in result.output for result in results[1:])
    with contextlib.chdir(tmp_path):
        exec(blocks(page, "python")[0], {})
    assert "shear 0.15" in capsys.readouterr().out


def test_the_rubber_tutorial_ends_in_a_curve_within_the_range(runs, tmp_path, command):
    """On the model of a smaller cell with the same fibres and default range."""
    page, (first, _, *last) = ROOT / "docs/rubber.md", blocks(ROOT / "docs/rubber.md", "sh")
    study = command(first.partition(">")[0], tmp_path).stdout
    assert tomllib.loads(blocks(page, "toml")[0])["phases"].items() <= (
        tomllib.loads(study)["phases"].items()
    )
    shutil.copytree(runs("rubber").out, tmp_path / "rubber")
    for line in "".join(last).splitlines():
        assert "outside" not in command(line, tmp_path).output
    end = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)[-1]
    assert (end["F22"], end["F33"]) == pytest.approx((1 / 1.45, 1), rel=0.005)


def test_the_page_on_families_runs(runs, tmp_path, command, capsys):
    page, run = ROOT / "docs/families.md", runs("family")
    shutil.copytree(run.out, tmp_path / "family")
    study = tomllib.loads((run.folder / "study.toml").read_text("utf-8"))
    assert tomllib.loads(blocks(page, "toml")[0])["phases"].items() <= study["phases"].items()
    for line in "".join(blocks(page, "sh")).splitlines():
        command(line, tmp_path)
    with contextlib.chdir(tmp_path):
        exec(blocks(page, "python")[0], {})
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_the_tutorial_on_fitting_ends_in_the_cords_of_its_curves(tmp_path, command):
    """On a coarser cell, with a smaller model, and without the report."""
    page = ROOT / "docs/fitting.md"
    shutil.copytree(ROOT / "examples/curves", tmp_path, dirs_exist_ok=True)
    of_matrix, example, _, of_cords, export = "".join(blocks(page, "sh")).splitlines()
    command(of_matrix, tmp_path)
    study = tomllib.loads(command(example.partition(">")[0], tmp_path).stdout)
    shown = tomllib.loads(blocks(page, "toml")[0])["phases"]["material"]
    fitted = read_study(tmp_path / "matrix/fitted.toml").materials["material"].constants
    assert shown == study["phases"]["matrix"]
    assert fitted["mu"] + fitted["alpha"] == pytest.approx(shown["mu"] + shown["alpha"], rel=0.01)
    study["cell"] |= {"count": 1, "element_size": 0.2}
    study["loads"] |= {"snapshot_paths": 10, "test_paths": 0, "increments": 3}
    study["model"] = {"modes": 80, "degree": 4, "unsupervised_paths": 260}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("equino.pipeline.metrics_of", lambda *_: {"law": {}})
        equino.run(parse_study(study), tmp_path / "composite")
    found = json.loads(command(f"{of_cords} --json", tmp_path).stdout)
    assert found["constants"] == pytest.approx({"fibre.E": 24}, rel=0.03)
    command(export, tmp_path)
    assert (tmp_path / "law/umat.f").is_file()


def test_the_loop_over_the_stages_gives_the_model_of_a_run(default, tmp_path, monkeypatch):
    shutil.copy(default.folder / "study.toml", tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    script = blocks(ROOT / "docs/commands.md", "sh")[0]
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)
    by_hand, whole = (homogenize.load(f / "model.h5").net for f in (tmp_path, default.out))
    assert relative_error(by_hand.coefficients, whole.coefficients) < 1e-6


def test_the_study_of_an_own_cell_is_valid(tmp_path):
    (tmp_path / "s.toml").write_text(blocks(ROOT / "docs/own-cell.md", "toml")[0])
    assert read_study(tmp_path / "s.toml").materials["rubber"].shear_modulus == pytest.approx(1)


def test_the_study_of_a_scan_makes_a_periodic_cell(tmp_path):
    grey = np.random.default_rng(0).integers(150, 256, (12, 12, 12), dtype=np.uint8)
    grey[:8, :8, :8] -= 140
    grey[2:4, 2:4, 2:4] = 200  # a speck in the pore
    tifffile.imwrite(tmp_path / "scan.tif", grey)
    study = blocks(ROOT / "docs/scans.md", "toml")[0].replace("coarsen = 3", "coarsen = 2")
    (tmp_path / "s.toml").write_text(study, "utf-8")
    cell = rve_mesh.build_cell(read_study(tmp_path / "s.toml"))
    assert len(cell.mesh.tags) == 8 * (6**3 - 4**3)
    assert ["8 islands" in warning for warning in cell.warnings] == [True]


def test_the_table_of_formats_has_every_ending():
    page = (ROOT / "docs/own-cell.md").read_text("utf-8")
    endings = {end for form in Format.installed() for end in form.suffixes.split()} - {"/"}
    assert len(endings) > 30
    assert [end for end in endings if f"`{end}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
