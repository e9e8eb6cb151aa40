"""The law inside CalculiX, which `tools/calculix.py` builds."""

import os
import re
import subprocess

import felupe
import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.spatial.transform import Rotation

import homogenize
from homogenize.hosts.felupe import Material
from homogenize.hosts.part import PartLaw
from rve_mechanics.tensors import VOIGT
from tests.comparison import relative_error
from tests.compiled import copy_calculix_export
from tests.programs import program

ROWS = tuple(np.transpose(VOIGT))
TILTED = (1.0, 2.0, 0.5, 1.0, 0.0, 0.0)
AXES = homogenize.orientation(TILTED[:3], TILTED[3:])


@pytest.fixture(scope="module")
def library(runs, command, tmp_path_factory):
    """The folder of a recipe's export, built by its own build line."""
    program("ccx", built=True)
    folders = {}

    def build(recipe):
        if recipe not in folders:
            folders[recipe] = tmp_path_factory.mktemp("calculix")
            copy_calculix_export(runs(recipe), command, folders[recipe])
        return folders[recipe], homogenize.load(runs(recipe).out / "model.h5", outside="ignore")

    return build


def run_job(folder, job):
    line, path = [program("ccx", built=True), job], {"LD_LIBRARY_PATH": "."}
    return subprocess.run(line, cwd=folder, env=os.environ | path, capture_output=True, text=True)


def solve(folder, job):
    """The tables of the last increment by their first word, and the iterations of each."""
    ended = run_job(folder, job)
    assert "Job finished" in ended.stdout, ended.stdout[-2000:]
    parts = re.split(r"(?m)^ ([a-z]+) .*\n", (folder / f"{job}.dat").read_text())[1:]
    tables = {
        name: np.array(
            [re.findall(r"\S+E[-+]\d+", row) for row in text.strip().splitlines()], float
        )
        for name, text in zip(parts[::2], parts[1::2], strict=True)
    }
    return tables, [
        row.split()[2:4] for row in (folder / f"{job}.sta").read_text().splitlines()[2:]
    ]


def mesh_cards(mesh):
    lines = ["*NODE, NSET=NODES"]
    lines += [f"{n + 1}, {x:.12e}, {y:.12e}, {z:.12e}" for n, (x, y, z) in enumerate(mesh.points)]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=PART"]
    return lines + [", ".join(map(str, [e + 1, *nodes + 1])) for e, nodes in enumerate(mesh.cells)]


def deck(mesh, held, steps, constants=TILTED, orientation="", increment="1., 1."):
    """`steps` are the displacements of the `held` nodes."""
    lines = mesh_cards(mesh)
    lines += ["*MATERIAL, NAME=@EQUINO_LAW", "*USER MATERIAL, CONSTANTS=6"]
    lines += [", ".join(map(str, constants)), "*DEPVAR", "2"]
    section = "*SOLID SECTION, ELSET=PART, MATERIAL=@EQUINO_LAW"
    lines += [orientation, f"{section}, ORIENTATION=AXES"] if orientation else [section]
    for step in steps:
        lines += [
            "*STEP, NLGEOM",
            "*CONTROLS, PARAMETERS=FIELD",
            "1e-6, 1e-3",
            "*STATIC",
            increment,
        ]
        lines += ["*BOUNDARY"]
        for node, u in zip(held, step, strict=True):
            lines += [f"{node + 1}, {i + 1}, {i + 1}, {u[i]:.12e}" for i in range(3)]
        lines += ["*NODE PRINT, NSET=NODES", "U, RF", "*EL PRINT, ELSET=PART, GLOBAL=YES", "S"]
        lines += ["*END STEP"]
    return "\n".join(lines) + "\n"


def one_element(folder, job, F, **options):
    cube = felupe.Cube()
    (folder / f"{job}.inp").write_text(
        deck(cube, range(8), [cube.points @ (state - np.eye(3)).T for state in F], **options)
    )
    return solve(folder, job)[0]["stresses"]


def cauchy(model, axes, F):
    return (PartLaw(model, axes).stress(F[None, None])[0, 0] @ F.T)[ROWS] / np.linalg.det(F)


