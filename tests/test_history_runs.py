"""Whole runs of cells with history."""

import json
import re
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy

import equino
import equino_core
import homogenize
from equino.history.scoring import score_paths, summarized
from rve_contracts import InputError
from rve_contracts.histories import table_of
from rve_contracts.plugins import Law, registry
from rve_contracts.settings import Settings
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study, read_study
from rve_contracts.tables import write_table
from rve_mechanics.tensors import log_strain
from tests.comparison import relative_error

RESIN = {"law": "von-mises", "E": 3000.0, "nu": 0.35, "yield_stress": 60.0, "hardening": 300.0}
GLASS = {"law": "neo-hooke", "E": 72000.0, "nu": 0.22}
CREEPING = {"law": "neo-hooke", "E": 3000.0, "nu": 0.3, "prony": [[0.3, 1.0], [0.2, 100.0]]}
CREEPING |= {"moduli": "instantaneous"}
FEW = {"snapshot_paths": 4, "test_paths": 1, "increments": 2}
DISC = (np.hypot(*(np.indices((6, 6)) - 2.5)) < 1.8).astype(int)


class WithoutDatasheet(equino.HistoryAssessment):
    def write_report(self, metrics):
        pass


@pytest.fixture
def run(tmp_path, write_study, command, monkeypatch):
    monkeypatch.setattr("equino.assessments.history.standard_loops", lambda model: {})
    scorer = equino.Scorer("history", WithoutDatasheet)
    monkeypatch.setitem(registry().offers("scorers"), "history", scorer)

    def of(image, phases, code=0, **tables):
        np.save(tmp_path / "cell.npy", image)
        named = {f"phase{k}": keys | {"tags": k} for k, keys in enumerate(phases)}
        base = {"cell": {"file": "cell.npy"}, "phases": named, "loads": FEW}
        write_study(tmp_path / "s.toml", base, **tables)
        command("equino run s.toml -o out", tmp_path, code)
        return json.loads((tmp_path / "out/metrics.json").read_text())

    return of


@pytest.mark.parametrize("name", ["plastic", "viscous"])
def test_the_datasheet_and_the_summary(runs, name):
    run = runs(name)
    page, test = (run.out / "report.html").read_text("utf-8"), run.metrics["test"]
    assert test["law_deviatoric"] < 1 and test["law_deviatoric_worst"] < 3 and test["eps_P"] < 6
    assert run.metrics["curves"]["paths"] == 3 and run.metrics["curves"]["law_stress"] < 1.5
    assert "From the cell's moduli: " in run.printed and "loads.volume" in run.printed
    assert ("loads.rates" in run.printed) == ("Storage and loss" in page) == (name == "viscous")
    assert "<h2>Loops</h2>" in page and page.count("data:image/png") >= 4


def test_a_second_run_reuses_everything(runs, command, tmp_path):
    shutil.copytree(runs("plastic").folder, tmp_path, dirs_exist_ok=True)
    printed = command("equino run study.toml -o out", tmp_path).stdout
    assert all(f"{stage} reused" in printed for stage in ("snapshots", "test", "train", "report"))


@pytest.mark.parametrize(
    ("image", "laws"),
    [
        (np.zeros((2, 2), int), [RESIN]),
        (np.ones((2, 2, 2), int) * [0, 1], [RESIN, GLASS]),
        (np.ones((2, 2), int) * [0, 1], [CREEPING, RESIN]),
    ],
    ids=["uniform", "solid laminate", "two histories"],
)
def test_where_few_modes_span_the_fields_the_model_is_exact(run, image, laws):
    test = run(image, laws)["test"]
    assert test["law_stress_worst"] < 1e-3 and test["eps_P_worst"] < 0.01


@pytest.mark.parametrize(
    "laws", [[RESIN, {"law": "void"}], [CREEPING, GLASS]], ids=["pores", "no mixed elements"]
)
def test_other_cells(run, laws):
    loads = {"principal": [0.96, 1.04], "snapshot_paths": 8, "increments": 3}
    test = run(DISC, laws, loads=loads, model={"modes": 24})["test"]
    assert test["law_deviatoric_worst"] < 2 and test["estimate_within_3"] >= 90


