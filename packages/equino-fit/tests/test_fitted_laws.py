"""`homogenize fit` of a plain law, on curves from closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest

from equino_fit.knots import elastic_knots
from equino_fit.measurement import standard_test
from equino_fit.problem import Subject
from equino_fit.result import fit_constants
from homogenize.frames import orientation
from rve_contracts.family import Family
from rve_contracts.material import Material
from rve_contracts.study import read_study
from rve_contracts.tables import LOAD_COLUMNS, write_table
from tests.comparison import relative_error

FREE = {"uniaxial": -0.5, "biaxial": -2.0, "planar": -1.0}


def ogden(mu, alpha, test, stretch):
    """The nominal stress of incompressible rubber, for Ogden's own μ."""
    powers = stretch[:, None] ** np.array(alpha) - stretch[:, None] ** (
        FREE[test] * np.array(alpha)
    )
    return powers @ mu / stretch


def save(file, header, *columns):
    np.savetxt(file, np.transpose(columns), delimiter=",", header=header, comments="")


def fit(command, folder, line, code=0):
    return json.loads(command(f"homogenize fit {line} --json", folder, code).stdout)


def test_the_constants_of_treloars_rubber_are_found(command, tmp_path):
    mu, alpha = [0.63, 0.0012, -0.01], [1.3, 5, -2]
    for test, end in (("uniaxial", 7.6), ("biaxial", 4.4), ("planar", 5)):
        stretch = np.linspace(1, end, 20)
        factor = stretch ** (test == "planar")
        header = f"stretch,{'true' if test == 'planar' else 'nominal'} stress"
        save(tmp_path / f"{test}.csv", header, stretch, factor * ogden(mu, alpha, test, stretch))
    found = fit(command, tmp_path, "ogden uniaxial.csv biaxial.csv planar.csv")
    (law,) = read_study(tmp_path / "fit/fitted.toml").materials.values()
    assert law.constants["mu"] == pytest.approx(np.multiply(mu, alpha) / 2, rel=0.02)
    assert law.constants["alpha"] == pytest.approx(alpha, rel=0.005)
    assert not found["warnings"] and (tmp_path / "fit/fitted.png").stat().st_size > 10_000


def test_an_unstable_law_is_told_of_where_it_begins(command, tmp_path):
    stretch = np.linspace(1, 2, 12)
    save(
        tmp_path / "u.csv",
        "stretch,nominal stress",
        stretch,
        ogden([1.2, 0.4], [2, -2], "uniaxial", stretch),
    )
    found = fit(command, tmp_path, "mooney-rivlin u.csv")
    assert list(found["constants"].values()) == pytest.approx([0.6, -0.2], rel=1e-3)
    # Across the axis of a uniaxial test the shear stiffness is C10/λ + C01 λ, zero at λ = √3.
    assert "unstable in uniaxial tension from a stretch of 1.7" in found["warnings"][0]
    assert "Only uniaxial tests were given" in found["warnings"][1]


def test_what_a_test_cannot_fix_and_what_lies_on_a_bound_are_named(command, tmp_path):
    stretch = np.linspace(1, 2, 12)
    save(
        tmp_path / "p.csv", "stretch,nominal stress", stretch, ogden([1.0], [2], "planar", stretch)
    )
    found = fit(command, tmp_path, "mooney-rivlin p.csv --test planar")
    assert found["undetermined"] == ["material.C10", "material.C01"]  # it shows only their sum
    assert sum(found["constants"].values()) == pytest.approx(0.5, rel=1e-3)
    (tmp_path / "s.toml").write_text(
        '[phases.a]\nlaw = "neo-hooke"\nmu = {from = 2, to = 3}\nnu = 0.5'
    )
    found = fit(command, tmp_path, "s.toml p.csv --test planar", 3)
    assert found["on_bound"] == ["a.mu"] and found["constants"]["a.mu"] == pytest.approx(
        2, rel=1e-3
    )
    assert "above 10 % of the peak on p.csv" in found["failure"]


def test_the_intervals_hold_the_truth_as_often_as_they_say():
    family = Family({"a": ("neo-hooke", {"mu": {"from": 0.1, "to": 10}, "nu": 0.5})})
    stretch, rng, ratios = np.linspace(1.05, 2, 30), np.random.default_rng(0), []
    for _ in range(30):
        noisy = ogden([1.0], [2], "uniaxial", stretch) * (1 + 0.01 * rng.normal(size=30))
        test = standard_test("", "uniaxial", stretch, noisy, np.eye(3))
        (mu,) = fit_constants(Subject(family), [test]).constants
        ratios.append(abs(mu.value - 1) / (np.ptp(mu.interval) / 2))
    assert np.mean(np.less(ratios, 1)) >= 0.9 and 0.2 < np.mean(ratios) < 0.6