@pytest.mark.parametrize("recipe", ["default", "rubber"])
def test_the_sample_deck_gives_the_stress_that_it_names(library, recipe):
    folder, _ = library(recipe)
    named = np.array((folder / "sample.inp").read_text().splitlines()[2].split()[1:], float)
    tables, _ = solve(folder, "sample")
    assert named[3] > 0.01
    assert relative_error(tables["stresses"], np.tile(named, (8, 1))) < 1e-5
    assert tables["internal"][0, 0] == 0
    assert tables["internal"][0, 1] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("recipe", ["default", "rubber"])
@pytest.mark.parametrize("shear", [0.3, 1.5])
def test_one_element_in_shear_and_then_turned(library, recipe, shear):
    (folder, model), F = library(recipe), np.eye(3)
    F[0, 1] = shear
    turned = Rotation.from_rotvec(np.array([1, 2, 2]) * np.pi / 9).as_matrix() @ F
    for path in ([F], [F, turned]):
        stress = one_element(folder, "shear", path)
        assert np.abs(stress).max() > 0.1
        assert relative_error(stress, np.tile(cauchy(model, AXES, path[-1]), (8, 1))) < 1e-5


def test_the_orientations_of_calculix_turn_the_cell(library):
    (folder, model), F = library("default"), np.eye(3) + 0.1 * AXES
    a, b = np.array([1.0, 1, 0]), np.array([0, 1.0, 2])
    numbers = ", ".join(map(str, [*a, *b]))
    stress = one_element(folder, "turn", [F], orientation=f"*ORIENTATION, NAME=AXES\n{numbers}")
    local = homogenize.orientation(np.cross(a, b), a)
    assert relative_error(stress[0], cauchy(model, local @ AXES, F)) < 1e-5

    polar = f"*ORIENTATION, NAME=AXES, SYSTEM=CYLINDRICAL\n{numbers}"
    stress = one_element(folder, "turn", [F], orientation=polar)
    local = homogenize.orientation(b - a, (1 - 3**-0.5) / 2 - a)  # at the first Gauss point
    assert relative_error(stress[0], cauchy(model, local @ AXES, F)) < 1e-5


def bar():
    mesh = felupe.Cube(a=(-0.5, -0.5, 0), b=(0.5, 0.5, 3), n=(3, 3, 7))
    return mesh, np.flatnonzero(mesh.z % 3 == 0)


def twist(points, degrees, stretch=1.0):
    turns = Rotation.from_rotvec(np.outer(points[:, 2] / 3, [0, 0, degrees]), degrees=True)
    return turns.apply(points) * [1, 1, stretch] - points


def test_a_twisted_bar_against_felupe(library):
    (folder, model), (mesh, held) = library("default"), bar()
    steps = [twist(mesh.points[held], degrees) for degrees in (10, 20, 30, 40, 50, 60)]
    (folder / "bar.inp").write_text(deck(mesh, held, steps))
    tables, increments = solve(folder, "bar")
    assert len(increments) == len(steps)
    assert all(attempt == "1" and int(iterations) <= 5 for attempt, iterations in increments)

    field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(mesh), dim=3)])
    ends = felupe.Boundary(field[0], mask=np.isin(np.arange(mesh.npoints), held))
    solid = felupe.SolidBody(Material(model, AXES), field)
    felupe.Job([felupe.Step([solid], {ends: steps}, {"ends": ends})]).evaluate(verbose=0, tol=1e-10)
    forces = solid.assemble.vector().toarray().reshape(-1, 3)
    assert np.abs(tables["forces"]).max() > 0.01
    assert relative_error(tables["displacements"], field[0].values) < 1e-5
    assert relative_error(tables["forces"], forces) < 1e-5


def test_calculix_cuts_back_and_never_accepts_an_inverted_element(library):
    folder, _ = library("default")
    with pytest.raises(AssertionError, match="ERROR"):
        one_element(folder, "crush", [np.diag([-1.0, 1, 1])])  # whose Green strain is zero
    rows = [row.split() for row in (folder / "crush.sta").read_text().splitlines()[2:]]
    assert rows[0][2] == "1U"
    assert 0.25 <= max(float(row[4]) for row in rows) <= 0.5


