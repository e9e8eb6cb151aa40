"""A run that builds itself to a tolerance. The test of the tutorial has one that meets it."""

import json

import pytest

FREE = dict.fromkeys(("modes", "degree", "unsupervised_paths"))


@pytest.fixture
def build(tmp_path, write_study, command, no_report):
    def run(code, **changes):
        write_study(tmp_path / "s.toml", **changes)
        result = command("equino run s.toml --out out", tmp_path, code)
        return result, json.loads((tmp_path / "out/metrics.json").read_text())

    return run


def test_it_says_when_the_budget_runs_out(build):
    result, metrics = build(3, model={"tolerance": 1e-4})
    assert not metrics["tolerance"]["met"]
    assert "budget ran out at 5 paths" in result.stderr
    assert f"{metrics['tolerance']['reached']:.3g} %" in result.stderr


LAYERS = {"kind": "laminate", "count": 1, "element_size": 0.5}


def test_the_nets_grow_where_the_bases_are_exact(build, monkeypatch):
    monkeypatch.setattr(
        "equino_core.recipes.polynomial.keys.DEGREE", 4
    )  # to start from; high ones are slow
    loads = {"snapshot_paths": 20, "principal": None, "stretch": [0.85, 1.25]}
    result, metrics = build(0, cell=LAYERS, model=FREE | {"tolerance": 0.005}, loads=loads)
    assert "Going on with degree 5" in result.stderr
    assert metrics["model"]["snapshot_paths"] < 20
    assert metrics["test"]["eps_P_worst"] < 0.5


def test_no_paths_are_wasted_where_the_nets_are_the_limit(build):
    result, metrics = build(3, cell=LAYERS, model={"tolerance": 1e-3}, loads={"snapshot_paths": 20})
    assert "The nets are the limit" in result.stderr
    assert metrics["model"]["snapshot_paths"] < 10
