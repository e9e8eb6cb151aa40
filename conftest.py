"""What the tests of all packages share."""

import contextlib
import gc
import json
import os
import shlex
import tarfile
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command of a test compiles the packages
gc.set_threshold(50_000)  # by default, a sixth of the time goes to searching the libraries' objects
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def phases():
    """The materials of the published study."""
    return {
        "matrix": {"law": "neo-hooke", "E": 1.0, "nu": 0.40},
        "fibre": {"law": "neo-hooke", "E": 10.0, "nu": 0.44},
    }


@pytest.fixture(scope="session")
def reference_cells():
    """The folder of reference meshes, and the results of an independent solver by file name."""
    folder = Path(__file__).parent.parent / "shared" / "cells"
    folder = Path(os.environ.get("EQUINO_REFERENCE_CELLS", folder))
    if not (folder / "expected.json").is_file():
        pytest.skip("the reference cells are not part of the repository")
    return folder, {
        case["file"]: case for case in json.loads((folder / "expected.json").read_text())
    }


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A folder with the cell, snapshots, basis and model that a release wrote for nine studies."""
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(Path(__file__).parent / "tests/fixtures/version-7.tar.xz") as archive:
        archive.extraction_filter = lambda member, _: member  # early Python 3.11 has no `filter`
        archive.extractall(folder)
    return folder


@pytest.fixture
def dolfinx():
    """Skip where DOLFINx cannot run; in CI, fail."""
    from rve_contracts.plugins import registry

    if not (backend := registry().offers("backends").get("dolfinx")):
        pytest.skip("rve-fem, which tells whether DOLFINx can run, is not installed")
    if obstacle := backend.obstacle():
        (pytest.fail if os.environ.get("EQUINO_REQUIRE_DOLFINX") else pytest.skip)(obstacle)


@pytest.fixture(params=["portable", "dolfinx"])
def backend(request):
    if request.param == "dolfinx":
        request.getfixturevalue("dolfinx")
    return request.param


def as_toml(value, prefix=""):
    tables = {key: item for key, item in value.items() if isinstance(item, dict)}
    lines = [f"{key} = {json.dumps(item)}\n" for key, item in value.items() if key not in tables]
    for key, item in tables.items():
        name = prefix + json.dumps(key)
        lines += [f"[{name}]\n", as_toml(item, f"{name}.")]
    return "".join(lines)


@pytest.fixture(scope="session")
def small(phases):
    """A study that runs in seconds. Its range ends just before the fibres buckle."""
    return {
        "cell": {"kind": "random-fibres", "fraction": 0.26, "count": 2, "element_size": 0.2},
        "phases": phases,
        "loads": {"snapshot_paths": 5, "test_paths": 2, "principal": [0.84, 1.25]},
        "model": {"modes": 48, "degree": 4, "unsupervised_paths": 260},
        "solver": {"workers": 1},
    }


@pytest.fixture(scope="session")
def write_study(small):
    def write(path, base=small, **changes):
        """`changes` add keys to tables; a key set to None is left out."""
        merged = {name: base.get(name, {}) | changes.get(name, {}) for name in base | changes}
        tables = {n: {k: v for k, v in keys.items() if v is not None} for n, keys in merged.items()}
        path.write_text(as_toml(tables), "utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def command():
    def run(line, folder, code=0):
        """Run one of the commands in a folder, and check its exit code."""
        name, *arguments = shlex.split(line)
        main = import_module(f"{name.replace('-', '_')}.cli").main
        with contextlib.chdir(folder):
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture(scope="session")
def composite(phases):
    import rve_mesh
    from rve_contracts.composite import compose
    from rve_contracts.study import parse_study

    def make(cell, materials=phases):
        study = parse_study({"cell": cell, "phases": materials})
        return compose(study, rve_mesh.build_cell(study))

    return make
