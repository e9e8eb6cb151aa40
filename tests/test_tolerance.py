"""A run that builds itself to a tolerance."""

import json

import pytest

from equino_core import next_paths
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study

FREE = dict.fromkeys(("modes", "degree", "unsupervised_paths"))


@pytest.fixture
def build(tmp_path, write_study, command, no_report):
    def run(code, **changes):
        write_study(tmp_path / "s.toml", **changes)
        result = command("equino run s.toml --out out", tmp_path, code)
        return result, json.loads((tmp_path / "out/metrics.json").read_text())

    return run


def test_it_stops_at_the_tolerance(build, tmp_path, write_study):
    model = FREE | {"degree": 5, "tolerance": 0.005}
    loads = {"snapshot_paths": 20, "stretch": [0.9, 1.15], "volume": [0.95, 1.05]}
    result, metrics = build(0, model=model, loads=loads | {"test_paths": 8})
    assert "within the tolerance" in result.stdout
    assert 4 < metrics["model"]["snapshot_paths"] < 20
    assert metrics["test"]["eps_P_worst"] < 0.5
    other = read_study(write_study(tmp_path / "t.toml", model=model, loads=loads))
    solved = read_solved(tmp_path / "out/snapshots.h5")
    assert len(next_paths(other, solved)) == solved.paths


def test_it_says_when_the_budget_runs_out(build):
    result, metrics = build(3, model={"tolerance": 1e-4})
    assert not metrics["tolerance"]["met"]
    assert "budget ran out at 5 paths" in result.stderr
    assert f"{metrics['tolerance']['reached']:.3g} %" in result.stderr


LAYERS = {"kind": "laminate", "count": 1, "element_size": 0.5}


def test_the_nets_grow_where_the_bases_are_exact(build):
    loads = {"snapshot_paths": 20, "stretch": None}
    result, metrics = build(0, cell=LAYERS, model=FREE | {"tolerance": 0.01}, loads=loads)
    assert "going on with degree 8" in result.stderr
    assert metrics["model"]["snapshot_paths"] < 20
    assert metrics["test"]["eps_P_worst"] < 1


def test_no_paths_are_wasted_where_the_nets_are_the_limit(build):
    result, metrics = build(3, cell=LAYERS, model={"tolerance": 1e-3}, loads={"snapshot_paths": 20})
    assert "The nets are the limit" in result.stderr
    assert metrics["model"]["snapshot_paths"] < 10
