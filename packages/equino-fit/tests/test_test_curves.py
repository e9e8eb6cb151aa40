"""Test curves as machines save them: each is read right, or refused with the flag that it needs."""

import numpy as np
import openpyxl
import pytest

from equino_fit.knots import history_knots
from equino_fit.measurement import standard_test
from equino_fit.reading.files import read_tests
from equino_fit.reading.options import Behaviour, Reading
from equino_fit.units import in_one_unit
from rve_contracts import InputError
from rve_contracts.tables import LOAD_COLUMNS

STRETCH, NOMINAL = np.array([1.0, 1.1, 1.25, 1.5]), np.array([0.0, 0.27, 0.61, 1.06])
PERCENT = 100 * (STRETCH - 1)


def text(head, *columns, delimiter=",", comma=False, tail=""):
    rows = "".join(
        delimiter.join(f"{x:.10g}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )
    return f"{head}\n{rows.replace('.', ',') if comma else rows}{tail}"


def read(folder, content, encoding="utf-8", name="curve.csv", viscous=False, **flags):
    (folder / name).write_text(content, encoding)
    (found,) = read_tests([(folder / name, Reading(**flags))], Behaviour(viscous, viscous))
    return found


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (text("stretch,nominal_stress", STRETCH, NOMINAL), {}),
        (text("Nominal stress,Nominal strain", NOMINAL, STRETCH - 1), {}),
        (text("# λ  engineering_stress [MPa]", STRETCH, NOMINAL, delimiter="   "), {}),
        (
            text(
                'Batch "7, 23 °C\n\nStrain;Engineering stress\n%;MPa',
                PERCENT,
                NOMINAL,
                delimiter=";",
                comma=True,
            ),
            {},
        ),
        (
            text(
                "Width,4.0,10\nTime,Tensile strain,Force,Nominal stress\n(s),(mm/mm),(N),(MPa)",
                PERCENT,
                STRETCH - 1,
                40 * NOMINAL,
                NOMINAL,
                tail="End of test\n",
            ),
            {},
        ),
        (
            text(
                "True strain [-]\tNominal stress\tTrue stress",
                np.log(STRETCH),
                NOMINAL,
                NOMINAL * STRETCH,
                delimiter="\t",
            ),
            {},
        ),
        (text("Strain (%),Transverse strain (%),Eng. stress", PERCENT, -PERCENT / 2, NOMINAL), {}),
        (text("Strain,Stress", PERCENT, NOMINAL), {"strain": "percent", "stress": "nominal"}),
        (
            text("Dehnung;Kraft;Spannung", PERCENT, 4 * NOMINAL, NOMINAL, delimiter=";"),
            {"columns": "1,Spann", "strain": "percent", "stress": "nominal"},
        ),
        (text("", STRETCH, NOMINAL), {"columns": "1,2", "strain": "stretch", "stress": "nominal"}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_same_curve_in_many_forms(tmp_path, content, flags, encoding):
    found = read(tmp_path, content, encoding, **flags)
    assert found.F[:, 0] == pytest.approx(STRETCH) and found.stress[:, 0] == pytest.approx(NOMINAL)
    assert (found.test, found.true, found.measured.sum()) == ("uniaxial", False, 4)


def test_a_workbook_with_its_time_and_a_true_stress(tmp_path):
    book = openpyxl.Workbook()
    head = [["Equibiaxial test"], ["Time", "Stretch", "Cauchy stress"], ["min", None, "kPa"]]
    for row in [*head, *zip(range(4), STRETCH, NOMINAL, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    (found,) = read_tests([(tmp_path / "t.xlsx", Reading())], Behaviour(True, True))
    assert (found.test, found.true, found.unit) == ("biaxial", True, "kPa")
    assert found.time.tolist() == [0, 60, 120, 180] and found.F[:, 4] == pytest.approx(STRETCH)


def test_compression_shear_and_rate(tmp_path):
    content = text("Compression\nStrain %,Nominal stress", PERCENT, NOMINAL)
    found = read(tmp_path, content, test="compression", rate=0.1, viscous=True)
    assert found.F[:, 0] == pytest.approx(2 - STRETCH) and found.stress[-1, 0] == -1.06
    assert found.time == pytest.approx(PERCENT / 10)
    found = read(tmp_path, text("Simple shear\nShear strain [%],Nominal stress", PERCENT, NOMINAL))
    assert found.F[-1].tolist() == [1, 0.5, 0, 0, 1, 0, 0, 0, 1] and found.stress[-1, 1] == 1.06


@pytest.mark.parametrize(
    ("content", "fix"),
    [
        (text("Strain [%],Stress [MPa]", PERCENT, NOMINAL), "--stress nominal or true"),
        (text("Strain,Nominal stress", STRETCH - 1, NOMINAL), "--strain"),
        (text("Engineering strain,Nominal stress", PERCENT, NOMINAL), "--strain"),
        (text("Strain [mils],Nominal stress", PERCENT, NOMINAL), "--strain"),
        (text("Strain [%],True stress", PERCENT, NOMINAL), "--strain"),
        (text("Stretch,Nominal stress", STRETCH - 1, NOMINAL), "--strain"),
        (text("Green strain [%],Nominal stress", PERCENT, NOMINAL), "--strain"),
        (text("Stretch,Nominal stress (2nd Piola)", STRETCH, NOMINAL), "--stress"),
        (text("Strip biaxial\nStretch,Nominal stress", STRETCH, NOMINAL), "--test"),
        (text("Plane strain\nStretch,Nominal stress", STRETCH, NOMINAL), "--test"),
        (text("Flexural strain %,Nominal stress", PERCENT, NOMINAL), "--test"),
        (text("Displacement [mm],Force [N]", PERCENT, NOMINAL), "give --area in mm². Nor"),
        (text("Strain 1 %,Strain 2 %,Nominal stress", PERCENT, PERCENT, NOMINAL), "--columns"),
        (text("", STRETCH, NOMINAL), "--columns"),
        (text("Shear test\nStrain %,Nominal stress", PERCENT, NOMINAL), "--test"),
        (text("Compression\nStrain %,Nominal stress", PERCENT, NOMINAL), "--test compression"),
        (text("Strain %,Nominal stress", -PERCENT, NOMINAL), "opposite sign"),
        (text("Strain %,Nominal stress", -3 * PERCENT, -NOMINAL), "row 5"),
        (text("Stretch,Nominal stress", STRETCH, NOMINAL, comma=True), "decimal commas"),
        (text("Stretch,Nominal stress", STRETCH, NOMINAL, tail="1.6,n/a\n1.7,1.3\n"), "row 6"),
        (text("Stretch,Nominal stress\nn/a,0", STRETCH, NOMINAL), "row 2"),
        (text("Stretch,Nominal stress\n#DIV/0!,0", STRETCH, NOMINAL), "row 2"),
        (text("Stretch,Nominal stress", STRETCH, NOMINAL, tail="#N/A,1.2\n1.7,1.3\n"), "row 6"),
        ("Stretch,Nominal stress\n", "no rows of numbers"),
    ],
)
def test_what_is_not_certain_is_refused(tmp_path, content, fix):
    with pytest.raises(InputError, match=r"curve\.csv") as refusal:
        read(tmp_path, content)
    assert fix in str(refusal.value)


def test_units_are_converted_only_to_one_that_is_named(tmp_path):
    both = [
        read(tmp_path, text(f"Stretch,Nominal stress ({unit})", STRETCH, factor * NOMINAL))
        for unit, factor in (("N/mm²", 1), ("kPa", 1000))
    ]
    with pytest.raises(InputError, match="--unit"):
        in_one_unit(both, None)
    for each in in_one_unit(both, "MPa"):
        assert each.stress[:, 0] == pytest.approx(NOMINAL)


@pytest.mark.parametrize(
    ("unit", "megapascals"),
    [
        ("[kN/mm²]", 1000),
        ("(N / cm^2)", 0.01),
        ("kgf/cm2", 0.0980665),
        ("in lbf/in²", 0.00689476),
        ("/ kN/m2", 0.001),
        ("/GPa", 1000),
        ("(k Pa)", 0.001),
        ("\n-,(kPa)", 0.001),
        ("(psi) (nominal)", 0.00689476),
    ],
)
def test_a_unit_of_stress_is_converted(tmp_path, unit, megapascals):
    found = read(tmp_path, text(f"Stretch,Nominal stress {unit}", STRETCH, NOMINAL))
    assert in_one_unit([found], "MPa")[0].stress[:, 0] == pytest.approx(megapascals * NOMINAL)


@pytest.mark.parametrize(
    "unit", ["[dyn/cm2]", "(tsi)", "\n-,tsi", "dyn/cm²", "[10^3 psi]", "x1000 psi"]
)
def test_an_unknown_unit_of_stress_is_not_taken_for_another(tmp_path, unit):
    odd, usual = (
        read(tmp_path, text(f"Stretch,Nominal stress {each}", STRETCH, NOMINAL))
        for each in (unit, "[psi]")
    )
    assert in_one_unit([odd, odd], None)[0].stress[:, 0] == pytest.approx(NOMINAL)
    with pytest.raises(InputError, match=r"curve\.csv.*cannot be converted"):
        in_one_unit([odd], "MPa")
    with pytest.raises(InputError, match="--unit"):
        in_one_unit([odd, usual], None)


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        ("Time", 1),
        ("Time (elapsed)", 1),
        ("t / min", 60),
        ("time_ms", 1e-3),
        ("Test time [days]", 86400),
        ("Time in hrs", 3600),
        ("Time (µs)", 1e-6),
        ("Time [weeks]", None),
        ("Time step", None),
        ("Time [1000 s]", None),
    ],
)
def test_a_unit_of_time_is_converted_or_refused(tmp_path, heading, seconds):
    content = text(f"{heading},Stretch,Nominal stress", range(4), STRETCH, NOMINAL)
    if seconds:
        assert read(tmp_path, content, viscous=True).time[-1] == pytest.approx(3 * seconds)
    else:
        assert read(tmp_path, content).time is None
        with pytest.raises(InputError, match=r"the unit of .* is not known"):
            read(tmp_path, content, viscous=True)


def test_the_stresses_of_a_load_table_may_name_their_unit(tmp_path):
    head = ",".join([*LOAD_COLUMNS, "P_11 [kPa]", "p(2 2)", "P11_error"])
    F = np.eye(3).reshape(9, 1) * STRETCH
    (found,) = in_one_unit([read(tmp_path, text(head, *F, NOMINAL, STRETCH, PERCENT))], "Pa")
    assert pytest.approx(1000 * np.array([NOMINAL, STRETCH])) == found.stress[:, [0, 4]].T
    with pytest.raises(InputError, match="one unit"):
        read(tmp_path, text(head.replace("p(2 2)", "P22 (MPa)"), *F, NOMINAL, STRETCH, PERCENT))


def test_a_long_noisy_history_keeps_its_turns_in_few_steps():
    t, rng = np.linspace(0, 3, 6000), np.random.default_rng(0)
    strain = 0.1 * (1 - np.abs(t % 2 - 1))
    stress = np.tanh(20 * strain)
    noisy = 1 + strain + 1e-5 * rng.normal(size=6000), stress + 0.01 * rng.normal(size=6000)
    knots = history_knots(standard_test("", "uniaxial", *noisy, np.eye(3)), 100)
    steps = knots.states.F
    assert len(steps) < 110 and np.ptp(steps[10:-10, 0]) > 0.0999
    assert np.abs(knots.at_rows(np.tanh(20 * (steps - 1))) - stress).max() < 0.002
