"""The time that passes for a viscous model in FElupe, against the model's own steps."""

import contextlib
from pathlib import Path

import felupe
import numpy as np
import pytest

import homogenize
from homogenize.hosts.felupe import Material
from rve_mechanics.stresses import cauchy
from tests.comparison import relative_error

pytestmark = pytest.mark.filterwarnings("ignore::homogenize.hosts.locking.LockingWarning")

SHEAR = np.outer([1, 0, 0], [0, 1, 0])


@pytest.fixture
def model(stored):
    return homogenize.load(stored / "viscous/model.h5", outside="ignore")


def by_steps(model, shears, durations):
    """Cauchy's stress and the state after these steps of simple shear."""
    state = model.initial_state()
    for shear, dt in zip(shears, durations, strict=True):
        P, _, state = model.step(F := np.eye(3) + shear * SHEAR, state, dt)
    return cauchy(F, P), state


class Sheared:
    """A row of elements whose nodes are all held in simple shear."""

    def __init__(self, material, mixed=False, elements=2, **options):
        self.mesh = felupe.Cube(n=(2, 2, elements + 1))
        region = felupe.RegionHexahedron(self.mesh)
        field = felupe.FieldsMixed(region, n=3 if mixed else 1)
        umat = felupe.ThreeFieldVariation(material, **options) if mixed else material
        self.material, self.solid = material, felupe.SolidBody(umat, field)
        self.held = felupe.Boundary(field[0], mask=np.ones(self.mesh.npoints, bool))

    def step(self, shears, ramp=None):
        moves = np.multiply.outer(shears, self.mesh.points @ SHEAR.T)
        values = {self.held: moves} | ({} if ramp is None else {self.material: ramp})
        return felupe.Step([self.solid], values, {"all": self.held})

    def run(self, shears, ramp=None, plugins=()):
        felupe.Job([self.step(shears, ramp)], plugins=list(plugins)).evaluate(verbose=False)

    def error(self, expected):
        """The largest error of the plotted stress and of the state, at any point."""
        found = self.solid.evaluate.cauchy_stress(self.solid.field), self.solid.results.statevars
        return max(
            relative_error(ours, np.broadcast_to(theirs[..., None, None], ours.shape))
            for ours, theirs in zip(found, expected, strict=True)
        )


class PostProcess(felupe.Plugin):
    """Evaluates and assembles a body after each substep, and finds its forces unchanged."""

    def __init__(self, solid):
        self.solid = solid

    def after_substep(self, _context, _state):
        forces = self.solid.results.force.toarray()
        self.solid.evaluate.kirchhoff_stress()
        self.solid.assemble.matrix()
        assert np.abs(self.solid.assemble.vector().toarray() - forces).max() < 1e-6

    after_newton = after_substep


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("options", "ramp"),
    [({"dt": 0.1}, None), ({}, [0.1] * 4), ({"time": 5.0}, [5.1, 5.2, 5.3, 5.4])],
)
def test_time_passes_in_a_hold_but_not_in_post_processing(model, options, ramp, mixed):
    part, shears = Sheared(Material(model, **options), mixed), [0.0, 0.1, 0.1, 0.1]
    part.run(shears, ramp, [PostProcess(part.solid)])
    expected = by_steps(model, shears, [0.1] * 4)
    assert part.error(expected) < 1e-6
    assert relative_error(by_steps(model, [*shears, 0.1], [0.1] * 5)[0], expected[0]) > 0.01


class FailLongSteps(felupe.Plugin):
    """Lets Newton's method fail wherever the shear changes by more than 0.06."""

    def after_linear_solve(self, _context, state):
        if np.abs(state.dx).max() > 0.06:
            raise ArithmeticError


