"""The loss of stored bases, against finite differences and against its definition."""

import numpy as np
import pytest

from equino_core.loss.gauss_newton import GaussNewton
from equino_core.loss.problem import ReducedProblem
from equino_core.loss.states import StateSolver
from rve_contracts.solved import read_solved
from rve_mechanics.tensors import polar
from rve_reduced.assumed_strains import mean_strains
from rve_reduced.files.basis import StoredBasis
from tests.comparison import relative_error


@pytest.fixture(scope="module", params=["elastic", "rubber"])
def case(request, stored):
    """The problem of a stored basis, and the stretches of a solved path."""
    folder = stored / request.param
    solved = read_solved(folder / "snapshots.h5")
    rows = solved.reached()[0]
    return ReducedProblem.of_file(StoredBasis(folder / "basis.h5")), polar(solved.load[rows])[1]


def test_the_gradient_is_that_of_finite_differences(case):
    problem, path = case
    loss, U = problem.loss.exact(), path[-1:]
    x = 0.9 * GaussNewton(loss, None).minimize(path[None]).unknowns[:, -1]
    h, count = 1e-5 * np.linalg.norm(x), x.shape[1]
    ahead, behind = (
        loss.evaluate(U.repeat(count, axis=0), x + step * np.eye(count)).loss for step in (h, -h)
    )
    assert relative_error(2 * loss.evaluate(U, x).gradient[0], (ahead - behind) / (2 * h)) < 1e-6


def test_the_gauss_newton_matrix_is_the_hessian_where_the_residual_vanishes(case):
    loss = case[0].loss.exact()
    count = GaussNewton(loss, None).unknowns
    identity = np.tile(np.eye(3), (count, 1, 1))
    ahead, behind = (loss.evaluate(identity, h * np.eye(count)).gradient for h in (1e-5, -1e-5))
    inverse = loss.inverse_matrix(np.eye(3), np.zeros(count))
    assert relative_error(inverse @ (ahead - behind) / 2e-5, np.eye(count)) < 1e-4


def test_the_minimum_is_stationary_and_has_the_best_stress_coefficients(case):
    problem, path = case
    solver = StateSolver(problem.loss, None)
    minima, reached = solver.solve(path)
    assert reached.all()
    at_minimum = solver.exact.evaluate(path, minima.unknowns).gradient
    nearby = solver.exact.evaluate(path, 0.99 * minima.unknowns).gradient
    assert np.linalg.norm(at_minimum) < 1e-5 * np.linalg.norm(nearby)

    terms, a = problem.loss.terms, solver.exact.coefficients(path, minima.unknowns)
    modes = np.tile(terms.weights, 9)[:, None] * terms.stress
    b = np.linalg.lstsq(modes, terms.law_stress(path, a, terms.weights))[0]
    assert relative_error(minima.b, b.T) < 1e-8
    if problem.mean_strains is not None:
        assert relative_error(a @ problem.mean_strains.T, mean_strains(path)) < 1e-8