COLUMN = felupe.Cube(b=(1, 0.8, 6), n=(2, 2, 4))
STRESS = "*EL PRINT, ELSET=PART\nS"


def column(folder, model, *steps, linear=False, depvar=None, name="@EQUINO_LAW", cards=""):
    """Run steps on a column with the node sets FOOT and HEAD. Gives the job and its .dat file.

    If `linear`, the material is CalculiX's own, with the model's moduli in a sudden small strain.
    """
    material = ["*USER MATERIAL, CONSTANTS=6", ", ".join(map(str, TILTED))]
    material += ["*DEPVAR", str(depvar or 3 + model.state_size)]
    if linear:
        A = PartLaw(model, AXES).step(np.eye(3)[None, None], model.initial_state((1, 1)), 0.0)[1]
        moduli = [A[0, 0, *VOIGT[i], *VOIGT[k]] for k in range(6) for i in range(k + 1)]
        name, material = "LINEAR", ["*ELASTIC, TYPE=ANISO"]
        material += [",".join(f"{x:.8e}" for x in moduli[k : k + 8]) for k in (0, 8, 16)]
    lines = mesh_cards(COLUMN)
    for label, z in (("FOOT", 0), ("HEAD", 6)):
        lines += [f"*NSET, NSET={label}", ", ".join(map(str, np.flatnonzero(COLUMN.z == z) + 1))]
    lines += [f"*MATERIAL, NAME={name}", *material, "*DENSITY", "1.", cards]
    lines += [f"*SOLID SECTION, ELSET=PART, MATERIAL={name}", "*BOUNDARY\nFOOT, 1, 3"]
    lines += [f"*STEP{step}\n*END STEP" for step in steps]
    (folder / "column.inp").write_text("\n".join(filter(None, lines)) + "\n")
    return run_job(folder, "column"), (folder / "column.dat").read_text()


def numbers(result, heading):
    """The real numbers of the last table that has this heading, from a job that ended well."""
    ended, text = result
    assert ended.returncode == 0, ended.stdout[-2000:]
    rows = re.search(r"(?m)(^ +\d+ .*E[-+].*\n)+", text.rpartition(heading)[2])[0]
    return np.array([re.findall(r"\S+E[-+]\d+", row) for row in rows.splitlines()], float)


@pytest.mark.parametrize("recipe", ["default", "plastic", "viscous"])
@pytest.mark.parametrize(
    ("step", "heading"),
    [
        ("\n*FREQUENCY\n3", "E I G E N V A L U E   O U T P U T"),
        ("\n*BUCKLE\n2, 1e-8\n*CLOAD\nHEAD, 3, -{load}", "B U C K L I N G   F A C T O R"),
    ],
    ids=["frequency", "buckle"],
)
def test_frequencies_and_buckling_loads_are_those_of_the_elastic_moduli(
    library, recipe, step, heading
):
    folder, model = library(recipe)
    step = step.format(load=0.001 * homogenize.elastic_constants(model)["E3"]) + f"\n{STRESS}"
    found, true = (column(folder, model, step, linear=linear) for linear in (False, True))
    assert numbers(found, heading)[:, 0] == pytest.approx(numbers(true, heading)[:, 0], rel=1e-4)
    stresses = [np.abs(numbers(result, "stresses")) for result in (found, true)]
    assert relative_error(*stresses) < 1e-3