@pytest.mark.parametrize(
    ("options", "ramp", "last"),
    [({"dt": 0.2}, None, 0.2), ({}, [0, 0.2, 0.6], 0.6), ({"time": 0.0}, [0, 0.2, 0.8], 0.6)],
)
def test_the_parts_of_a_cut_substep_share_its_time(model, options, ramp, last):
    part, cutback = Sheared(Material(model, **options)), felupe.CutbackPlugin()
    part.run([0.0, 0.2, 0.1], ramp, [FailLongSteps(), cutback])
    assert cutback.load_factors == [[1], [0.25, 0.5, 0.75, 1], [0.5, 1]]
    shears, durations = [0.05, 0.1, 0.15, 0.2, 0.15, 0.1], [0.05] * 4 + [last / 2] * 2
    assert part.error(by_steps(model, shears, durations)) < 1e-6


def test_a_job_that_fails_leaves_the_last_converged_stress(model):
    part, cutback = Sheared(Material(model, dt=0.1)), felupe.CutbackPlugin(max_cutbacks=1)
    with pytest.raises(felupe.NewtonConvergenceError):
        part.run([0.05, 0.3], None, [FailLongSteps(), cutback])
    assert part.error(by_steps(model, [0.05], [0.1])) < 1e-6


def test_the_time_stands_still_in_a_step_that_does_not_ramp_it(model):
    part = Sheared(Material(model, time=0.0))
    felupe.Job([part.step([0.1], [0.3]), part.step([0.2])]).evaluate(verbose=False)
    assert part.error(by_steps(model, [0.1, 0.2], [0.3, 0.0])) < 1e-6
    with pytest.raises(homogenize.InputError, match=r"goes back from 0\.3 to 0\.1"):
        part.run([0.2], [0.1])


@pytest.mark.parametrize("options", [{"time": 0.0, "dt": 1.0}, {"time": np.nan}])
def test_a_wrong_time_is_refused(model, options):
    with pytest.raises(homogenize.InputError, match="time"):
        Material(model, **options)


def test_a_solver_of_the_users_own_steps_when_it_assembles(model):
    part = Sheared(Material(model, dt=0.1))
    part.solid.field[0].values[:] = 0.1 * part.mesh.points @ SHEAR.T
    for count in (1, 2, 3):
        part.solid.assemble.vector(part.solid.field)
        part.solid.results.update_statevars()
        assert part.error(by_steps(model, [0.1] * count, [0.1] * count)) < 1e-6


def test_bodies_that_share_a_material_each_take_its_time(model):
    material = Material(model, time=0.0)
    parts = Sheared(material), Sheared(material)
    for now in (0.1, 0.4):
        for part in parts:
            part.run([0.1], [now])
        assert material.time == now
    assert all(part.error(by_steps(model, [0.1, 0.1], [0.1, 0.3])) < 1e-6 for part in parts)


@pytest.mark.parametrize("parallel", [False, True])
def test_a_mixed_body_that_works_in_chunks(model, parallel):
    part = Sheared(Material(model, dt=0.1), mixed=True, elements=4, parallel=parallel)
    part.solid.umat.chunksize = 16
    part.run([0.1, 0.1])
    assert part.error(by_steps(model, [0.1, 0.1], [0.1, 0.1])) < 1e-6

    part = Sheared(Material(model, np.tile(np.eye(3), (4, 1, 1)), dt=0.1), True, elements=4)
    part.solid.umat.chunksize = 16
    with pytest.raises(homogenize.InputError, match="chunksize = None"):
        part.run([0.1])


def test_the_example_of_the_manual_relaxes_as_a_homogeneous_test_does(stored, model, tmp_path):
    page = (Path(__file__).parents[3] / "docs/history.md").read_text("utf-8")
    code = page.split("### Time in FElupe")[1].split("```")[1].removeprefix("python")
    (tmp_path / "viscous").symlink_to(stored / "viscous")
    with contextlib.chdir(tmp_path):
        exec(code, names := {"homogenize": homogenize})
    programme = homogenize.Programme(ramp=0.2, hold=4.8, steps=2, substeps=1)
    test = homogenize.experiment(model, {"F11": 1.1}, programme)
    assert names["stress"][0, 0].mean() == pytest.approx(test.cauchy[-1, 0, 0], rel=0.05)
