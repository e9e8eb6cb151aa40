"""Phases with history: against exact and independent solutions, and from the command line."""

import json

import numpy as np
import pytest
from scipy.optimize import root

from rve_contracts.composite import Composite
from rve_contracts.solved import read_solved
from rve_fem import CellSolver
from rve_mechanics.stresses import kirchhoff_deviator
from rve_mesh import periodic_cell
from tests.comparison import relative_error
from tests.grids import grid, solid_grid
from tests.solver_cases import DISC, GLASS, GUM, LOADS, RESIN, TIME, material


def cell(mesh, matrix, mixed=()):
    materials = {"matrix": material(matrix), "fibre": material(GLASS)}
    return Composite(periodic_cell(mesh), materials, mesh.tags.astype(int), mixed)


def laminate(laws):
    """The mean stresses of two equal layers across X₁, by the jump of their gradients."""
    states, jump, stresses = [law.initial_state() for law in laws], np.zeros(3), []
    for F, dt in zip(LOADS, np.diff(TIME, prepend=0), strict=True):

        def layers(a, F=F, dt=dt, states=states):
            steps = zip(laws, (1, -1), states, strict=True)
            return [law.step(F + s * np.outer(a, [1, 0, 0]), old, dt) for law, s, old in steps]

        def gap(a, layers=layers):
            (P, A, _), (Q, B, _) = layers(a)
            return (P - Q)[:, 0], (A + B)[:, 0, :, 0]

        jump = root(gap, jump, jac=True, tol=1e-14).x
        (P, _, first), (Q, _, second) = layers(jump)
        states, stresses = [first, second], [*stresses, (P + Q) / 2]
    return np.array(stresses)


@pytest.mark.parametrize("matrix", [RESIN, GUM], ids=["resin", "gum"])
@pytest.mark.parametrize("kind", ["triangle6", "hexahedron"])
def test_a_laminate_follows_its_exact_history(backend, matrix, kind):
    layers = np.ones((2, 2), int) * [[0], [1]]
    mesh = grid(kind, layers) if kind == "triangle6" else solid_grid(kind, np.dstack([layers] * 2))
    composite = cell(mesh, matrix)
    found = CellSolver(composite, backend).solve(LOADS, time=TIME)
    assert composite.mixed[0]
    assert relative_error(found.mean_stress, laminate(list(composite.materials.values()))) < 1e-7


@pytest.mark.parametrize("case", ["plastic", "viscous"])
def test_the_reference_paths(reference_cells, composite, case):
    folder, _ = reference_cells
    given = json.loads((folder / "plane.json").read_text())[case]
    solver = CellSolver(composite({"file": str(folder / "plane.msh"), "order": 2}, given["phases"]))
    F, P = np.array(given["load"]), np.array(given["mean_stress"])
    gap = (solver.solve(F, time=given["time"]).mean_stress - P) @ F.mT
    peak = np.linalg.norm(kirchhoff_deviator(F, P), axis=(1, 2)).max()
    assert np.linalg.norm(gap, axis=(1, 2)).max() < 0.003 * peak


def table(*columns):
    names = [name for name, _ in columns] + [f"F{i}{j}" for i in "123" for j in "123"]
    rows = zip(*(values for _, values in columns), *LOADS.reshape(-1, 9).T.tolist(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [names, *rows])


@pytest.fixture
def solve(tmp_path, write_study, command):
    np.save(tmp_path / "disc.npy", DISC[::2, ::2].astype(int))
    phases = {"matrix": RESIN | {"maxwell": [500, 0.3], "tags": 0}, "fibre": GLASS | {"tags": 1}}
    write_study(tmp_path / "s.toml", {"cell": {"file": "disc.npy"}, "phases": phases})
    command("rve-mesh build s.toml -o cell.h5", tmp_path)

    def run(text, code=0):
        (tmp_path / "loads.csv").write_text(text)
        line = "rve-fem solve s.toml --cell cell.h5 --loads loads.csv -o out.h5 --store kept"
        result = command(line, tmp_path, code)
        return result.stderr if code else read_solved(tmp_path / "out.h5")

    return run


def test_a_table_is_followed_with_its_time_and_its_fields_can_be_replayed(solve):
    solved = solve(table(("Time [s]", TIME)))
    direct = CellSolver(solved.composite).solve(LOADS, time=TIME)
    assert solved.paths == 1 and np.array_equal(solved.time, TIME)
    assert relative_error(solved.mean_stress, direct.mean_stress) < 1e-7
    assert relative_error(solved.composite.mean(solved.fields(3)[1]), direct.mean_stress[3]) < 1e-7
    assert relative_error(solved._read("P", 3), solved.fields(3)[1]) < 1e-12
    assert solved._read("internal/plastic_strain", 3).max() > 0.05
    slower = solve(table(("time", 10 * TIME)))  # which the stored path must not stand in for
    assert relative_error(slower.mean_stress, direct.mean_stress) > 0.01
    assert np.array_equal(solve(table(("path", "abab"))).time, [1, 1, 2, 2])


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (("time", [1, 2, 1, 2]), "row 4: time is 1"),
        (("time", [-1, 2, 3, 4]), "row 2: time is -1"),
        (("time", [1, "", 3, 4]), "row 3: time is empty"),
        (("step time", TIME), "has the column 'step time'"),
    ],
)
def test_a_wrong_time_is_named(solve, column, words):
    assert f"loads.csv: {words}" in solve(table(column), code=2)