@pytest.mark.parametrize("recipe", ["default", "plastic", "viscous"])
def test_a_frequency_step_under_load_is_elastic_and_leaves_the_history_alone(library, recipe):
    (folder, model), heading = library(recipe), "E I G E N V A L U E   O U T P U T"
    part, F = PartLaw(model, AXES), np.eye(3) + np.outer([0.08, 0.03, 0.005], [0, 0, 1])

    def static(F):
        u = np.ndenumerate(COLUMN.points @ (F - np.eye(3)).T)
        held = "".join(f"{node + 1}, {i + 1}, {i + 1}, {value:.12e}\n" for (node, i), value in u)
        return f", NLGEOM\n*STATIC\n1., 1.\n*BOUNDARY\n{held}{STRESS}"

    modes = ", PERTURBATION\n*FREQUENCY\n3\n*BOUNDARY, OP=NEW\nFOOT, 1, 3"
    result = column(folder, model, static(F), modes, static(F.T))
    state = part.step(F[None, None], model.initial_state((1, 1)), 1.0)[2]
    P = part.step(F.T[None, None], state, 1.0)[0][0, 0]
    assert relative_error(numbers(result, "stresses")[0], (P @ F)[ROWS] / np.linalg.det(F)) < 1e-5

    A, region = part.step(F[None, None], state, 0.0)[1][0, 0], felupe.RegionHexahedron(COLUMN)
    field = felupe.FieldContainer([felupe.Field(region, dim=3)])
    stiffness, mass = (
        felupe.IntegralForm([one[..., None, None]], field, region.dV, field, [by], [by]).assemble()
        for one, by in ((A, True), (np.eye(3), False))
    )
    free = np.ix_(*[np.repeat(COLUMN.z > 0, 3)] * 2)
    expected = eigvalsh(stiffness.toarray()[free], mass.toarray()[free])
    for found in numbers(result, heading)[:, 0]:  # it gives those next to 1, and not the lowest
        assert np.abs(found / expected - 1).min() < 1e-4


def test_a_dynamic_step_starts_without_relaxing(library):
    folder, model = library("viscous")
    held = "\n*BOUNDARY\nHEAD, 3, 3, 0.1\n*NODE PRINT, NSET=NODES\nU\n*EL FILE\nENER"
    steps = [f", NLGEOM\n*STATIC\n1e-6, 1e-6{held}", f", NLGEOM\n*DYNAMIC\n1e-6, 1e-6{held}"]
    before, after = (numbers(column(folder, model, *steps[:k]), "displacements") for k in (1, 2))
    assert relative_error(after, before) < 1e-5


EXPLICIT = ", NLGEOM, INC=10000\n*DYNAMIC, EXPLICIT\n0.01, 1.\n*CLOAD\nHEAD, 3, {}\n" + STRESS


def test_an_explicit_run_is_right_and_stops_where_an_element_is_crushed(library):
    folder, model = library("default")
    found, true = (column(folder, model, EXPLICIT.format(1e-5), linear=k) for k in (False, True))
    assert relative_error(numbers(found, "stresses"), numbers(true, "stresses")) < 0.01
    ended, _ = column(folder, model, EXPLICIT.format(-1e3))
    assert ended.returncode == 201 and "inverted or crushed" in ended.stdout


WARM = "*EXPANSION\n1e-3\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNODES, 0."


@pytest.mark.parametrize(("cards", "load"), [("", ""), (WARM, "\n*TEMPERATURE\nNODES, 10.")])
def test_a_step_without_nlgeom_is_stopped(library, cards, load):
    step = f"\n*STATIC\n*BOUNDARY\nHEAD, 1, 1, 0.01{load}"
    assert column(*library("default"), f", NLGEOM{step}", cards=cards)[0].returncode == 0
    ended, _ = column(*library("default"), step, cards=cards)
    assert ended.returncode == 201 and "needs NLGEOM" in ended.stdout


def test_too_few_state_variables_are_stopped(library):
    folder, model = library("plastic")
    ended, _ = column(folder, model, ", NLGEOM\n*STATIC", depvar=2 + model.state_size)
    assert ended.returncode == 201 and f"*DEPVAR {3 + model.state_size}" in ended.stdout


@pytest.mark.parametrize("interface", ["ABAQUS", "ABAQUSNL"])
def test_the_umat_for_abaqus_refuses_calculix(library, command, interface):
    folder, model = library("default")
    if not (folder / "libUMAT.so").exists():
        command(f"homogenize export {model.path} --to umat -o .", folder)
        line = [program("gfortran"), "-shared", "-fPIC", "umat.f", "-o", "libUMAT.so"]
        subprocess.run(line, cwd=folder, check=True)
    ended, _ = column(folder, model, ", NLGEOM\n*STATIC", name=f"@{interface}_UMAT")
    assert ended.returncode == 2 and "--to calculix" in ended.stdout
