"""What an install brings, and how bootstrap.py chooses its route. No test here downloads."""

import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import bootstrap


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


@pytest.mark.parametrize(
    ("conda", "route", "fails", "projects"),
    [
        ("micromamba", "", "", ["."]),
        (None, "", "", [".[dolfinx]"]),
        ("micromamba", "pip", "", [".[dolfinx]"]),
        ("mamba", "", "create", [".[dolfinx]"]),
        ("conda", "", ".", [".", ".[dolfinx]"]),
    ],
)
def test_the_route(tmp_path, monkeypatch, conda, route, fails, projects):
    for name in ("environment.yml", "constraints.txt"):
        shutil.copy(bootstrap.ROOT / name, tmp_path)
    environment, installed = tmp_path / ".venv", []

    def run(*line):
        if line[1] in ("create", "venv"):
            (environment / "bin").mkdir(parents=True)
            (environment / "bin/python").symlink_to(sys.executable)
            (environment / ("conda-meta" if line[1] == "create" else "lib")).mkdir()
        if "--editable" in line:
            installed.append(line[line.index("--editable") + 1])
        if fails in line:
            raise subprocess.CalledProcessError(1, line)

    stand_ins = {"run": run, "find_conda": lambda: conda, "find_uv": lambda: "uv"}
    for name, value in (stand_ins | {"ROOT": tmp_path, "VENV": environment}).items():
        monkeypatch.setattr(bootstrap, name, value)
    bootstrap.install(route)
    assert installed == projects
    assert bootstrap.is_conda() == (projects == ["."])


def test_pip_is_found_from_an_active_environment_without_it(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "active"], check=True)
    code = f"import bootstrap; print(bootstrap.python_with_pip({str(tmp_path / 'new')!r}))"
    line = [tmp_path / "active/bin/python", "-c", code]
    python = subprocess.check_output(line, cwd=bootstrap.ROOT, text=True).strip()
    assert subprocess.check_output([python, "-m", "pip", "--version"]).startswith(b"pip")
