"""The solver on phases with history."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rve_contracts import InputError
from rve_contracts.cell import GridCell
from rve_contracts.composite import Composite
from rve_fem import CellSolver
from rve_fem.running.jobs import Job, solve_in_threads
from rve_mechanics.grid import Grid
from tests.comparison import relative_error
from tests.solver_cases import (
    DISC,
    GLASS,
    GUM,
    LOADS,
    RESIN,
    TIME,
    fail_every_third_solve,
    material,
)


def disc(matrix, mixed=()):
    materials, tags = {"matrix": material(matrix), "fibre": material(GLASS)}, DISC.astype(int)
    return Composite(GridCell(Grid(tags, (1 / 8, 1 / 8))), materials, tags.ravel(), mixed)


@pytest.fixture(scope="module", params=[RESIN, GUM], ids=["resin", "gum"])
def solver(request):
    return CellSolver(disc(request.param), "portable")


def test_the_mean_tangent_is_that_of_the_last_step(solver):
    found, dF = solver.solve(LOADS, time=TIME), 1e-7 * np.array([[1, 3, 0], [-1, 0, 2], [1, 1, -1]])
    ahead, behind = (
        solver.solve([*LOADS[:3], LOADS[3] + s * dF], time=TIME).mean_stress[3] for s in (1, -1)
    )
    assert relative_error(np.tensordot(found.mean_tangent[3], dF, 2), (ahead - behind) / 2) < 1e-4


def test_a_path_may_turn_as_it_goes(solver):
    Q, plain = Rotation.random(4, rng=0).as_matrix(), solver.solve(LOADS, time=TIME).mean_stress
    assert relative_error(solver.solve(Q @ LOADS, time=TIME).mean_stress, Q @ plain) < 1e-7


def test_a_step_that_is_cut_ends_as_if_it_were_not(solver, monkeypatch):
    whole = solver.solve(LOADS, time=TIME)
    attempts = fail_every_third_solve(monkeypatch)
    cut = solver.solve(LOADS, time=TIME)
    assert next(attempts) > 8
    assert relative_error(cut.mean_stress, whole.mean_stress) < 1e-7
    assert relative_error(cut.mean_tangent, whole.mean_tangent) < 1e-6


@pytest.mark.parametrize("nu", [0.3, 0.5])
def test_back_at_the_identity_a_viscous_cell_relaxes_to_no_stress(nu):
    matrix = {"law": "neo-hooke", "E": 3000.0, "nu": nu, "prony": [0.5, 1.0], "moduli": "long-term"}
    solver = CellSolver(disc(matrix), "portable")
    path = solver.solve([LOADS[1], *[np.eye(3)] * 3], time=[1, 1, 2, 1e9])
    sizes = np.linalg.norm(path.mean_stress, axis=(1, 2))
    assert sizes[1] > sizes[2] > 0.1 * sizes[0] and sizes[3] < 1e-8 * sizes[0]


def test_threads_give_the_same(solver):
    found = dict(solve_in_threads(solver.composite, "portable", [Job(LOADS, (), time=TIME)] * 2))
    assert relative_error(found[1].mean_stress, solver.solve(LOADS, time=TIME).mean_stress) < 1e-9


def test_multigrid_gives_the_same(solver):
    iterative = CellSolver(solver.composite, "portable", "multigrid").solve(LOADS, time=TIME)
    assert relative_error(iterative.mean_stress, solver.solve(LOADS, time=TIME).mean_stress) < 1e-6


def test_perfectly_plastic_flow_does_not_lock():
    """Round a stiff disc the stress must level off, which it does not without the pressures."""
    loads = [np.diag(np.exp([e, -e, 0])) for e in (0.002, 0.005, 0.01, 0.02, 0.03)]
    rises = []
    for mixed in ((), (False, False)):
        composite = disc(RESIN | {"hardening": 0, "yield_stress": 3}, mixed)
        P = CellSolver(composite, "portable").solve(loads).mean_stress
        rises.append((P[-1, 0, 0] - P[-1, 1, 1]) / (P[2, 0, 0] - P[2, 1, 1]) - 1)
    assert rises[0] < 0.05 and rises[1] > 0.5


def test_bloch_waves_and_a_falling_time_are_refused(solver):
    with pytest.raises(InputError, match=r"bloch.*phases\.matrix has history"):
        CellSolver(solver.composite, stability="bloch")
    with pytest.raises(InputError, match="never falls"):
        solver.solve(LOADS, time=TIME[::-1])