def test_a_plugins_law_with_history(run, tmp_path, monkeypatch):
    plugin = runpy.run_path(
        Path(__file__).parent.parent / "examples/plugin/equino_example_plugin.py"
    )
    monkeypatch.setitem(registry().offers("laws"), "fading", plugin["register_laws"]()[1])
    monkeypatch.setitem(registry().origin, ("laws", "fading"), "example")
    law = {"law": "fading", "mu": 1.0, "nu": 0.3, "b": 1.0, "spring": 2.0, "time": 0.5}
    assert run(np.zeros((2, 2), int), [law])["test"]["law_stress_worst"] < 1e-6
    found = homogenize.elastic_constants(homogenize.load(tmp_path / "out/model.h5"), [1 / np.pi])
    assert [found["storage"]["G12"][0], found["loss"]["G12"][0]] == pytest.approx([2, 1], rel=1e-9)
    monkeypatch.delitem(registry().offers("laws"), "fading")
    with pytest.raises(InputError, match="from the plugin 'example'"):
        homogenize.load(tmp_path / "out/model.h5").initial_state()


def test_a_tolerance_chooses_paths_and_size(run):
    loads = {"principal": [0.96, 1.04], "snapshot_paths": 16}
    loose, tight = (
        run(DISC, [CREEPING, GLASS], loads=loads, model={"tolerance": t}) for t in (0.1, 0.01)
    )
    for metrics in (loose, tight):
        *smaller, chosen = metrics["model"]["sizes"]
        assert (
            metrics["tolerance"]["met"] and chosen["modes"] == metrics["model"]["fluctuation_modes"]
        )
        assert all(size["largest_estimate"] > metrics["tolerance"]["asked"] for size in smaller)
    assert loose["model"]["snapshot_paths"] == 8
    assert loose["model"]["fluctuation_modes"] < tight["model"]["fluctuation_modes"]
    missed = run(
        DISC,
        [CREEPING, GLASS],
        3,
        loads=loads | {"snapshot_paths": 10},
        model={"tolerance": 1e-7, "modes": 8},
    )
    assert missed["model"]["snapshot_paths"] == 10 and not missed["tolerance"]["met"]


@pytest.mark.parametrize("name", ["plastic", "viscous"])
def test_trained_points_beat_as_many_chosen_ones(runs, name, tmp_path, monkeypatch):
    """Training can remove only the error of the points, and not that of the modes."""
    out, study = runs(name).out, read_study(runs(name).folder / "study.toml")
    test, found = read_solved(out / "test.h5"), []
    for points, fewest in ((140, 0), (20, 0), (20, 3)):
        keys = study.model.model_copy(update={"modes": 14, "points": points})
        monkeypatch.setattr("equino_core.recipes.history.training.FEWEST_POINTS_A_MODE", fewest)
        equino_core.train(out / "basis.h5", replace(study, model=keys), tmp_path / "model.h5")
        found.append(summarized(score_paths(homogenize.load(tmp_path / "model.h5"), test), test))
    many, chosen, trained = found
    before, after = (few["law_deviatoric"] - many["law_deviatoric"] for few in (chosen, trained))
    assert before > 0.2 and after < before / 2
    assert trained["eps_P"] < 1.1 * chosen["eps_P"] and trained["estimate_within_3"] >= 90


def test_the_users_own_histories(run, tmp_path):
    study = parse_study(
        {"phases": {"a": CREEPING}, "loads": {"snapshot_paths": 6, "increments": 2}}
    )
    own = equino_core.first_paths(study)
    table = table_of(own)
    write_table(tmp_path / "own.csv", table.header, table.columns)
    metrics = run(DISC, [CREEPING, GLASS], 3, loads={"file": "own.csv", "test_paths": 2})
    assert metrics["range"]["given_cut"] == ["loads.file"]  # some of them kink the glass
    solved = [read_solved(tmp_path / f"out/{name}.h5") for name in ("snapshots", "test")]
    assert [one.paths for one in solved] == [4, 2] and metrics["test"]["law_stress"] < 1
    assert np.array_equal(np.sort(np.hstack([one.time for one in solved])), np.sort(table.time))
    trained = homogenize.load(tmp_path / "out/model.h5").stored.trained_region
    assert trained.reach(log_strain(table.F)).max() < 1