def test_the_derivatives_are_those_of_the_simulation_off_the_axes_of_a_fibre():
    ranges = {
        "mu": {"from": 0.5, "to": 2},
        "k1": {"from": 1, "to": 9},
        "nu": {"from": 0.2, "to": 0.45},
    }
    family = Family({"a": ("transversely-isotropic", ranges | {"direction": [0, 0, 1]})})
    stretch, axes = np.linspace(1, 1.5, 200), np.roll(orientation([1, 0, 1]), 1, axis=1)
    test = replace(standard_test("", "uniaxial", stretch, stretch - 1, axes), true=True)
    simulation, x = Subject(family).simulation([test], fine=True), np.array([0.3, 0.6, 0.5])
    rates = [(simulation.stress(x + h) - simulation.stress(x - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    simulation.stress(x)
    assert relative_error(simulation.jacobian(), np.transpose(rates)) < 1e-5
    knots = elastic_knots(test, 9)
    assert relative_error(knots.at_rows(knots.states.F**2), stretch**2) < 1e-10


def test_a_cycle_gives_the_constants_of_plasticity(command, tmp_path):
    """In Kirchhoff's stress and the logarithmic strain, a uniaxial test is that of small strain."""
    strain = np.concatenate([np.linspace(0, 0.08, 17), np.linspace(0.07, -0.02, 10)])
    E, H, stress, plastic, flow, tau = 3000.0, 300.0, 60.0, 0.0, 0.0, []
    for e in strain:
        step = max(abs(E * (e - plastic)) - stress - H * flow, 0) / (E + H)
        plastic, flow = plastic + np.sign(e - plastic) * step, flow + step
        tau.append(E * (e - plastic))
    save(tmp_path / "c.csv", "true strain,nominal stress", strain, np.array(tau) / np.exp(strain))
    assert "--set nu" in command("homogenize fit von-mises c.csv", tmp_path, 2).stderr
    found = fit(command, tmp_path, "von-mises c.csv --set nu=0.35")
    assert list(found["constants"].values()) == pytest.approx([E, stress, H], rel=1e-3)


def test_a_load_table_in_time_gives_a_branch(command, tmp_path):
    law = Material("neo-hooke", {"mu": 1.0, "nu": 0.5, "maxwell": [[0.7, 2.0]]})
    time, state, rows = (
        np.append(np.linspace(0.05, 0.2, 4), np.geomspace(0.4, 20, 12)),
        law.initial_state(),
        [],
    )
    for t, dt in zip(time, np.diff(time, prepend=0), strict=True):
        F = np.eye(3) + min(t, 0.2) * np.eye(3, k=1)
        P, _, state = law.step(F, state, dt)
        rows.append([*F.ravel(), t, P[0, 1]])
    write_table(tmp_path / "t.csv", [*LOAD_COLUMNS, "time", "P12"], np.transpose(rows).tolist())
    found = fit(command, tmp_path, "neo-hooke t.csv --branches 1")
    assert list(found["constants"].values()) == pytest.approx([1, 0.7, 2], rel=2e-3)


def test_rows_far_apart_in_time_are_told_of_and_the_intervals_allow_for_them(command, tmp_path):
    """A sudden strain of 0.1 % relaxes as 3 (1 + 0.7 exp(−t/2)), which no coarse step follows."""
    time = np.linspace(0, 6, 16)
    stress = 0.003 * (1 + 0.7 * np.exp(-time / 2))
    save(tmp_path / "r.csv", "time,stretch,nominal stress", time, 1.001 + 0 * time, stress)
    found = fit(command, tmp_path, "neo-hooke r.csv --branches 1")
    low, high = found["intervals"]["material.maxwell[0][1]"]
    assert found["constants"]["material.maxwell[0][1]"] < 1.9 and low < 1.99 < high < 2.05
    assert "maxwell[0][1] would be about 2" in found["warnings"][0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("ogdn u.csv", "Did you mean 'ogden'"),
        ("gent u.csv --terms 2", "Leave out --terms"),
        ("neo-hooke u.csv --set mu=1", "nothing to fit"),
        ("neo-hooke u.csv --set nu=0.7", "at most 0.5"),
        ("neo-hooke u.csv --set Nu=0.3", "Did you mean 'nu'"),
        ("neo-hooke u.csv --branches 1", "--rate"),
        ("ogden u.csv", "too few stresses"),
        ("yeoh u.csv --test planar --test shear", "given 2 times for 1 tables"),
        ("yeoh u.csv -o mine.toml", "is not from a fit"),
        ("yeoh absent.csv", "absent.csv: cannot be read"),
    ],
)
def test_a_wrong_command_is_refused_and_writes_nothing(command, tmp_path, line, cause):
    save(tmp_path / "u.csv", "stretch,nominal stress", [1, 1.1, 1.2, 1.3], [0, 1, 2, 3])
    (tmp_path / "mine.toml").write_text("[cell]")
    assert cause in command(f"homogenize fit {line}", tmp_path, 2).stderr
    assert {file.name for file in tmp_path.rglob("*.*")} == {"u.csv", "mine.toml"}


def test_a_prony_term_is_fitted_from_a_study(command, tmp_path):
    """A sudden stretch of 3 relaxes as 1 − g (1 − exp(−t/τ)) times the law's own stress."""
    time = np.linspace(0, 8, 400)
    stress = 2 * (0.4 + 0.1 / 3) * (3 - 1 / 9) * (1 - 0.6 * (1 - np.exp(-time / 2)))
    save(tmp_path / "r.csv", "time,stretch,nominal stress", time, 3 + 0 * time, stress)
    (tmp_path / "s.toml").write_text(
        '[phases.a]\nlaw = "mooney-rivlin"\nC10 = 0.4\nC01 = 0.1\nD1 = 0.0\n'
        'prony = [[{ from = 0.1, to = 0.9 }, 2.0]]\nmoduli = "instantaneous"'
    )
    found = fit(command, tmp_path, "s.toml r.csv --strain stretch -o fitted.toml")
    assert list(found["constants"].values()) == pytest.approx([0.6], rel=3e-3)
    assert read_study(tmp_path / "fitted.toml").materials["a"].times == [2.0]
