"""Steps that fail are cut, and a test that cannot go on says why."""

import numpy as np
import pytest
from scipy.optimize import brentq

import homogenize
from homogenize import Programme, experiment
from homogenize.analysis.mixed_control import Controls
from homogenize.analysis.replay import replay
from homogenize.analysis.specimen import Specimen
from rve_contracts.errors import ConvergenceError
from rve_contracts.protocols import MaterialModel
from rve_contracts.tables import LoadTable
from tests.comparison import relative_error

ONE_STEP = Programme(steps=1, substeps=1)


class Springs(MaterialModel):
    """A law in closed form, with x = F₁₁ − 1 and γ = F₁₂. All other components have unit springs.

    P₁₁ = x − `softening` x³ and P₁₂ = (1 − `coupling` x) γ + `cubic` γ³ − `bias` x. A step beyond
    x = `limit` fails.
    """

    outside = "ignore"

    def __init__(self, softening=0.0, coupling=0.0, cubic=0.0, bias=0.0, limit=np.inf):
        self._constants = softening, coupling, cubic, bias, limit

    def stress(self, F):
        """Do nothing, because this law has no range to report."""

    def reach(self, F):
        return np.abs(F - np.eye(3)).max(axis=(-2, -1))

    def stress_and_tangent(self, F):
        softening, coupling, cubic, bias, limit = self._constants
        P, A = (F - np.eye(3)).ravel(), np.eye(9)
        x, shear = P[:2]
        if x > limit:
            raise homogenize.StepError("no equilibrium")
        P[:2] = x - softening * x**3, (1 - coupling * x) * shear + cubic * shear**3 - bias * x
        A[0, 0] = 1 - 3 * softening * x**2
        A[1, :2] = -coupling * shear - bias, 1 - coupling * x + 3 * cubic * shear**2
        return P.reshape(F.shape), A.reshape(*F.shape, 3, 3)


def test_one_long_step_follows_the_stable_branch_past_a_bifurcation():
    test = experiment(Springs(coupling=25, cubic=100, bias=1e-3), {"F11": 1.05}, ONE_STEP)
    stable = brentq(lambda shear: -0.25 * shear + 100 * shear**3 - 5e-5, 0.01, 1)
    assert test.F[-1, 0, 1] == pytest.approx(stable, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "given", "cause"),
    [
        (Springs(softening=100 / 3), {"P11": 0.08}, r"no stiffness left at P11 = 0\.0666"),
        (Springs(limit=0.1), {"F11": 1.2}, r"at (49\.9|50\.0)% of its load.*it buckles"),
        (Springs(coupling=5, bias=0.1), {"F11": 1.2}, "unstable in F12"),
    ],
)
def test_the_error_names_the_cause_and_not_the_range(law, given, cause):
    with pytest.raises(ConvergenceError, match=cause) as caught:
        experiment(law, given, ONE_STEP)
    assert ("wider loads" in str(caught.value)) == ("F12" in cause)


def test_steps_below_the_tolerance_still_ask_the_law():
    """The answer at the last state is reused, and must not stand in for many tiny steps."""
    test = experiment(Springs(softening=1e13), {"F11": 1 + 5e-8}, Programme(steps=100, substeps=1))
    assert test.P[-1, 0, 0] == pytest.approx(5e-8 - 1e13 * 5e-8**3, rel=1e-4)


@pytest.fixture
def model(stored):
    return homogenize.load(stored / "viscous/model.h5", outside="ignore")


def fail_long_steps(cell, monkeypatch, longest):
    """Make the reduced cell fail in each step that takes more than the time `longest`."""
    step = cell.step

    def limited(F, state, dt, local=False):
        steps = step(F, state, dt, local)
        steps.solved[dt > longest], steps.P[dt > longest] = False, np.nan
        return steps

    monkeypatch.setattr(cell, "step", limited)


@pytest.mark.parametrize("given", [{"F11": 1.1}, {"P11": 0.5}])
def test_a_cut_step_equals_its_parts(model, monkeypatch, given):
    expected = experiment(model, given, Programme(steps=1, substeps=4, cycles=1))
    fail_long_steps(model.reduced, monkeypatch, 0.3)
    found = experiment(model, given, Programme(steps=1, substeps=1, cycles=1))
    assert relative_error(found.F, expected.F) < 1e-9
    assert relative_error(found.P, expected.P) < 1e-7


def test_a_cut_hold_creeps_for_its_whole_time(model, monkeypatch):
    """A hold at the stress of a sudden load equals four short steps at that stress."""
    fail_long_steps(model.reduced, monkeypatch, 0.3)
    test = experiment(model, {"P11": 0.5}, Programme(ramp=0.0, hold=1.0, steps=1, substeps=1))
    free = np.triu(np.ones((3, 3), bool)).ravel()
    target = Controls.of(np.eye(3).reshape(1, 9), free, np.eye(3))
    specimen = Specimen(model, target._replace(P=0.5 * np.eye(1, 9)))
    stretches = [specimen.move_to(1.0, time).F[0, 0] for time in np.linspace(0, 1, 5)]
    assert stretches[-1] - stretches[0] > 0.01
    assert test.F[1:, 0, 0] == pytest.approx(stretches[::4], rel=1e-9)


def test_a_row_of_a_load_table_is_cut(model, monkeypatch):
    def stresses(paths):
        """The stress at the end of each path, which stretches at a constant rate."""
        F = [np.exp(np.outer(times, [0.1, -0.1, 0]))[:, None] * np.eye(3) for times in paths]
        table = LoadTable.of_paths(F, [np.array(times) for times in paths])
        P = np.empty_like(table.F)
        for rows, found in replay(model, table):
            P[rows] = found.P.reshape(-1, 3, 3)
        return P[np.cumsum([len(times) for times in paths]) - 1]

    expected = stresses([[0.25], [0.25, 0.5, 0.75, 1.0, 1.25]])
    fail_long_steps(model.reduced, monkeypatch, 0.3)
    assert relative_error(stresses([[0.25], [0.25, 1.25]]), expected) < 1e-7
    fail_long_steps(model.reduced, monkeypatch, 0.0)
    with pytest.raises(homogenize.StepError, match=r"row 1: .* even in much smaller steps"):
        stresses([[1.0]])