def test_the_stages_one_by_one(tmp_path, write_study, command):
    np.save(tmp_path / "cell.npy", np.ones((2, 2), int) * [0, 1])
    phases = {"a": CREEPING | {"tags": 0}, "b": GLASS | {"tags": 1}}
    write_study(tmp_path / "s.toml", {"cell": {"file": "cell.npy"}, "phases": phases, "loads": FEW})
    for line in (
        "rve-mesh build s.toml -o cell.h5",
        "equino-core sample s.toml -o loads.csv",
        "rve-fem solve s.toml --cell cell.h5 --loads loads.csv -o solved.h5",
        "equino-core basis s.toml --snapshots solved.h5 -o basis.h5",
        "equino-core train s.toml --basis basis.h5 -o model.h5",
        "homogenize eval model.h5 loads.csv -o found.csv",
    ):
        command(line, tmp_path)
    found = np.genfromtxt(tmp_path / "found.csv", delimiter=",", names=True)["P12"]
    assert relative_error(found, read_solved(tmp_path / "solved.h5").mean_stress[:, 0, 1]) < 1e-6


def test_the_paths_turn_unload_and_change_their_rate_within_the_range():
    loads = {
        "principal": [0.8, 1.3],
        "axial": [0.99, 1.03],
        "volume": [0.99, 1.02],
        "rates": [0.1, 100],
    }
    study = parse_study({"phases": {"a": CREEPING}, "loads": loads})
    paths, tests = equino_core.first_paths(study), equino_core.scoring_paths(study)
    assert {len(h.F) for h in paths} == {24} and {len(h.F) for h in tests} == {32}
    F = np.array([h.F for h in paths])
    for values, (low, high) in (
        (np.linalg.eigvalsh(F), (0.79, 1.31)),
        (np.linalg.norm(F[..., 2], axis=-1), loads["axial"]),
        (np.linalg.det(F), loads["volume"]),
    ):
        assert low - 1e-9 <= values.min() < values.max() <= high + 1e-9
    steps = np.diff(log_strain(F), axis=1, prepend=0)
    rates = np.linalg.norm(steps, axis=2) / [h.dt for h in paths]
    assert (
        (rates < 1e-9).any() and 0.09 < rates[rates > 1e-9].min() < 0.3 and 30 < rates.max() < 110
    )
    first, second = (
        steps[:, k] / np.linalg.norm(steps[:, k], axis=1)[:, None].clip(1e-12) for k in (7, 8)
    )
    assert np.vecdot(first, second).min() < -0.99 and np.abs(np.vecdot(first, second)).min() < 0.5


@pytest.mark.parametrize(
    ("matrix", "tables", "words"),
    [
        (RESIN, {"loads": {"rates": [1, 10]}}, "loads.rates is for viscous"),
        (CREEPING, {"loads": {"rates": [10, 1]}}, "lower bound first"),
        (RESIN, {"model": {"selector": "deim"}}, "model.selector has no meaning"),
        (RESIN, {"model": {"modes": 30, "points": 20}}, "too few"),
        (GLASS, {"model": {"recipe": "history"}}, "no phase has history"),
    ],
)
def test_keys_that_do_not_apply_are_refused(matrix, tables, words):
    with pytest.raises(InputError, match=re.escape(words)):
        equino_core.check_study(parse_study({"phases": {"a": matrix}} | tables))


def test_an_energy_that_cannot_be_traced_is_refused_at_the_start(monkeypatch):
    def energy(strain, constants):
        return sympy.erfi(strain.I1 - 3) - 2 * strain.log(strain.J) + 9 * (strain.J - 1) ** 2

    monkeypatch.setitem(registry().offers("laws"), "mine", Law("mine", Settings, energy))
    with pytest.raises(InputError, match=r"phases\.b.*erfi"):
        equino_core.check_study(parse_study({"phases": {"a": RESIN, "b": {"law": "mine"}}}))
