"""Every public name is in the API reference, and every function there has an example that runs."""

import contextlib
import doctest
import inspect
import pkgutil
import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import homogenize

ROOT = Path(__file__).parent.parent
REFERENCE = re.findall(r"\.\. auto(\w+):: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"))
WITH_EXAMPLES = sorted(
    ".".join(file.relative_to(folder).with_suffix("").parts)
    for folder in (ROOT / "src", *ROOT.glob("packages/*/src"))
    for file in folder.rglob("*.py")
    if ">>> " in file.read_text("utf-8")
)


@pytest.mark.parametrize(
    "name", ["equino", "equino_core", "homogenize", "romkit", "rve_fem", "rve_mesh"]
)
def test_the_reference_has_every_exported_name(name):
    listed = {path for _, path in REFERENCE} | {"homogenize.InputError"}
    assert {f"{name}.{exported}" for exported in import_module(name).__all__} <= listed


@pytest.mark.parametrize("path", [path for kind, path in REFERENCE if kind == "function"])
def test_a_public_function_has_an_example(path):
    assert ">>> " in inspect.getdoc(pkgutil.resolve_name(path))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, request):
    if "dolfinx" in name:
        request.getfixturevalue("dolfinx")
    shutil.copytree(ROOT / "tests/fixtures/version-1", tmp_path, dirs_exist_ok=True)
    names = {"np": np, "homogenize": homogenize}
    with contextlib.chdir(tmp_path):
        result = doctest.testmod(
            import_module(name), extraglobs=names, optionflags=doctest.ELLIPSIS
        )
    assert result.attempted
    assert not result.failed
