"""What an install brings, and how bootstrap.py sets it up. No test here downloads."""

import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import bootstrap
import rve_mesh
from rve_contracts import InputError


def required(extra):
    requirements = map(Requirement, metadata.requires("equino"))
    machine = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.12"}
    machine |= {"python_full_version": "3.12.0", "extra": extra}
    return {r.name for r in requirements if not r.marker or r.marker.evaluate(machine)}


def test_a_plain_install_brings_no_dolfinx_and_no_mkl():
    assert required("dolfinx") - required("") == {"dolfinx-solver-real", "mkl", "setuptools"}
    assert required("mkl") - required("") == {"mkl"}


def test_pip_has_left_condas_packages_alone():
    if not Path(sys.prefix, "conda-meta").is_dir():
        pytest.skip("this is no conda environment")
    for name in ("fenics-dolfinx", "mpi4py", "numpy", "torch"):
        assert metadata.distribution(name).read_text("INSTALLER").strip() == "conda", name
    assert not {"mkl", "dolfinx-solver-real"} & {d.name for d in metadata.distributions()}


def test_the_packages_are_those_of_the_environment_file():
    yaml = pytest.importorskip("yaml")
    *packages, by_pip = yaml.safe_load((bootstrap.ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    assert bootstrap.conda_packages() == packages
    assert by_pip == {"pip": ["."]}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for name in ("environment.yml", "constraints.txt", "pyproject.toml"):
        shutil.copy(bootstrap.ROOT / name, tmp_path)
    monkeypatch.setattr(bootstrap, "ROOT", tmp_path)
    monkeypatch.setattr(bootstrap, "VENV", tmp_path / ".venv")
    return tmp_path


@pytest.mark.parametrize("conda", ["micromamba", None])
def test_every_machine_gets_the_same_packages_once(clone, monkeypatch, conda):
    lines = []

    def run(*line):
        lines.append(line)
        (clone / ".venv/conda-meta").mkdir(parents=True, exist_ok=True)
        (clone / ".venv/conda-meta/numpy.json").write_text('{"name": "numpy"}')

    monkeypatch.setattr(bootstrap, "run", run)
    monkeypatch.setattr(bootstrap, "find_conda", lambda: conda)
    monkeypatch.setattr(bootstrap, "install_by_rattler", lambda names: run("rattler", *names))
    bootstrap.set_up()
    bootstrap.set_up()
    libraries, project = lines
    assert libraries[0] == (conda or "rattler")
    assert set(bootstrap.conda_packages()) < set(libraries)
    assert project[project.index("--editable") + 1] == "."
    pins = (clone / ".venv/constraints.txt").read_text()
    assert "gmsh==" in pins
    assert "numpy==" not in pins


def test_an_environment_that_pip_made_is_not_deleted(clone):
    (clone / ".venv").mkdir()
    (clone / ".venv/pyvenv.cfg").touch()
    with pytest.raises(SystemExit, match="not made from conda-forge"):
        bootstrap.set_up()
    assert (clone / ".venv/pyvenv.cfg").exists()


def test_gmsh_without_its_libraries_names_them(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "gmsh", raising=False)
    with pytest.raises(InputError, match=r"libGLU\.so\.1.*apt-get install libglu1-mesa"):
        rve_mesh.generate("square-fibres", fraction=0.3)


def test_pip_is_found_from_an_active_environment_without_it(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "active"], check=True)
    code = f"import bootstrap; print(bootstrap.python_with_pip({str(tmp_path / 'new')!r}))"
    line = [tmp_path / "active/bin/python", "-c", code]
    python = subprocess.check_output(line, cwd=bootstrap.ROOT, text=True).strip()
    assert subprocess.check_output([python, "-m", "pip", "--version"]).startswith(b"pip")
