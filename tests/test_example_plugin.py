"""The example plugin adds a file format, a kind of model and a command, from outside."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import homogenize
from tests.comparison import relative_error
from tests.programs import install_example_plugin

STUDY = """
[cell]
file = "layers.tags"
[phases.soft]
tags = [1]
law = "neo-hooke"
E = 1.0
nu = 0.0
[phases.stiff]
tags = [2]
law = "neo-hooke"
E = 4.0
nu = 0.0
"""
SOLVE = """
import sys, numpy as np, rve_fem, rve_mesh
from rve_contracts.composite import compose
from rve_contracts.study import read_study
study = read_study("study.toml")
solver = rve_fem.CellSolver(compose(study, rve_mesh.build_cell(study)), "portable")
A = solver.solve([np.eye(3)]).mean_tangent[0]
print(A[0, 0, 0, 0], A[1, 1, 1, 1])
"""


@pytest.fixture(scope="module")
def with_plugin(tmp_path_factory):
    """Run a program in a new process, for which the plugin is installed."""
    variables = install_example_plugin(tmp_path_factory.mktemp("site"))

    def run(folder, *line, code=0):
        done = subprocess.run(line, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    return run


def test_its_format_gives_the_moduli_of_a_laminate(with_plugin, tmp_path):
    (tmp_path / "layers.tags").write_text("1 1 1\n2 2 2\n")
    (tmp_path / "study.toml").write_text(STUDY)
    along, across = map(float, with_plugin(tmp_path, sys.executable, "-c", SOLVE).split()[:2])
    assert [along, across] == pytest.approx([(1 + 4) / 2, 2 / (1 + 1 / 4)], rel=1e-10)
    (tmp_path / "layers.tags").write_text("1 1 1\n2 two\n")
    refusal = with_plugin(tmp_path, "rve-mesh", "info", "layers.tags", code=2)
    assert "layers.tags: is not understood as a table of tags" in refusal


def test_its_command_writes_its_kind_of_model(with_plugin, stored, tmp_path, command):
    source = stored / "elastic/model.h5"
    assert "linearize" in with_plugin(tmp_path, "homogenize", "--help")
    with_plugin(tmp_path, "homogenize", "linearize", source, "-o", "linear.h5")
    with_plugin(tmp_path, "homogenize", "linearize", source, "-o", "linear.h5")
    trained = Path(shutil.copy(stored / "rubber/model.h5", tmp_path))
    with_plugin(tmp_path, "homogenize", "linearize", source, "-o", trained, code=2)
    assert trained.read_bytes() == (stored / "rubber/model.h5").read_bytes()
    constants = json.loads(with_plugin(tmp_path, "homogenize", "constants", "linear.h5", "--json"))
    expected = homogenize.load(source).small_strain_stiffness()
    assert relative_error(np.linalg.inv(expected)[0, 0], 1 / constants["E1"]) < 1e-10

    curve = "homogenize", "curve", "linear.h5", "--to", "1.2", "-o", "curve.csv"
    assert "outside the trained range" in with_plugin(tmp_path, *curve)
    last = np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)[-1]
    assert last["P11"] == pytest.approx(constants["E1"] * 1.2 * (1.2**2 - 1) / 2, rel=1e-6)

    refusal = command("homogenize constants linear.h5", tmp_path, 2).stderr
    assert "the kind 'small-strain', which no installed plugin provides" in refusal
