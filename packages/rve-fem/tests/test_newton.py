"""The Newton loop on small systems of equations, and the cutting of steps that fail."""

from dataclasses import replace

import numpy as np
import pytest

from rve_contracts.material import Material
from rve_fem import CellSolver
from rve_fem.nonlinear import mesh_problem
from rve_fem.nonlinear.acceleration import Acceleration, Anderson, Bfgs
from rve_fem.nonlinear.newton import Strategy, newton
from rve_fem.problem import StepFailure
from tests.comparison import relative_error
from tests.solver_cases import fail_every_third_solve

LOAD = np.array([[1.2, 0.15, -0.1], [0.05, 0.85, 0.2], [0.1, -0.05, 1.1]])
EXACT = Strategy(lambda step, r: step, goal=1e-12, is_stale=lambda sizes: True, most_tangents=30)
SOLUTION = np.array([0.3, 0.5, 0.7])


class Componentwise:
    """The equations f(x) = f(SOLUTION), for a function f with the derivative `slope`."""

    def __init__(self, f, slope):
        self.f, self.slope = f, slope

    def residual(self, x):
        return self.f(x) - self.f(SOLUTION)

    def linearize(self, x):
        self.K = self.slope(x)

    def correction(self, r):
        return -r / self.K


def solved(equations, strategy, start):
    x = np.full(3, start)
    _, iterations = newton(equations, strategy, x)
    assert relative_error(x, SOLUTION) < 1e-10
    return iterations


def test_new_tangents_converge_quadratically_and_are_counted():
    equations = Componentwise(np.sinh, np.cosh)
    assert solved(equations, EXACT, 0.0) <= 5
    with pytest.raises(StepFailure, match="does not converge"):
        solved(equations, replace(EXACT, most_tangents=2), 0.0)


@pytest.mark.parametrize("acceleration", [Bfgs, Anderson])
def test_an_acceleration_makes_up_for_an_old_tangent(acceleration):
    once = replace(EXACT, is_stale=lambda sizes: not sizes, most_tangents=1)
    plain, accelerated = (
        solved(Componentwise(np.exp, np.exp), replace(once, acceleration=each), 1.2)
        for each in (Acceleration, acceleration)
    )
    assert accelerated < plain / 2


def test_the_line_search_stops_an_overshoot():
    equations = Componentwise(np.arctan, lambda x: 1 / (1 + x**2))
    with np.errstate(all="ignore"), pytest.raises(StepFailure):
        solved(equations, EXACT, 5.0)
    solved(equations, replace(EXACT, overshoot=0.5), 5.0)


def test_a_step_is_shortened_until_the_residual_is_defined():
    def log(x):
        if x.min() <= 0:
            raise StepFailure("it is negative")
        return np.log(x)

    solved(Componentwise(log, np.reciprocal), EXACT, 5.0)


class Ageing(Material):
    """A material whose moduli grow as 1 + t. The time t is its internal variable."""

    state_size = 1

    def step(self, F, state, dt, tangent=True):
        P, A, _ = super().step(F, state, dt, tangent)
        factor = 1 + state.flat[0] + dt
        return factor * P, factor * A if tangent else None, state + dt


def test_a_law_gets_the_time_and_a_step_that_fails_leaves_no_trace(image, phases, monkeypatch):
    layers = image(np.ones((3, 3, 2)) * [[0], [1], [0]], *phases.values())

    def solver(soft):
        return CellSolver(replace(layers, materials=layers.materials | {"p0": soft}), "portable")

    attempts = fail_every_third_solve(monkeypatch)
    found = solver(Ageing("neo-hooke", {"E": 1, "nu": 0.3})).solve([LOAD, LOAD])
    monkeypatch.undo()
    assert next(attempts) > 3
    for t, stress in enumerate(found.mean_stress, start=1):
        aged = solver(Material("neo-hooke", {"E": 1 + t, "nu": 0.3}))
        assert relative_error(stress, aged.solve(LOAD).mean_stress[0]) < 1e-9


def test_a_step_that_fails_is_cut(ball, monkeypatch):
    solver, reached = CellSolver(ball(4), "portable"), [np.eye(3)]
    expected = solver.solve(LOAD).mean_stress

    def timid(equations, *rest):
        if np.linalg.norm(equations.increment.load - reached[-1]) > 0.06:
            raise StepFailure("too far")
        reached.append(equations.increment.load)
        return newton(equations, *rest)

    monkeypatch.setattr(mesh_problem, "newton", timid)
    assert relative_error(solver.solve(LOAD).mean_stress, expected) < 1e-9
    assert len(reached) > 5


def test_progress_counts_the_states_that_a_failed_path_gives_up(image):
    gent, counts = {"law": "gent", "mu": 1, "Jm": 0.5, "nu": 0.3}, []
    loads = [np.diag([stretch, 1, 1]) for stretch in (1.1, 2.5, 2.6)]
    path = CellSolver(image(np.zeros((2, 2)), gent), "portable").solve(loads, advance=counts.append)
    assert "limit of its law" in path.failure
    assert counts == [1, 2]
