"""The rules of the layout that `lint-imports` cannot state."""

import ast
import re
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
MARKS = [*ROOT.glob("src/*/py.typed"), *ROOT.glob("packages/*/src/*/py.typed")]
PACKAGES = {mark.parent.name: mark.parent for mark in MARKS}
PROJECTS = {
    name: tomllib.loads((folder.parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    for name, folder in PACKAGES.items()
    if name != "equino"
}
PROVIDERS = {"PIL": "pillow", "nrrd": "pynrrd"} | dict.fromkeys(
    ("dolfinx", "ufl", "basix", "mpi4py", "ffcx", "dolfinx_solver"), "dolfinx-solver-real"
)
"""The distributions whose names differ from those of their modules."""


def files_with(pattern, *packages):
    return {
        str(file.relative_to(PACKAGES[name].parent))
        for name in packages or PACKAGES
        for file in PACKAGES[name].rglob("*.py")
        if re.search(pattern, file.read_text("utf-8"))
    }


def imported_by(folder):
    """The top-level names of all the modules that the files in a folder import."""
    texts = (file.read_text("utf-8") for file in folder.rglob("*.py"))
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names


@pytest.mark.parametrize("name", sorted(PROJECTS))
def test_a_package_declares_what_it_imports(name):
    project = PROJECTS[name]
    extras = project.get("optional-dependencies", {}).values()
    declared = {Requirement(line).name for line in chain(project["dependencies"], *extras)}
    providers = {module: own["name"] for module, own in PROJECTS.items()} | PROVIDERS
    needed = {providers.get(m, m.replace("_", "-")) for m in imported_by(PACKAGES[name]) - {name}}
    assert needed <= declared


@pytest.mark.parametrize("name", sorted(PACKAGES))
def test_no_docstring_opens_with_a_pronoun(name):
    assert not files_with(r'"""(That|Those|These|Its?|Their|The same|This one)\b', name)


def test_only_the_edge_of_a_stage_sees_a_whole_study():
    stages = "rve_mesh", "rve_fem", "equino_core", "homogenize"
    assert files_with(r"\bStudy\b", *stages) == {"rve_mesh/building.py", "equino_core/stages.py"}


def test_the_root_reads_no_datasets():
    assert not files_with(r"\.read\(|hdf5\.read|model\.open\(", "equino")


def test_nothing_branches_on_the_name_of_a_recipe_or_on_a_kind_of_element():
    assert not files_with(r"recipe(\.name)? (==|!=|in) ")
    assert not files_with(r"(is|is not|==) (TETRA|HEXAHEDRON)|elements\.shape\[1\] ==")
