import contextlib
import json
import shlex
from importlib import import_module
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import rve_mesh
from rve_contracts.composite import compose
from rve_contracts.study import parse_study


def as_toml(value, prefix=""):
    tables = {key: item for key, item in value.items() if isinstance(item, dict)}
    lines = [f"{key} = {json.dumps(item)}\n" for key, item in value.items() if key not in tables]
    for key, item in tables.items():
        name = prefix + json.dumps(key)
        lines += [f"[{name}]\n", as_toml(item, f"{name}.")]
    return "".join(lines)


@pytest.fixture(scope="session")
def small(phases):
    """A study that runs in seconds."""
    return {
        "cell": {"kind": "random-fibres", "fraction": 0.26, "count": 2, "element_size": 0.2},
        "phases": phases,
        "loads": {"snapshot_paths": 5, "test_paths": 2, "stretch": [0.85, 1.25]},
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
    """For tests of other things: the figures take a third of a small run's time."""
    monkeypatch.setattr("equino.report.write_report", lambda *_: None)
    monkeypatch.setattr("equino.assessment.error_by_paths", lambda *_: [])
    monkeypatch.setattr("equino.pipeline._ELLIPTICITY_PATHS", 10)


@pytest.fixture(scope="session")
def composite(phases):
    def make(cell, materials=phases):
        study = parse_study({"cell": cell, "phases": materials})
        return compose(study, rve_mesh.build_cell(study))

    return make


@pytest.fixture(scope="session")
def runs(tmp_path_factory, write_study, command):
    """The small study, run once with each recipe when first asked for."""
    paper = dict.fromkeys(("modes", "degree")) | {
        "recipe": "paper", "layers": [48, 48], "unsupervised_paths": 120, "adam_steps": 50,
        "lbfgs_steps": 600,
    }  # fmt: skip
    done = {}

    def run(recipe):
        if recipe not in done:
            folder = tmp_path_factory.mktemp(recipe)
            # Without sensitivities, five paths do not even span the six strains.
            changes = {"model": paper, "loads": {"snapshot_paths": 14}} if recipe == "paper" else {}
            write_study(folder / "study.toml", **changes)
            result = command("equino run study.toml --out out", folder)
            metrics = json.loads((folder / "out/metrics.json").read_text())
            done[recipe] = SimpleNamespace(
                folder=folder, out=folder / "out", result=result, metrics=metrics
            )
        return done[recipe]

    return run


@pytest.fixture(params=["default", "paper"])
def run(request, runs):
    return runs(request.param)


@pytest.fixture
def default(runs):
    return runs("default")
