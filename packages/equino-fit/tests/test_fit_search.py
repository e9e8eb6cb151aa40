"""The search of a fit: its starts, its ranges, and the kinds of measurement that it takes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from equino_fit.laws import LawRequest, family_of_law
from equino_fit.measurement import (
    dma_sweep,
    flow_curve,
    relaxation_moduli,
    standard_test,
    unequal_biaxial,
)
from equino_fit.output import as_text, figure_of, study_text
from equino_fit.problem import Subject
from equino_fit.result import fit_constants
from rve_contracts.errors import InputError
from rve_contracts.family import Family
from rve_contracts.frontend import progress
from rve_contracts.study import read_study
from tests.comparison import relative_error

AXES = np.eye(3)
BRANCHES = np.array([[1.5, 1.0], [0.8, 50.0]])


def fit(request, *tests, **given):
    return fit_constants(Subject(family_of_law(request, tests, given)[0]), tests)


def noisy(values, level, seed=0):
    return values * (1 + level * np.random.default_rng(seed).normal(size=values.shape))


def return_mapping(strains, modulus, flow_stress):
    """The stress of plasticity in one dimension, with isotropic hardening."""
    plastic, gone, stresses = 0.0, 0.0, []
    for strain in strains:
        trial = modulus * (strain - plastic)

        def excess(step, trial=trial, gone=gone):
            return abs(trial) - modulus * step - flow_stress(gone + step)

        step = brentq(excess, 0, abs(trial) / modulus, xtol=1e-15) if excess(0) > 0 else 0.0
        plastic, gone = plastic + np.sign(trial) * step, gone + step
        stresses.append(modulus * (strain - plastic))
    return np.array(stresses)


def yielding(test, strains, E, flow_stress, noise=0.0, nu=0.3):
    """A test of von-mises. It is exact in logarithmic strain, and for shear at small strain."""
    if test == "shear":
        amounts, root = strains, np.sqrt(3)
        stress = return_mapping(strains / root, 1.5 * E / (1 + nu), flow_stress) / root
    else:
        amounts, (factor, compliance) = (
            np.exp(strains),
            (2, 2 - 2 * nu) if test == "biaxial" else (1, 1),
        )
        stress = return_mapping(factor * strains, E / compliance, flow_stress) / amounts
    return standard_test(test, test, amounts, noisy(stress, noise), AXES)


def resin(plastic):
    return 30 + 35 * (1 - np.exp(-plastic / 0.008)) + 40 * plastic


def ogden(mu, alpha, test, stretch):
    lateral = {"uniaxial": -0.5, "biaxial": -2.0}[test] * np.array(alpha)
    powers = stretch[:, None] ** np.array(alpha, float) - stretch[:, None] ** lateral
    return standard_test(test, test, stretch, powers @ (2 * np.divide(mu, alpha)) / stretch, AXES)


def test_the_start_of_plasticity_is_right_for_any_knee_unit_and_test():
    rng = np.random.default_rng(0)
    for number in range(45):
        E, knee = 10 ** rng.uniform(0, 11), 10 ** rng.uniform(-3, -2)
        H, rows = E * 10 ** rng.uniform(-2, -0.7), int(10 ** rng.uniform(1.4, 2.6))
        end = knee * 10 ** rng.uniform(0.3, 1) * rng.choice([-1, 1])
        turns = [0, 0.4, -0.3, 1, -0.5] if rows > 100 else [0, 1]
        strains = end * np.interp(np.linspace(0, len(turns) - 1, rows), range(len(turns)), turns)
        kind = ("uniaxial", "shear", "biaxial")[number % 3]
        test = yielding(kind, strains, E, np.poly1d([H, E * knee]), noise=0.005 * (number % 2))
        family, notes = family_of_law(LawRequest("von-mises"), [test], {"nu": 0.3})
        found = [family.starts[0][name,] for name in ("E", "yield_stress")]
        assert not notes and found == pytest.approx([E, E * knee], rel=0.02)


@pytest.mark.parametrize(
    ("test", "end", "rows", "constants"),
    [
        ("uniaxial", 0.0046, 60, [6e10, 2.5e8, 3e9]),  # it yields in the last tenth
        ("uniaxial", 0.03, 13, [70.0, 0.2, 1.5]),  # one row is elastic
        ("shear", 0.02, 21, [2e5, 300.0, 2000.0]),
    ],
)
def test_plasticity_is_fitted_wherever_it_yields(test, end, rows, constants):
    E, stress, H = constants
    curve = yielding(test, np.linspace(0, end, rows), E, lambda plastic: stress + H * plastic)
    found = fit(LawRequest("von-mises"), curve, nu=0.3)
    assert found.values == pytest.approx(constants, rel=3e-3) and not found.warnings


@pytest.mark.parametrize(("first_row", "shows_E"), [(0.7, True), (1.14, False), (2, False)])
def test_the_modulus_is_fixed_only_by_a_row_that_is_clearly_elastic(first_row, shows_E):
    """The first row lies at this multiple of the yield strain, and noise has lowered its stress."""
    strains = first_row * 350 / 2e5 * np.arange(30)
    test = yielding("uniaxial", strains, 2e5, lambda plastic: 350 + 1500 * plastic, noise=0.002)
    test.stress[1] -= 1
    found = fit(LawRequest("von-mises"), test, nu=0.3)
    assert found.constants[0].fixed == shows_E
    for constant, true in zip(found.constants, (2e5, 350, 1500), strict=True):
        assert constant.interval[0] < true < constant.interval[1]


def test_a_resin_gets_a_table_that_a_study_takes(tmp_path):
    test = yielding("uniaxial", np.linspace(0, 0.1, 60), 3000, resin)
    family, (note,) = family_of_law(LawRequest("von-mises"), [test], {"nu": 0.3})
    assert "the table plastic is fitted" in note
    (file := tmp_path / "s.toml").write_text(
        study_text(fit_constants(Subject(family), [test]), {}, file), "utf-8"
    )
    constants = read_study(file).materials["material"].constants
    stresses, strains = np.transpose(constants["plastic"])
    assert constants["E"] == pytest.approx(3000, rel=0.005) and strains[-1] > 0.077
    assert np.abs(stresses - resin(strains)).max() < 1.5


def test_a_line_that_is_asked_for_on_a_bent_curve_comes_with_a_warning():
    strains = np.linspace(0, 0.1, 40)
    test = flow_curve("f", strains, resin(strains), AXES)
    found = fit(LawRequest("von-mises", points=0), test, nu=0.3, E=3000)
    assert any("Try --points 6" in line for line in found.warnings)


def test_a_table_with_overlapping_ranges_is_fitted_and_never_falls():
    rows = [[{"from": 10, "to": 100}, strain] for strain in (0, 0.01, 0.03, 0.08)]
    family = Family({"a": ("von-mises", {"E": 3000, "nu": 0.35, "plastic": rows})})
    family.check()
    positions = np.random.default_rng(0).random((20, 4))
    assert (np.diff(family.values(positions)) > 0).all()
    assert family.positions(family.values(positions)) == pytest.approx(positions)
    strains = np.linspace(0, 0.08, 33)
    stresses = np.interp(strains, [0, 0.01, 0.03, 0.08], [30, 50, 60, 60])
    found = fit_constants(Subject(family), [flow_curve("f", strains, noisy(stresses, 0.003), AXES)])
    assert found.values == pytest.approx([30, 50, 60, 60], rel=0.01)
    for constant, true in zip(found.constants, (30, 50, 60, 60), strict=True):
        assert true - 0.6 < constant.interval[0] < true < constant.interval[1] < true + 0.6


def test_a_short_flow_curve_is_followed_exactly_and_its_elastic_rows_are_not_fitted():
    strains, stresses = [0, 0, 0, 0.01, 0.03, 0.05, 0.08], [0, 15, 30, 50, 60, 61, 62.5]
    test = flow_curve("f", np.array(strains), np.array(stresses), AXES)
    found = fit(LawRequest("von-mises", points=4), test, nu=0.3, E=3000)
    assert len(found.values) == 4 and found.tests[0].errors.max() < 0.1


@pytest.mark.parametrize(("mu", "alpha"), [([1200], [-21]), ([1, 0.3], [20, -22])])
def test_large_exponents_of_ogden_are_reached(mu, alpha):
    tests = [
        ogden(mu, alpha, name, np.linspace(1, end, 25))
        for name, end in (("uniaxial", 1.3), ("biaxial", 1.15))
    ]
    found = fit(LawRequest("ogden", len(mu)), *tests)
    assert found.values == pytest.approx(mu + alpha, rel=3e-3) and not found.warnings


def test_an_automatic_range_is_widened_and_a_given_one_is_not():
    stretch = np.linspace(1, 2, 30)
    stress = (stretch - stretch**-2) / (1 - (stretch**2 + 2 / stretch - 3) / 2.1)
    test = standard_test("u", "uniaxial", stretch, stress, AXES)
    family, _ = family_of_law(LawRequest("gent"), [test], {})
    found = fit_constants(Subject(family), [test])
    assert family.bounds["material.Jm"][0] > 2.15
    assert found.values == pytest.approx([1, 2.1], rel=2e-3) and not found.warnings
    held = fit_constants(Subject(Family(family.phases)), [test])
    assert held.summary()["on_bound"] == ["material.Jm"]


def test_a_constant_without_effect_does_not_drift_and_is_named():
    test = ogden([0.5], [2], "uniaxial", np.linspace(1, 3, 40))
    found = fit(LawRequest("gent"), replace(test, stress=noisy(test.stress, 0.01, seed=1)))
    assert found.summary()["undetermined"] == found.summary()["on_bound"] == ["material.Jm"]
    assert found.values[1] < 1e5


def test_a_law_that_cannot_follow_a_test_fails_by_its_name():
    tissue = ogden([1], [20], "uniaxial", np.linspace(1, 1.3, 40))
    found = fit(LawRequest("neo-hooke"), tissue)
    errors = 100 * np.abs(found.tests[0].stress - tissue.stress)[:, 0] / tissue.stress[-1, 0]
    rms, mean = f"{np.sqrt(np.mean(errors**2)):.3g} %", f"{errors.mean():.3g} %"
    assert f"mean misfit is above 10 % of the peak on uniaxial ({mean})" in found.failure
    assert f"root mean square {rms}, mean {mean}" in as_text(found)


def test_an_unequal_biaxial_test_is_fitted_with_both_stresses():
    stretches = np.column_stack([np.linspace(1, 2, 80), 1 + np.linspace(0, 0.7, 80) ** 2])
    stresses = 0.8 / 2.6 * (stretches**2.6 - stretches.prod(axis=1)[:, None] ** -2.6) / stretches
    stresses[::3, 0] = np.nan
    found = fit(LawRequest("ogden", 1), unequal_biaxial("b", stretches, stresses, AXES))
    assert found.values == pytest.approx([0.4, 2.6], rel=1e-3) and not found.warnings
    assert len(figure_of(found).axes[0].get_legend().get_texts()) == 2


def test_relaxation_and_a_sweep_give_the_same_branches_exactly():
    (moduli, times), time = BRANCHES.T, np.append(0, np.geomspace(0.01, 1e4, 13))
    rates = 2j * np.pi * (frequency := np.geomspace(1e-4, 100, 13))[:, None] * times
    E = 3 * (1 + rates / (1 + rates) @ moduli)
    G = relaxation_moduli("G", "shear", time, 1 + np.exp(-time[:, None] / times) @ moduli, AXES)
    sweep = dma_sweep("E", "uniaxial", frequency, E.real, E.imag, AXES)
    found = fit(LawRequest("neo-hooke", branches=2), G, sweep)
    assert found.values == pytest.approx([1, *BRANCHES.ravel()], rel=1e-4) and not found.warnings
    assert [panel.get_xscale() for panel in figure_of(found).axes] == ["log", "log"]


def test_a_ratio_that_caps_the_measured_modulus_is_refused_with_the_glassy_bulk_modulus():
    time = np.geomspace(1e-3, 1e3, 20)
    test = relaxation_moduli("E", "uniaxial", time, 3 + 1797 * np.exp(-time / 10), AXES)
    request = LawRequest("neo-hooke", branches=1)
    with pytest.raises(InputError, match=r"stays below 45,.*--set bulk=3000 "):
        fit(request, test, nu=0.4)
    with pytest.raises(InputError, match="no material exceeds 27"):
        fit(request, test, bulk=3)
    assert "bulk=" in family_of_law(request, [test], {"nu": 0.4999})[1][0]
    G, branch, _ = fit(request, test, bulk=3000).values
    assert (9000 - 2 * (G + branch)) / (18000 + 2 * (G + branch)) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize(("count", "advice"), [(5, "more branches"), (6, "--rows")])
def test_more_branches_are_advised_only_below_their_largest_number(count, advice):
    keys = {"mu": {"from": 0.1, "to": 9}, "nu": 0.5, "maxwell": [[1.0, 1e-3]] * count}
    time = np.geomspace(1, 1e4, 9)
    test = relaxation_moduli("G", "shear", time, time**-0.2, AXES)
    found = fit_constants(Subject(Family({"a": ("neo-hooke", keys)})), [test])
    assert advice in found.warnings[-1]


def test_the_relaxation_of_a_compressible_law_has_the_pole_of_its_closed_form():
    """With G(s) = G + g s τ/(1 + s τ), E(s) = 9 K G(s)/(3 K + G(s)) has one slower time."""
    (K, G, g, tau), time = (2.0, 1.0, 4.0, 3.0), np.geomspace(1e-3, 1e3, 25)
    sudden, relaxed = (9 * K * shear / (3 * K + shear) for shear in (G + g, G))
    E = relaxed + (sudden - relaxed) * np.exp(-time * (3 * K + G) / (3 * K + G + g) / tau)
    keys = {"shear": G, "bulk": K, "maxwell": [[g, {"from": 1, "to": 9}]]}
    test = relaxation_moduli("E", "uniaxial", time, E, AXES)
    simulation = Subject(Family({"a": ("neo-hooke", keys)})).simulation([test], fine=True)
    assert relative_error(simulation.stress(np.array([0.5])), E) < 1e-5


def test_a_flow_curve_and_an_elastic_test_make_one_fit():
    strains = np.linspace(0, 0.08, 21)
    elastic = yielding("uniaxial", np.linspace(0, 1e-3, 6), 2e5, lambda _: 300)
    flow = flow_curve("f", strains, 300 + 1500 * strains, AXES)
    found = fit(LawRequest("von-mises"), flow, elastic, nu=0.3)
    assert found.values == pytest.approx([2e5, 300, 1500], rel=1e-4)


ROWS = np.linspace(1, 2, 9)
FLOW, MODULI = flow_curve("f", ROWS, ROWS, AXES), relaxation_moduli("r", "shear", ROWS, ROWS, AXES)


@pytest.mark.parametrize(
    ("request_", "test", "cause"),
    [
        (LawRequest("yeoh"), MODULI, "--branches"),
        (LawRequest("yeoh"), FLOW, "only the law von-mises"),
        (LawRequest("von-mises"), FLOW, "--set E=.*--set nu="),
        (LawRequest("yeoh", points=3), FLOW, "Leave out --points"),
    ],
)
def test_a_law_that_cannot_give_a_measurement_is_refused(request_, test, cause):
    with pytest.raises(InputError, match=cause):
        fit(request_, test)


@pytest.mark.parametrize(("test", "cause"), [(MODULI, "no phase relaxes"), (FLOW, "--set a.E=")])
def test_a_study_that_cannot_give_a_measurement_is_refused(test, cause):
    keys = {"E": {"from": 1, "to": 9}, "nu": 0.3, "yield_stress": {"from": 1, "to": 9}}
    with pytest.raises(InputError, match=cause):
        fit_constants(Subject(Family({"a": ("von-mises", keys)})), [test])


def test_an_estimated_origin_is_refined_and_its_intervals_are_honest():
    stretch, ratios = np.linspace(1.04, 2, 60), []
    stress = 2 * (0.2 + 0.1 / stretch) * (stretch - stretch**-2)
    for seed in range(10):
        test = standard_test("", "uniaxial", 0.985 * stretch, noisy(stress, 0.003, seed), AXES)
        C01 = fit(LawRequest("mooney-rivlin"), replace(test, estimated_origin=True)).constants[1]
        ratios.append(abs(C01.value - 0.1) / (np.ptp(C01.interval) / 2))
        assert np.ptp(C01.interval) < 0.008
    assert np.mean(np.less(ratios, 1)) >= 0.8 and 0.15 < np.mean(ratios) < 0.7
    assert fit(LawRequest("mooney-rivlin"), test).values[1] > 0.13


def test_the_rows_that_were_left_out_are_drawn():
    test = ogden([1], [2], "uniaxial", np.linspace(1, 2, 9))
    found = fit(LawRequest("neo-hooke"), replace(test, left_out=np.array([[2.1, 0.0]])))
    (panel,) = figure_of(found).axes
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["left out"]
    assert panel.get_xlim()[1] > 2.1


def test_the_progress_of_a_fit_advances_within_a_descent(monkeypatch):
    steps = []
    monkeypatch.setattr(progress, "ignore", steps.append)
    fit(LawRequest("yeoh"), ogden([1], [3], "uniaxial", np.linspace(1, 2, 20)))
    assert np.count_nonzero(steps) > 15 and min(steps) >= 0 and 90 < sum(steps) <= 100
