"""A run's errors and its estimate of them, against finite elements."""

import json

import numpy as np
import pytest

import equino
import equino_core
import homogenize
from equino.metrics.scoring import project, score
from rve_contracts.solved import read_solved
from rve_contracts.study import parse_study
from rve_contracts.tables import LoadTable
from rve_fem.nonlinear.paths import CellSolver
from rve_fem.running.batch import solve_table
from rve_mechanics.tensors import log_strain, stretch_of


def test_scores_are_the_errors_of_the_fields(run):
    model, test = homogenize.load(run.out / "model.h5", "ignore"), read_solved(run.out / "test.h5")
    scores, fields = score(model, project(model, test)), model.fields(test.load)
    for k, (F, P) in enumerate(map(test.fields, range(len(test.load)))):
        assert scores.eps_F[k] == pytest.approx(
            np.linalg.norm(fields.F[k] - F) / np.linalg.norm(F), 1e-4
        )
        assert scores.eps_P[k] == pytest.approx(
            np.linalg.norm(fields.P[k] - P) / np.linalg.norm(P), 1e-4
        )
    assert run.metrics["test"]["eps_P"] == pytest.approx(100 * scores.eps_P.mean())
    assert run.metrics["test"]["eps_P"] < {"default": 1, "paper": 8}[model.recipe]


@pytest.mark.parametrize(
    ("cell", "constants", "expected", "tolerance"),
    [
        (  # J. Bleyer, Numerical tours of continuum mechanics; a finite mesh
            {"kind": "hexagonal-fibres", "fraction": 0.08 * np.pi / np.sqrt(3)},
            [(50e3, 0.2), (210e3, 0.3)],
            {(0, 0): 65570.2, (0, 1): 17443.2, (3, 3): 24063.5},
            2e-3,
        ),
        (  # boron in aluminium, by FFT
            {"kind": "square-fibres", "fraction": 0.47},
            [(68.3, 0.3), (379.3, 0.1)],
            {"E3": 215.4, "E1": 144.1, "G13": 54.38, "G12": 45.86, "nu31": 0.1945, "nu12": 0.2549},
            2e-3,
        ),
    ],
)
def test_constants_of_other_codes(
    composite, command, tmp_path, cell, constants, expected, tolerance
):
    phases = {
        n: {"law": "neo-hooke", "E": E, "nu": nu}
        for n, (E, nu) in zip(("matrix", "fibre"), constants, strict=True)
    }
    loads = {"stretch": [0.99, 1.01], "volume": [0.99, 1.01], "snapshot_paths": 1, "increments": 1}
    loads["principal"] = None
    study = parse_study({"phases": phases, "loads": loads, "model": {"degree": 2}})
    table = LoadTable.of_paths(equino_core.first_paths(study))
    equino_core.write_basis(
        solve_table(composite(cell, phases), table, tmp_path / "s.h5"),
        study.model,
        tmp_path / "b.h5",
    )
    equino_core.train(tmp_path / "b.h5", study, tmp_path / "m.h5")
    found = json.loads(command("homogenize constants m.h5 --json", tmp_path).stdout)
    for key, value in expected.items():
        assert (
            found[key] if isinstance(key, str) else found["stiffness"][key[0]][key[1]]
        ) == pytest.approx(value, rel=tolerance)
    assert f"E3 = {found['E3']:.6g}" in command("homogenize constants m.h5", tmp_path).stdout


def test_the_estimate_follows_the_true_error_out_to_a_reach_of_one_and_a_half(default):
    model, test = (
        homogenize.load(default.out / "model.h5", "ignore"),
        read_solved(default.out / "test.h5"),
    )
    solver, ratios = CellSolver(test.composite), []
    for end in equino_core.sampler(parse_study({"loads": {"seed": 5, "test_paths": 8}})).tests()[
        :, -1
    ]:
        path = solver.solve(
            stretch_of(np.outer([0.1, 0.5, 1, 1.25, 1.5], log_strain(end) / model.reach(end)))
        )
        for load, u in zip(path.load[path.converged], path.fluctuation, strict=False):
            P = test.composite.evaluate("stress", test.composite.deformation(load, u))
            ratios.append(
                model.error_estimate(load)
                * np.linalg.norm(P)
                / np.linalg.norm(model.fields(load).P - P)
            )
    assert np.mean(np.abs(np.log(ratios)) < np.log(3)) >= 0.95
    assert model.error_estimate(np.eye(3)) < 1e-5


@pytest.mark.parametrize(
    "change", [{"fibre": {"E": 1000.0, "nu": 0.44}}, {"matrix": {"E": 1.0, "nu": 0.49}}]
)
def test_a_stiff_phase_does_not_inflate_the_estimate(tmp_path, write_study, no_report, change):
    phases = {name: keys | {"law": "neo-hooke"} for name, keys in change.items()}
    study = write_study(tmp_path / "s.toml", phases=phases, loads={"test_paths": 8})
    assert equino.run(study, tmp_path / "out").metrics["test"]["estimate_within_3"] >= 95


def test_a_part_agrees_with_true_fe2(default):
    from benchmarks.fe2 import compare

    found = compare(
        homogenize.load(default.out / "model.h5", "ignore"), rings=1, sectors=2, to=0.08
    )
    assert found.displacement < 1e-3
    assert found.reaction < 1e-3
