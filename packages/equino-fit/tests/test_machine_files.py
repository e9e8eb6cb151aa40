"""Files in the layouts of testing machines: sizes, specimens, languages and kinds of data."""

import numpy as np
import openpyxl
import pytest

from equino_fit.reading.files import read_tests
from equino_fit.reading.options import Behaviour, Reading
from rve_contracts import InputError

E = np.linspace(0, 1, 21)  # the engineering strain
ELASTIC, VISCOUS, PLASTIC = Behaviour(), Behaviour(True, True), Behaviour(True, False, True)


def rubber(strain, lateral=-2):
    """The nominal stress of a neo-Hookean solid: uniaxial, planar (-3) or biaxial (-5)."""
    return (1 + strain) - (1 + strain) ** lateral


S = rubber(E)


def rows(*columns, delimiter=",", comma=False):
    cells = zip(
        *([x if isinstance(x, str) else f"{x:.10g}" for x in c] for c in columns), strict=True
    )
    text = "".join(delimiter.join(row) + "\n" for row in cells)
    return text.replace(".", ",") if comma else text


def read(folder, *contents, behaviour=ELASTIC, **flags):
    files = [folder / f"{name}.csv" for name in "abc"[: len(contents)]]
    for file, content in zip(files, contents, strict=True):
        file.write_text(content, "utf-8")
    return read_tests([(file, Reading(**flags)) for file in files], behaviour)


def assert_curve(test, stretch=1 + E, stress=S):
    assert test.F[:, 0] == pytest.approx(stretch, rel=1e-6)
    assert test.stress[:, 0] == pytest.approx(stress, rel=1e-6)
    assert not test.true


