"""The driver of mixed control against closed forms, and the curves that are built on it."""

import numpy as np
import pytest

import homogenize
from homogenize import Programme, controls
from homogenize.analysis.curves import prescribed
from homogenize.analysis.mixed_control import Controls, Driver
from homogenize.frames import axes_of_test
from rve_contracts.material import Material
from tests.comparison import relative_error


@pytest.fixture
def model(stored):
    return homogenize.load(stored / "elastic/model.h5")


def driver_of(law):
    return Driver(lambda F, state, dt: law.step(F, state, 1.0))


def test_incompressible_rubber_follows_its_closed_forms_in_one_batch_off_the_axes():
    law, stretch = Material("neo-hooke", {"mu": 1.0, "nu": 0.5}), np.array([0.5, 1.01, 3.0])
    axes, powers = axes_of_test([1, 2, 3]), {"uniaxial": -2, "planar": -3, "biaxial": -5}
    tests = Controls.joined([Controls.of(*prescribed(name, stretch), axes) for name in powers])
    guess = tests.linear_guess(law.tangent(np.eye(3)))
    found = driver_of(law).solve(tests, guess, law.initial_state((9,)))
    expected = np.concatenate([stretch - stretch**power for power in powers.values()])
    assert not found.error.any() and found.P[:, 0] == pytest.approx(expected, rel=2e-3)
    assert np.abs(found.P[tests.free]).max() < 1e-9


def test_plasticity_unloads_along_its_elastic_line_under_stress_control():
    """Kirchhoff's stress over the logarithmic strain is the bilinear curve of small strain."""
    E, yield_stress, H = 3000.0, 60.0, 300.0
    law = Material("von-mises", {"E": E, "nu": 0.35, "yield_stress": yield_stress, "hardening": H})
    target = Controls.of(np.eye(3).reshape(1, 9), np.triu(np.ones((3, 3))).ravel() > 0, np.eye(3))
    F, state, stretches = target.F, law.initial_state((1,)), []
    for stress in (70.0, 0.0):
        found = driver_of(law).solve(target._replace(P=stress * np.eye(1, 9)), F, state)
        F, state = found.F, found.state
        stretches.append(F[0, 0])
    plastic = (70.0 * stretches[0] - yield_stress) / H
    assert np.log(stretches) == pytest.approx([plastic + 70.0 * stretches[0] / E, plastic])


@pytest.mark.parametrize(("test", "to"), [("uniaxial", 1.1), ("shear", 0.1)])
def test_the_curves_of_members_with_history_are_their_own_experiments(stored, test, to):
    family = homogenize.load(stored / "history-family/model.h5", outside="ignore")
    members = [family.centre, {name: high for name, (_, high) in family.parameters.items()}]
    programme = Programme(hold=1.0, cycles=1, steps=3, substeps=1)
    curves = [
        homogenize.experiment(family.at(values), controls(test, to), programme, (1, 0.5, 0))
        for values in members
    ]
    expected = [curve.P[:, *curve.driven] for curve in curves]
    assert relative_error(homogenize.curves_of_members(family, members, curves[0]), expected) < 1e-6


def test_a_curve_starts_with_the_elastic_constants(model):
    law = model.hyperelastic()
    constants = homogenize.elastic_constants(law)
    pulled = homogenize.curve(law, controls("uniaxial", 1 + 1e-6), (0, 0, 1), steps=1)
    assert pulled.P[1, 0, 0] / 1e-6 == pytest.approx(constants["E3"], rel=1e-5)
    assert (1 - pulled.F[1, 1, 1]) / 1e-6 == pytest.approx(constants["nu31"], rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        "--to -1",
        "--to 1",
        "--direction 0,0,0",
        "--across 1",
        "--set G11=2",
        "--test x",
        "--to 2 --strict",
    ],
)
def test_a_bad_curve(model, command, tmp_path, options):
    assert (
        command(f"homogenize curve {model.path} {options} -o c.csv", tmp_path, 2).stderr.count(
            "Error"
        )
        == 1
    )
    assert not list(tmp_path.iterdir())
