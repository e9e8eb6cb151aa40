"""Solution methods and backends that arrive as plugins, and the choice between them."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest

from rve_contracts import ConvergenceError, InputError
from rve_contracts.plugins import Backend, registry
from rve_contracts.study import SolverSettings
from rve_contracts.tables import LoadTable
from rve_fem import CellSolver, SolutionMethod, Workers, choose_backend, choose_method, solve_table
from rve_fem.problem import State, StepFailure
from rve_fem.running.jobs import Job
from tests.comparison import relative_error

LOAD = np.array([[1.2, 0.15, -0.1], [0.05, 0.85, 0.2], [0.1, -0.05, 1.1]])


class UniformStrain:
    """A `Problem` with no fluctuation, which gives Voigt's bound. It takes only short steps."""

    def __init__(self, composite, backend, threads):
        self.composite = composite
        self.rest = self.state_at(np.eye(3))

    def state_at(self, U):
        F = np.tile(U, (len(self.composite.volume_fractions), 1, 1))
        energy, P, A = (
            self.composite.mean(self.composite.evaluate(what, F))
            for what in ("energy", "stress", "tangent")
        )
        return State(U, np.zeros(1), np.zeros((0, 0)), energy, P, A, np.zeros((6, 1)))

    def begin(self):
        pass

    def step(self, before, last, increment, need):
        if np.linalg.norm(increment.load - last.load) > 0.1:
            raise StepFailure("the step is too long")
        return self.state_at(increment.load)

    def restored(self, state, need):
        return self.state_at(state.load)

    def fluctuation(self, x):
        return np.zeros((self.composite.cell.layout.node_count, 3))

    def onset_near(self, state):
        return None


VOIGT = SolutionMethod("voigt", "a uniform strain", UniformStrain, lambda composite, tangent: 1e6)


def offers(monkeypatch, kind):
    """Return the registry's offers of one kind, for a test to change."""
    monkeypatch.setitem(registry()._items, kind, dict(registry().offers(kind)))
    return registry().offers(kind)


@pytest.fixture
def methods(monkeypatch):
    found = offers(monkeypatch, "cell_solvers")
    found.pop("fft", None)
    return found


@pytest.fixture
def backends(monkeypatch):
    choose_backend.cache_clear()
    yield offers(monkeypatch, "backends")
    choose_backend.cache_clear()


def solve(composite, folder, **settings):
    table = LoadTable.of_paths([[LOAD]])
    return solve_table(composite, table, folder / "solved.h5", SolverSettings(**settings))


def test_a_plugins_method_solves_a_table_without_a_backend(methods, ball, tmp_path, caplog):
    methods["voigt"], composite = VOIGT, ball(4)
    with caplog.at_level("INFO"):
        solved = solve(composite, tmp_path, linear="voigt", backend="none at all")
    laws = [(law, composite.phase_fractions[name]) for name, law in composite.materials.items()]
    assert relative_error(solved.mean_stress[0], sum(f * a.stress(LOAD) for a, f in laws)) < 1e-12
    assert relative_error(solved.mean_tangent[0], sum(f * a.tangent(LOAD) for a, f in laws)) < 1e-12
    assert "unknowns, by a uniform strain." in caplog.text


def test_auto_takes_the_highest_priority_that_has_no_obstacle(methods, ball):
    composite, methods["voigt"] = ball(4), VOIGT
    assert choose_method(composite, "auto").name == "direct"
    methods["voigt"] = replace(
        VOIGT,
        priority=lambda composite: 5,
        obstacle=lambda composite, stability: "has no waves." if stability == "bloch" else None,
    )
    assert choose_method(composite, "auto").name == "voigt"
    assert choose_method(composite, "auto", "bloch").name == "direct"
    with pytest.raises(InputError, match=r"solver\.linear = 'voigt' has no waves"):
        CellSolver(composite, linear="voigt", stability="bloch")


def test_a_method_says_how_much_memory_it_needs(methods, ball, tmp_path):
    methods["voigt"] = replace(VOIGT, memory=lambda composite, tangent: 1e15)
    with pytest.raises(InputError, match=r"1,000,000\.0 GB of memory.*remove solver\.linear"):
        solve(ball(4), tmp_path, linear="voigt")


@pytest.mark.parametrize(("useful", "cores", "expected"), [(3, 8, 3), (3, 2, 2)])
def test_a_method_gets_the_threads_that_it_can_use(
    methods, ball, tmp_path, useful, cores, expected
):
    given = []

    def problem(composite, backend, threads):
        given.append(threads)
        return UniformStrain(composite, backend, threads)

    methods["voigt"] = replace(VOIGT, problem=problem, threads=lambda composite: useful)
    solve(ball(4), tmp_path, linear="voigt", workers=cores)
    assert given == [expected]


def test_without_its_plugin_an_image_is_assembled_if_it_fits(methods, ball, tmp_path, monkeypatch):
    assert choose_method(ball(16), "auto").assembles
    assert solve(ball(4), tmp_path, backend="portable").converged.all()
    with pytest.raises(InputError, match="Install the package rve-voxels"):
        choose_method(ball(4), "fft")
    monkeypatch.setattr("rve_contracts.limits.memory", lambda: 1e8)
    with pytest.raises(InputError, match=r"GB of memory.*Install the package rve-voxels"):
        solve(ball(4), tmp_path)


class Fatal:
    """A time that ends the process which unpickles it, as a lack of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_path_that_kills_its_process_costs_no_other_path(ball):
    jobs = [Job(LOAD[None], (), time=Fatal()), Job(LOAD[None], ())]
    finished = []
    with Workers() as workers, pytest.raises(ConvergenceError, match="1 paths killed each worker"):
        for k, _ in workers.solve(ball(2), "portable", jobs, SolverSettings(workers=2)):
            finished.append(k)
    assert finished == [1]


def test_without_dolfinx_a_study_that_names_it_is_told_how_to_get_it(backends, monkeypatch, caplog):
    from rve_fem.assembly.fenicsx import obstacle

    monkeypatch.setitem(sys.modules, "dolfinx", None)
    monkeypatch.setitem(sys.modules, "dolfinx_solver", None)
    backends["dolfinx"] = replace(backends["dolfinx"], obstacle=obstacle.__wrapped__)
    assert choose_backend("dolfinx").name == "portable"
    assert all(words in caplog.text for words in ("conda-forge", "extra dolfinx", "'portable'"))


def test_another_backend_that_cannot_run_is_refused(backends):
    backends["mine"] = Backend("mine", None, lambda: "it has no licence")
    with pytest.raises(InputError, match="'mine', which cannot run here: it has no licence"):
        choose_backend("mine")