FORCE = "Time,Extension,Load\n(s),(mm),(N)\n" + rows(E, 50 * E, 12 * S)
LAYOUTS = {
    "flags": (FORCE, {"area": 12, "length": 50}),
    "flags over the file": ("Area,3,mm^2\nLength,9,mm\n" + FORCE, {"area": 12, "length": 50}),
    "unit before the value": (
        'Specimen properties : Width,(cm),"0.6"\nSpecimen properties : Thickness,(mm),"2"\n'
        'Specimen properties : Final width,(mm),"4"\nSpecimen properties : Length,(mm),"115"\n'
        'Strain : Tensile strain (Extension) gauge length,(mm),"50"\n\n' + FORCE,
        {},
    ),
    "sentences": (
        f"# Diameter: {np.sqrt(48 / np.pi):.9f} mm\n# Gauge length = 5 cm\n# Speed: 5 mm/min\n"
        + FORCE,
        {},
    ),
    "sizes in a table": (
        "Name,Thickness,Width,Gauge_Length\nSize Unit:,mm,mm,mm\n1_1,2,6,50\n\n"
        "Time,Force,Stroke\nsec,kN,mm\n" + rows(E, 0.012 * S, 50 * E),
        {},
    ),
    "inches": (
        "Width (in),0.5\nThickness (in),0.1\nGage length (in),2\nCrosshead (in),Load (lbf)\n"
        + rows(2 * E, 0.05 * S / 0.00689475729),
        {},
    ),
    "position of the crosshead": (
        "Position_mm,Force_N\n" + rows(212.5 + 50 * E, 12 * S),
        {"area": 12, "length": 50},
    ),
    "no headings": (rows(50 * E, 12 * S), {"area": 12, "length": 50, "columns": "1,2"}),
    "extensometer before crosshead": (
        '"Messlänge Standardweg"\t50\t"mm"\n"Einspannlänge"\t80\t"mm"\n"Probendicke"\t2,0\t"mm"\n'
        '"Probenbreite"\t6\t"mm"\n"Vorkraft"\t2\t"N"\n'
        '"Prüfzeit"\t"Standardkraft"\t"Traversenweg absolut"\t"Standardweg"\t"Breitenänderung"\n'
        '"s"\t"N"\t"mm"\t"mm"\t"mm"\n'
        + rows(E, 12 * S, 100 + 83 * E, 50 * E, -E, delimiter="\t", comma=True),
        {},
    ),
    "a force in MPa": (
        "Dehnung;Standardkraft\n%;N/mm²\n" + rows(100 * E, S, delimiter=";", comma=True),
        {},
    ),
    "German": (
        "Technische Dehnung in %;Nennspannung in MPa\n" + rows(100 * E, S, delimiter=";"),
        {},
    ),
    "French": (
        "Largeur;6;mm\nÉpaisseur;2;mm\nLongueur initiale;50;mm\n"
        "Temps (s);Allongement (mm);Charge (daN)\n"
        + rows(E, 50 * E, 1.2 * S, delimiter=";", comma=True),
        {},
    ),
    "French stresses": (
        "Déformation (%);Contrainte nominale (MPa)\n" + rows(100 * E, S, delimiter=";", comma=True),
        {},
    ),
    "a stress beside its force": ("Strain [-],Load [N],Stress [MPa]\n" + rows(E, 12 * S, S), {}),
    "offset of the travel": (
        "Travel (mm),Force (N)\n" + rows(3 + 50 * E, S),
        {"area": 1, "length": 50},
    ),
    "microstrain": ("Strain (µε),Nominal stress\n" + rows(1e6 * E, S), {}),
    "microstrain by flag": (
        "Gauge strain,Nominal stress\n" + rows(1e6 * E, S),
        {"strain": "microstrain"},
    ),
    "percent signs": ("Strain (%),Nominal stress\n" + rows([f"{100 * e:.0f}%" for e in E], S), {}),
    "both measures in percent": (
        "Eng strain,Eng stress,True strain,True stress\n"
        + rows(100 * E, S, 100 * np.log1p(E), S * (1 + E)),
        {},
    ),
    "stretch and strain": ("Stretch,Strain,Nominal stress\n" + rows(1 + E, E, S), {}),
    "fixed width": (
        "Engineering strain    Engineering stress [MPa]\n" + rows(E, S, delimiter="     "),
        {},
    ),
    "results above": (
        "Specimen,Tensile stress,Tensile strain,Modulus\n,MPa,%,MPa\n"
        + rows(range(5), S[5:10], E[5:10], S[5:10])
        + "\nStretch,Nominal stress\n"
        + rows(1 + E, S),
        {},
    ),
    "results below": (
        "Stretch,Nominal stress\n" + rows(1 + E, S) + "\nNo.,Fmax,Modulus\n1,28.3,2\nMean,28.3,2\n",
        {},
    ),
    "statistics below": ("Stretch,Nominal stress\n" + rows(1 + E, S) + "Mean,1.0\nMax,1.75\n", {}),
    "headings on each page": (
        "".join("Stretch,Nominal stress\n" + rows(1 + e, rubber(e)) for e in np.split(E, 3)),
        {},
    ),
    "a column that counts the rows": (
        "Sample,Stretch,Nominal stress\n" + rows(range(21), 1 + E, S),
        {},
    ),
    "formulas dragged too far": (
        "Stretch,Nominal stress\n" + rows(1 + E, S) + "#N/A,#N/A\n" * 3,
        {},
    ),
    "a faulty time": ("Time,Stretch,Nominal stress\n" + rows(["?", *E[:0:-1]], 1 + E, S), {}),
    "damaged rows outside --rows": (
        "Stretch,Nominal stress\n" + rows(1 + E, S) + "2.1,oops\n2.2,9\n",
        {"rows": (None, 22)},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_curve_in_the_layouts_of_machines(tmp_path, name):
    (test,) = read(tmp_path, LAYOUTS[name][0], **LAYOUTS[name][1])
    assert_curve(test)


def test_a_button_in_compression_has_the_height_as_its_length(tmp_path):
    head = (
        'Anvil height,"10,0",mm\nArea,"100,0",mm^2\nFinal anvil height,"5,0",mm\nDiameter,"14",mm\n'
    )
    table = "Compressive extension (mm),Compressive load (N)\n" + rows(5 * E, -100 * rubber(-E / 2))
    assert_curve(*read(tmp_path, head + table), 1 - E / 2, rubber(-E / 2))


def test_one_message_asks_for_all_that_is_missing(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, "Bending\n" + FORCE, "Strain,Stress\n" + rows(E, S), behaviour=VISCOUS)
    first, second = str(refusal.value).splitlines()
    assert all(flag in first for flag in ("a.csv", "--test", "--area", "--length"))
    assert all(flag in second for flag in ("b.csv", "--strain", "--stress", "--rate"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Width,6\nThickness,2\nLength,50,mm\n" + FORCE, "--area"),
        ("Width,6,mm\nThickness,2,mm\nDiameter,10,mm\nLength,50,mm\n" + FORCE, "--area"),
        ("Diameter,6,mm\nWall thickness,1,mm\nLength,50,mm\n" + FORCE, "--area"),
        ("Diameter,29,mm\nHeight,12.5,mm\n" + FORCE, "--test compression"),
        (
            "Width,9,mm\nLength,20,mm\nThickness,5,mm\n"
            + FORCE.replace("Load", "Compressive load"),
            "--area.*--length",
        ),
        ("log f [Hz],log frequency [Hz],E' [MPa]\n" + rows(1 + E, 1 + E, 1 + S), "logarithms"),
        ("Area,12,mm2\nLength,50,mm\nLength,80,mm\n" + FORCE, "--length"),
        ("Area,12,mm2\nLength,50,mm\nExtension [mm],Load [tons]\n" + rows(E, S), "which unit"),
        ("Eng strain %,True strain %,Nominal stress\n" + rows(E, 2 * E, S), "--columns"),
        (
            "Strain 1 %,Nominal stress 1,Strain 2 %,Nominal stress 2\n" + rows(E, S, E, S),
            "--test biaxial",
        ),
        ("Frequency,Storage modulus\n" + rows(1 + E, 1 + S), "rad/s"),
        ("Angular frequency [rad/s],Storage modulus\n" + rows(1 + E, 1 + S), "E or G"),
        ("Temperature [°C],f [Hz],E' [MPa]\n" + rows(80 * E, 1 + E, 1 + S), "one temperature"),
        ("Plastic strain,Nominal stress\n" + rows(E, 1 + S), "true uniaxial stress"),
    ],
)
def test_what_a_file_leaves_open_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=rf"a\.csv.*{words}"):
        read(tmp_path, content)


HEAD, SHORT = "Strain [-],Nominal stress [MPa]\n", [*map(str, E[:15]), *[""] * 6]
SEVERAL = {
    "side by side": "A,,B,\nStrain,Nominal stress,Strain,Nominal stress\n-,MPa,-,MPa\n"
    + rows(E, S, SHORT, [str(1.05 * rubber(float(e))) if e else "" for e in SHORT]),
    "side by side with their sizes": "Name,A,Name,B\nArea (mm2),12,Area (mm2),10\n"
    + "Strain [-],Load [N],Strain [-],Load [N]\n"
    + rows(E, 12 * S, SHORT, [str(10.5 * rubber(float(e))) if e else "" for e in SHORT]),
    "sizes in a table of results": ",Area\n,(mm^2)\n1,12\n2,10\n\n"
    + f"1,Strain [-],Load [N]\n{rows([''] * 21, E, 12 * S)}"
    + f"2,Strain [-],Load [N]\n{rows([''] * 15, E[:15], 10.5 * S[:15])}",
    "headings again": HEAD + rows(E, S) + HEAD + rows(E[:15], 1.05 * S[:15]),
    "titles": f"Specimen 1\n{HEAD}{rows(E, S)}\nSpecimen 2\n{HEAD}{rows(E[:15], 1.05 * S[:15])}",
    "labels": f"{HEAD}Specimen 1\n{rows(E, S)}\nSpecimen 2\n{rows(E[:15], 1.05 * S[:15])}",
    "a column of names": f"Probe,{HEAD}"
    + rows(["x", *[""] * 20], E, S)
    + rows(["y"] * 15, E[:15], 1.05 * S[:15]),
    "time starts again": f"Time,{HEAD}" + rows(E, E, S) + rows(E[:15], E[:15], 1.05 * S[:15]),
    "no sign but the jump": HEAD + rows(E, S) + rows(E[:15], 1.05 * S[:15]),
    "sizes of their own": "Area,12,mm2\nStrain [-],Load [N]\n"
    + rows(E, 12 * S)
    + "\nArea,10,mm2\nStrain [-],Load [N]\n"
    + rows(E[:15], 10.5 * S[:15]),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_each_specimen_is_a_test_of_its_own(tmp_path, name):
    first, second = read(tmp_path, SEVERAL[name], behaviour=PLASTIC if "jump" in name else ELASTIC)
    assert_curve(first)
    assert_curve(second, 1 + E[:15], 1.05 * S[:15])


def test_the_cycles_of_one_specimen_stay_together(tmp_path):
    cycles = "".join(f"Cycle {k}\n{HEAD}{rows(k * E / 2, rubber(k * E / 2))}" for k in (1, 2))
    (test,) = read(tmp_path, cycles, behaviour=Behaviour(history=True))
    assert len(test.F) == 42


def test_the_row_above_the_headings_names_each_test(tmp_path):
    head = "Uniaxial,,Pure shear,,Equibiaxial,\n" + ",".join(["Stretch,Nominal stress"] * 3)
    columns = [column for power in (-2, -3, -5) for column in (1 + E, rubber(E, power))]
    tests = read(tmp_path, f"{head}\n{rows(*columns)}")
    assert [test.test for test in tests] == ["uniaxial", "planar", "biaxial"]


def test_a_workbook_has_its_sizes_on_the_sheet_of_results(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Ergebnisse"
    results = [[None, "Fmax", "a0", "b0", "L0"], [None, "N", "mm", "mm", "mm"]]
    for row in [*results, ["Probe 1", 21, 2, 6, 50], ["Probe 2", 17, 2, 5, 50]]:
        book.active.append(row)
    for name, area in (("Probe 1", 12), ("Probe 2", 10)):
        sheet = book.create_sheet(name)
        for row in [
            [name, name],
            ["Dehnung", "Standardkraft"],
            ["%", "N"],
            *zip(E, area * S, strict=True),
        ]:
            sheet.append(row)
        for (cell,) in sheet["A4:A24"]:
            cell.number_format = "0.0%"  # shown as 5.0%, and stored as 0.05
    book.save(tmp_path / "t.xlsx")
    tests = read_tests([(tmp_path / "t.xlsx", Reading())], ELASTIC)
    assert [test.title for test in tests] == ["t.xlsx, Probe 1", "t.xlsx, Probe 2"]
    for test in tests:
        assert_curve(test)


@pytest.mark.parametrize("lateral", [-3, -5])
@pytest.mark.parametrize("end", [0.2, 1, 6])
def test_unnamed_tests_must_agree(tmp_path, lateral, end):
    uniaxial, other = (HEAD + rows(end * E**2, rubber(end * E**2, k)) for k in (-2, lateral))
    with pytest.raises(InputError, match=r"a\.csv and b\.csv.*--test"):
        read(tmp_path, uniaxial, other)
    assert len(read(tmp_path, uniaxial, other, test="uniaxial")) == 2
    assert len(read(tmp_path, uniaxial, HEAD + rows(end * E, 1.1 * rubber(end * E)))) == 2


def test_viscous_tests_may_differ_if_their_rates_do(tmp_path):
    slow, fast = (f"Zeit [ms],{HEAD}" + rows(t * E, E, k * S) for t, k in ((1e4, 1), (100, 2)))
    assert [t.time[-1] for t in read(tmp_path, slow, fast, behaviour=VISCOUS)] == [10, 0.1]


@pytest.mark.parametrize(
    ("head", "order", "flags"),
    [
        ("λ1,λ2,Nominal stress 1,Nominal stress 2", (0, 1, 2, 3), {}),
        ("Stretch X,Nominal stress X,Stretch Y,Nominal stress Y", (0, 2, 1, 3), {}),
        (
            "Stretch 1,Nominal stress 1,Stretch 2,Nominal stress 2",
            (0, 2, 1, 3),
            {"test": "biaxial"},
        ),
        ("a,b,c,d", (0, 1, 2, 3), {"columns": "1,2,3,4", "strain": "stretch", "stress": "nominal"}),
        ("Strip biaxial\nStretch 1,Stretch 2,Nominal stress 1,Nominal stress 2", (0, 1, 2, 3), {}),
    ],
)
def test_a_biaxial_test_has_two_directions(tmp_path, head, order, flags):
    columns = np.array([1 + E, 1 + E / 2, S, 0.7 * S])
    (test,) = read(tmp_path, f"{head}\n{rows(*columns[list(order)])}", **flags)
    assert np.hstack([test.F[:, [0, 4]], test.stress[:, [0, 4]]]) == pytest.approx(columns.T)


def test_a_quantity_that_is_given_once_is_shared_or_missing(tmp_path):
    head = "Stretch,Nominal stress 1,Nominal stress 2,Nominal stress 3\n"
    for k, test in enumerate(read(tmp_path, head + rows(1 + E, S, 1.01 * S, 1.02 * S))):
        assert_curve(test, stress=(1 + k / 100) * S)
    head = "Stretch 1,Stretch 2,Nominal stress 1\n"
    (test,) = read(tmp_path, head + rows(1 + E, 1 + E / 2, S), test="biaxial")
    assert k == 2 and test.F[:, 4] == pytest.approx(1 + E / 2) and test.measured.sum() == 21


X, Y = 10 ** (4 * E - 2), 1 + S


@pytest.mark.parametrize(
    ("content", "kind", "test"),
    [
        ("t,E_relax\ns,MPa\n" + rows(X, Y), "relaxation", "uniaxial"),
        ("Time [min],G(t) [MPa]\n" + rows(X / 60, Y), "relaxation", "shear"),
        ("Zeit [s];Relaxationsmodul [MPa]\n" + rows(X, Y, delimiter=";"), "relaxation", "uniaxial"),
        (
            "f [Hz],Storage modulus [MPa],Loss modulus [MPa],Torque\n" + rows(X, Y, Y / 10, Y),
            "dma",
            "shear",
        ),
        ("Minutes,E(t) [MPa]\n" + rows(X / 60, Y), "relaxation", "uniaxial"),
        ("f,E_stor,E_loss\nHz,MPa,kPa\n" + rows(X, Y, 100 * Y), "dma", "uniaxial"),
        ("ω [rad/s],G' [MPa],G'' [MPa]\n" + rows(2 * np.pi * X, Y, Y / 10), "dma", "shear"),
        (
            "Temperature,Frequency,Strain,Stress,Storage Modulus,Tan Delta\n°C,Hz,%,MPa,MPa,\n"
            + rows(23 + E / 10, X, E, S, Y, 0 * Y + 0.1),
            "dma",
            "uniaxial",
        ),
        ("Yield stress [MPa],Plastic strain [%]\n" + rows(Y, 100 * X), "flow", "uniaxial"),
        ("Umformgrad [-];Fließspannung [MPa]\n" + rows(X, Y, delimiter=";"), "flow", "uniaxial"),
    ],
)
def test_moduli_and_flow_curves(tmp_path, content, kind, test):
    (found,) = read(tmp_path, content, behaviour=VISCOUS)
    assert (found.kind, found.test, found.unit) == (kind, test, "MPa")
    assert found.abscissa == pytest.approx(X) and found.stress[:, found.driven] == pytest.approx(Y)
    assert kind != "dma" or found.stress[:, -1] == pytest.approx(Y / 10)
