"""What the tests of all packages share."""

import contextlib
import gc
import json
import os
import shlex
import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from filelock import FileLock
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
    archive = Path(__file__).parent / "tests/fixtures/version-7.tar.xz"
    shutil.unpack_archive(archive, folder, filter="data")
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


@pytest.fixture
def no_report(monkeypatch):
    """Score elastic models by a plugin that only measures their errors, for tests of other things.

    The search for buckling and the figures take a third of a small run's time. A test must ask for
    `default` before this fixture, so that the shared run has its report.
    """
    import equino
    from equino.metrics.buckling import Buckling
    from rve_contracts.registry import registry

    class ErrorsOnly(equino.ModalAssessment):
        def find_range(self):
            self.buckling = Buckling(self.model.region, [], [], "Nothing was searched.", 0, 0)
            return self.model.stored.trained_region, self.model.region

        def error_by_paths(self):
            return []

        def with_errors_of_cell(self, metrics):
            return metrics

        def write_report(self, metrics):
            pass

    scorers = registry().offers("scorers")
    monkeypatch.setitem(scorers, "modal", replace(scorers["modal"], assessment=ErrorsOnly))


@pytest.fixture(scope="session")
def composite(phases):
    import rve_mesh
    from rve_contracts.composite import compose
    from rve_contracts.study import parse_study

    def make(cell, materials=phases):
        study = parse_study({"cell": cell, "phases": materials})
        return compose(study, rve_mesh.build_cell(study))

    return make


@pytest.fixture(scope="session")
def runs(tmp_path_factory, worker_id, write_study, command):
    """The small study by each recipe, in rubber, with history and with ranges.

    Whoever asks first runs it.
    """
    paper = dict.fromkeys(("modes", "degree")) | {
        "recipe": "paper", "layers": [48, 48], "unsupervised_paths": 120, "adam_steps": 50,
        "lbfgs_steps": 600,
    }  # fmt: skip
    # Without sensitivities, five paths do not even span the six strains.
    changes = {"default": {}, "paper": {"model": paper, "loads": {"snapshot_paths": 14}}}
    changes["rubber"] = {
        "cell": {"plane": True, "element_size": 0.1},
        "phases": {
            "matrix": {"law": "ogden", "mu": [0.41, 0.01], "alpha": [1.3, -2], "nu": 0.5},
            "fibre": {"law": "neo-hooke", "E": 1000.0, "nu": 0.3},
        },
        "loads": {"snapshot_paths": 10, "test_paths": 4, "principal": None},
        "model": {"modes": 110, "degree": 5, "unsupervised_paths": 520},
    }
    with_history = {
        "cell": {"plane": True, "element_size": 0.15},
        "model": {"modes": 20, "degree": None, "unsupervised_paths": None},
    }
    loads = {"snapshot_paths": 8, "test_paths": 2, "increments": 4}
    resin = {"law": "von-mises", "E": 3000.0, "nu": 0.35, "plastic": [[60, 0], [360, 1]]}
    changes["plastic"] = with_history | {
        "phases": {"matrix": resin, "fibre": {"law": "neo-hooke", "E": 72000.0, "nu": 0.22}},
        "loads": loads | {"principal": [0.93, 1.07]},
    }
    gum = {"law": "ogden", "mu": [0.9, 0.1], "alpha": [1.3, -2], "nu": 0.5}
    gum |= {"maxwell": [[1.0, 0.1], [0.6, 2.0]], "mullins": {"r": 2.0, "m": 0.5, "beta": 0.1}}
    changes["viscous"] = with_history | {
        "phases": {"matrix": gum, "fibre": {"law": "yeoh", "C10": 15.0, "D1": 0.00667}},
        "loads": loads | {"principal": None},
    }
    changes["family"] = {
        "cell": {"plane": True, "element_size": 0.15},
        "phases": {
            "matrix": {"law": "neo-hooke", "E": 1.0, "nu": {"from": 0.3, "to": 0.44}},
            "fibre": {"law": "neo-hooke", "E": {"from": 3, "to": 30}, "nu": 0.3},
        },
        "loads": {"snapshot_paths": 18, "test_paths": 2, "increments": 3}
        | {"principal": None, "stretch": [0.85, 1.25]},
        "model": {"modes": 100},
    }
    ranges = {"yield_stress": {"from": 40, "to": 90}, "hardening": {"from": 100, "to": 1000}}
    changes["plastic-family"] = changes["plastic"] | {
        "phases": changes["plastic"]["phases"]
        | {"matrix": {"law": "von-mises", "E": 3000.0, "nu": 0.35} | ranges},
        "cell": {"plane": True, "element_size": 0.2},
        "loads": changes["plastic"]["loads"]
        | {"snapshot_paths": 9, "increments": 3, "principal": None},
    }
    shared = tmp_path_factory.getbasetemp()
    shared = shared if worker_id == "master" else shared.parent

    def run(recipe):
        folder, printed = shared / recipe, shared / f"{recipe}.txt"
        with FileLock(shared / f"{recipe}.lock"):
            if not printed.exists():
                folder.mkdir(exist_ok=True)
                write_study(folder / "study.toml", **changes[recipe])
                code = 3 if recipe == "family" else 0  # its stiff members buckle in that range
                result = command("equino run study.toml --out out", folder, code)
                printed.write_text(result.stdout, "utf-8")
        metrics = json.loads((folder / "out/metrics.json").read_text())
        return SimpleNamespace(
            folder=folder, out=folder / "out", printed=printed.read_text("utf-8"), metrics=metrics
        )

    return run


@pytest.fixture(params=["default", "paper"])
def run(request, runs):
    return runs(request.param)


@pytest.fixture
def default(runs):
    return runs("default")
