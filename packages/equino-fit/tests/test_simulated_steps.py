"""A fit cuts the steps that fail, and takes its derivatives in the same steps."""

from dataclasses import replace

import numpy as np
import pytest

import homogenize
from equino_fit.measurement import standard_test
from equino_fit.problem import Subject
from rve_contracts.errors import NoEquilibrium
from rve_reduced.cell.solver import ReducedCell
from tests.comparison import relative_error

AXES = np.eye(3)


@pytest.fixture
def subject(stored):
    model = homogenize.load(stored / "history-family/model.h5")
    return Subject(model.family, model)


def fail_long_steps(monkeypatch, longest):
    """Make all reduced cells fail in each step that takes more than the time `longest`."""
    step = ReducedCell.step

    def limited(cell, F, state, dt):
        steps = step(cell, F, state, dt)
        steps.solved[dt > longest], steps.P[dt > longest] = False, np.nan
        return steps

    monkeypatch.setattr(ReducedCell, "step", limited)


def at_a_constant_rate(times):
    amounts = {"uniaxial": np.exp(0.04 * times), "shear": 0.05 * times}
    tests = (standard_test(name, name, values, times, AXES) for name, values in amounts.items())
    return [replace(test, time=times) for test in tests]


def test_a_fit_cuts_the_steps_of_its_tests(subject, monkeypatch):
    def simulated(times):
        """The last stress of two tests, and its derivative by the constants."""
        simulation = subject.simulation(at_a_constant_rate(times), fine=True)
        results = simulation.stress(np.array([0.3, 0.6])), simulation.jacobian()
        return [values[len(times) - 1 :: len(times)] for values in results]

    fail_long_steps(monkeypatch, 0.3)
    whole, cut = simulated(np.linspace(0.25, 1.25, 5)), simulated(np.array([0.25, 1.25]))
    assert relative_error(cut[0], whole[0]) < 1e-6
    assert relative_error(cut[1], whole[1]) < 1e-3


def test_a_derivative_is_never_taken_between_different_steps(subject, monkeypatch):
    tests, position = at_a_constant_rate(np.array([0.25, 1.25])), np.array([0.3, 0.6])
    simulation = subject.simulation(tests, fine=True)
    fail_long_steps(monkeypatch, 0.6)
    simulation.stress(position)
    expected = simulation.jacobian()
    monkeypatch.undo()  # the neighbours could now take the step whole
    assert relative_error(simulation.jacobian(), expected) < 1e-9
    fail_long_steps(monkeypatch, 0.3)
    with pytest.raises(NoEquilibrium, match="uniaxial"):
        simulation.jacobian()
