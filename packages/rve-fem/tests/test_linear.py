"""The linear solvers, the operator that they get, and the test of stability."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from rve_contracts import ConvergenceError
from rve_fem import CellSolver
from rve_fem.assembly.system import Tangent
from rve_fem.linear import NotConverged, NotPositive, pardiso
from rve_fem.linear.krylov import conjugate_gradients
from rve_fem.linear.solvers import solve_if_stable
from tests.comparison import relative_error

LOAD = np.array([[1.1, 0.08, -0.05], [0.02, 0.93, 0.1], [0.05, -0.02, 1.05]])


def chain(shift, size=600):
    """A tridiagonal matrix whose least eigenvalue is just above `shift`."""
    K = sparse.diags_array([-1.0, 2 + shift, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return sparse.bsr_array(K.tobsr((3, 3)))


@pytest.fixture
def mkl():
    if not pardiso.library():
        pytest.skip("there is no MKL")


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_pardiso_factorizes_each_new_matrix(mkl, dtype, tolerance):
    factors, B = pardiso.Pardiso(chain(1), dtype), np.random.default_rng(0).normal(size=(2, 600))
    analysed = factors._values.ctypes.data
    for shift in (1, 5, -0.5, 2):
        assert factors.update(chain(shift)) == (shift > 0)
        if shift > 0:
            assert relative_error(factors.solve(B) @ chain(shift), B) < tolerance
    assert factors._values.ctypes.data == analysed  # older versions of MKL read it from there


@pytest.mark.parametrize(
    ("phase", "code", "words"),
    [
        (11, -3, "analysis with the code -3: the reordering failed"),
        (22, -1, "factorization with the code -1: its input is inconsistent"),
        (22, -8, "indices overflow.*multigrid"),
        (33, -5, "solution with the code -5"),
    ],
)
def test_an_error_of_pardiso_is_not_taken_for_buckling(mkl, ball, monkeypatch, phase, code, words):
    call = pardiso._call

    def failing(handle, options, asked, *arrays, **sizes):
        return code if asked == phase else call(handle, options, asked, *arrays, **sizes)

    monkeypatch.setattr(pardiso, "_call", failing)
    with pytest.raises(ConvergenceError, match=words):
        CellSolver(ball(4), "portable", "direct")


class Unpreconditioned:
    """A `LinearSolver` that only ever applies its operator."""

    proves_definiteness = False

    def __init__(self, system=None):
        pass

    def update(self, K):
        self.K = K

    def approximate(self, r):
        return self.solve(r[None], 0.0, 1e-3)[0][0]

    def solve(self, B, tolerance, relative=0.0):
        return conjugate_gradients(self.K.apply, np.copy, B, tolerance, relative)


def test_a_solver_without_a_matrix_gives_the_same_path(ball, monkeypatch):
    expected = CellSolver(ball(4), "portable").solve(LOAD)
    monkeypatch.delattr(Tangent, "assemble")
    found = CellSolver(ball(4), "portable", Unpreconditioned).solve(LOAD)
    assert relative_error(found.mean_stress, expected.mean_stress) < 1e-8
    assert relative_error(found.mean_tangent, expected.mean_tangent) < 1e-8


def test_the_test_of_stability_finds_a_mode_that_the_loads_do_not_excite():
    eigenvalues, B = np.array([1, 2, 3, -0.01]), np.eye(4)[:3]
    solver = Unpreconditioned()
    solver.update(SimpleNamespace(apply=lambda X: X * eigenvalues))
    assert relative_error(solver.solve(B, 1e-12)[0], B / eigenvalues) < 1e-11
    with pytest.raises(NotPositive):
        solve_if_stable(solver, B, 1e-12)


@pytest.mark.parametrize(
    ("error", "failure"),
    [
        (np.linalg.LinAlgError, "the linear solver does not converge"),
        (NotConverged, "the linear solver does not converge"),
        (NotPositive, "the cell becomes unstable (its tangent is not positive definite)"),
    ],
)
def test_a_solver_that_breaks_down_fails_the_step(ball, error, failure):
    class Singular(Unpreconditioned):
        def approximate(self, r):
            raise error

    path = CellSolver(ball(4), "portable", Singular).solve(LOAD)
    assert path.failure == failure
