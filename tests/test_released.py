"""What has been released keeps working: documented names, flags and stored files.

`released/` lists the flags of the release, and the answers that it gave for the files in
`fixtures/`. Never make any of them again.
"""

import contextlib
import json
import shutil
import sys
from importlib import import_module
from importlib.metadata import EntryPoint
from pathlib import Path

import meshio
import numpy as np
import pytest
from click.testing import CliRunner

import equino
import equino_core
import homogenize
import romkit
import rve_fem
import rve_mesh
from rve_contracts import ConvergenceError, EquinoError, InputError, plugins
from rve_contracts.cell import read_cell
from rve_contracts.composite import compose
from rve_contracts.material import Material
from rve_contracts.moduli import Moduli
from rve_contracts.registry import Registry
from rve_contracts.settings import Settings
from rve_contracts.solved import read_path, read_solved
from rve_contracts.study import ModelSettings, parse_study, read_study
from rve_contracts.tables import LoadTable
from rve_mechanics.mesh import Mesh
from tests.comparison import relative_error
from tests.stored_answers import stresses_and_tangents

STORED = Path(__file__).parent / "fixtures/version-1"
RELEASED = Path(__file__).parent / "released"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())
F = np.array(ANSWERS["F"])


def listed(file):
    rows = (line.partition(":") for line in (RELEASED / file).read_text().splitlines())
    return {key: words.split() for key, _, words in rows}


FLAGS = listed("flags.txt")


@pytest.fixture
def desk(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    with contextlib.chdir(tmp_path):
        yield tmp_path


@pytest.mark.parametrize("line", FLAGS)
def test_every_flag_is_offered(line):
    program, name = line.split()
    cli = import_module(f"{program.replace('-', '_')}.cli")
    options = (cli.commands if program == "romkit" else cli.main).get_command(None, name).params
    assert set(FLAGS[line]) <= {flag for o in options for flag in (*o.opts, *o.secondary_opts)}


def test_every_command_runs_with_its_flags(desk, command):
    """`equino reproduce` and `--scheduler` have slow tests of their own."""
    np.save("x.npy", np.vander(np.linspace(0, 1, 18), 4))
    np.save("w.npy", np.ones(18))
    grid = read_cell("cell.h5").mesh
    meshio.write_points_cells(
        "a.vtu", grid.nodes, {"hexahedron": grid.elements}, cell_data={"t": [grid.tags]}
    )
    for line, words in {
        "equino --version": "version",
        "equino example quick": "[cell]",
        "equino plugins": "neo-hooke",
        "rve-mesh build study.toml --output c.h5": "4 elements",
        "rve-mesh info cell.npy --axes zyx --draw c.png": "Periodic: yes",
        "rve-mesh info a.vtu --tag-array t": "Tag 2",
        "equino-core sample study.toml --test": "path,F11",
        "equino-core sample study.toml --snapshots snapshots.h5 -o l.csv": "",
        "rve-fem solve study.toml --cell cell.h5 --loads l.csv --lean --store p -o s.h5": "8 of 8",
        "equino-core basis study.toml --snapshots snapshots.h5 -o b.h5": "written",
        "equino-core train study.toml --basis basis.h5 -o m.h5": "written",
        "homogenize eval model.h5 l.csv --tangent --estimate --strict": "A3333,error_estimate",
        "homogenize eval model.h5 l.csv --no-estimate": "P33,reach",
        "homogenize constants model.h5 --json": '"nu12"',
        "homogenize curve model.h5 --test planar --to 1.01 --direction 3 --across 1": "stretch,",
        "homogenize curve model.h5 --set F12=0.01 --steps 2 --modal --strict --plot c.svg": "shear",
        "homogenize fields model.h5 l.csv -o f.pvd --strict": "8,fibre",
        "homogenize fields model.h5 --state 1.01,0,0,0,1,0,0,0,1 -o f.vtu": "1,fibre",
        "homogenize export model.h5 --to c -o law": "equino.c",
        "homogenize export model-paper.h5 --to umat -o law": "umat.f",
    }.items():
        assert words in command(line, desk).stdout, line
    run, commands = CliRunner().invoke, import_module("romkit.cli").commands
    pod = "pod x.npy --weights w.npy --rank 3 --tolerance 1e-9 --criterion sum --method exact"
    assert run(commands, f"{pod} -o r.h5").exit_code == 0
    points = "--dataset modes --method deim --count 2 --block 2"
    new, old = (run(commands, f"points {f} {points}").stdout for f in ("r.h5", "romkit-basis.h5"))
    assert new == old
    assert len(old.split()) == 2


def test_cell_path_and_solved_files():
    solved = read_solved(STORED / "snapshots.h5")
    assert read_cell(STORED / "cell.h5").volume == solved.composite.cell.volume == 4
    assert relative_error(solved.composite.mean(solved.fields(0)[1]), solved.mean_stress[0]) < 1e-11
    assert read_path(STORED / "path.h5").converged.all()
    state = int(solved.sensitive[0])
    again = rve_fem.CellSolver(solved.composite, "portable", "direct").solve(solved.load[state])
    assert relative_error(again.mean_stress, solved.mean_stress[state]) < 1e-9
    assert relative_error(again.mean_tangent, solved.mean_tangent[state]) < 1e-9
    assert relative_error(again.sensitivity, solved.sensitivities(state)) < 1e-7


@pytest.mark.parametrize("name", ["model.h5", "model-paper.h5"])
def test_model_files_give_what_they_gave(name):
    model = homogenize.load(STORED / name, outside="ignore")
    law, fields = model.hyperelastic(), model.fields(F)
    found = stresses_and_tangents(model, F) | {
        "energy": law.energy(F),
        "reach": model.reach(F),
        "estimate": model.error_estimate(F),
        "ellipticity": law.ellipticity(F),
        "field_F": fields.F[::11],
        "field_P": fields.P[::11],
        "fluctuation": fields.fluctuation[::5],
    }
    for key, expected in ANSWERS[name].items():
        # The estimate is a small difference of stresses.
        assert relative_error(np.ravel(found[key]), expected) < (
            1e-7 if key == "estimate" else 1e-10
        ), key
    assert isinstance(model, homogenize.Model)
    assert isinstance(law, homogenize.Hyperelastic)
    assert isinstance(fields, homogenize.Fields)
    assert model.points.shape == (*model.weights.shape, 3)
    assert model.recipe == model.nets.recipe
    assert model.read("modes/stress").shape == model.modes[1].shape
    assert list(model.materials) == ["matrix", "fibre"]


@pytest.mark.parametrize("law", ANSWERS["laws"])
def test_laws_give_what_they_gave(law):
    case = ANSWERS["laws"][law]
    material, state = Material(law, case["constants"]), np.reshape(case["F"], (3, 3))
    assert relative_error(material.stress(state).ravel(), case["stress"]) < 1e-12
    assert material.energy(state) > 0
    assert relative_error(material.formula("stress", "math")(*state.flat), case["stress"]) < 1e-12


def test_a_basis_file_trains_to_the_stored_model(desk):
    equino_core.train("basis.h5", read_study("study.toml"), "m.h5")
    new, old = homogenize.load("m.h5"), ANSWERS["model.h5"]
    # Gauss–Newton stops when a step promises less than 1e-4 of the loss.
    assert relative_error(new.stress(F).ravel(), old["stress"]) < 1e-4
    assert relative_error(new.hyperelastic().stress(F).ravel(), old["law_stress"]) < 1e-4


def test_the_stages_as_functions(desk, no_report):
    study = read_study("study.toml")
    assert (study.model.degree, study.adaptive) == (2, False)
    assert ModelSettings(recipe="paper", layers=[8]).layers == [8]
    composite = compose(study, rve_mesh.build_cell(study))
    assert rve_mesh.plan_cell(study).build().digest == composite.cell.digest
    assert composite.shares.sum() == pytest.approx(1, rel=1e-12)
    # A flat image is now a plane cell; it gives the stresses of the stored slab, as checked below.
    assert composite.quadrature.slopes.shape == (4, 4, 3, 4)
    assert compose(study, read_cell("cell.h5")).quadrature.slopes.shape == (4, 8, 3, 8)
    paths = equino_core.first_paths(study)
    assert np.array_equal(paths, equino_core.sampler(study).snapshots())
    solved = rve_fem.solve_table(composite, LoadTable.of_paths(paths), "s.h5")
    assert relative_error(solved.mean_stress, read_solved("snapshots.h5").mean_stress) < 1e-9
    assert np.array_equal(equino_core.next_paths(study, solved), paths)
    equino_core.write_basis(solved, study.model, "b.h5")
    equino_core.train("b.h5", study, "m.h5")
    result = equino.run("study.toml", "out", None)
    assert isinstance(result, equino.Result)
    assert relative_error(result.model.stress(F), homogenize.load("m.h5").stress(F)) < 1e-9
    assert result.metrics["test"]["eps_P"] < 1


def test_cells_as_functions(desk):
    cell = rve_mesh.generate("laminate", fraction=0.5, order=1)
    mesh = Mesh(cell.mesh.nodes, cell.mesh.elements, cell.mesh.tags)
    meshio.write_points_cells("a.vtu", mesh.nodes, {mesh.element.name: mesh.elements})
    assert rve_mesh.periodic_cell(rve_mesh.read_mesh("a.vtu")).ties.shape == cell.ties.shape


def test_answers_and_hosts():
    import torch

    from homogenize.hosts import felupe
    from homogenize.hosts.torch import Material as Module

    model, expected = homogenize.load(STORED / "model.h5"), ANSWERS["model.h5"]
    axes = homogenize.orientation([0, 0, 1], across=[1, 0, 0])
    pulled = homogenize.curve(model.hyperelastic(), {"F11": 1.0001}, steps=1)
    young = homogenize.elastic_constants(model.hyperelastic())["E1"]
    assert pulled.P[-1, 0, 0] / 1e-4 == pytest.approx(young, rel=1e-3)
    for modal, key in ((False, "law_stress"), (True, "stress")):
        P = felupe.Material(model, axes, modal=modal).gradient([F[..., None, None], None])[0]
        assert relative_error(P.ravel(), expected[key]) < 1e-10
        assert (
            relative_error(
                Module(model, modal=modal)(torch.tensor(F)).numpy().ravel(), expected[key]
            )
            < 1e-10
        )
    assert relative_error(Module(model).energy(torch.tensor(F)).numpy(), expected["energy"]) < 1e-10
    with pytest.warns(homogenize.RangeWarning):
        model.stress(2 * F)
    with pytest.raises(homogenize.RangeError):
        homogenize.load(model.path, "error").stress(2 * F)
    assert homogenize.InputError is InputError
    assert issubclass(InputError, ValueError)
    assert issubclass(ConvergenceError, EquinoError)


def test_romkit():
    X = np.vander(np.linspace(0, 1, 18), 4)
    values, reduction = np.linalg.svd(X)[1], romkit.IncrementalPOD(4, keep=8)
    reduction.update(X)
    for found in (
        romkit.pod(X, 4, tolerance=0, criterion="sum", weights=np.ones(18)),
        romkit.spectrum(X),
        romkit.randomized_pod(X, 4),
        romkit.incremental_pod([X], 4),
        reduction.basis(),
    ):
        assert relative_error(found.singular_values, values) < 1e-12
    modes = romkit.pod(X).modes
    for select in (romkit.qdeim, romkit.deim, romkit.oversample):
        rows = select(modes, 4)
        assert relative_error(romkit.Interpolant(modes, rows)(X[rows]), X) < 1e-12
    rule = romkit.cubature(X, np.ones(18), 4, tolerance=1e-12)
    assert relative_error(rule.weights @ X[rule.points], X.sum(axis=0)) < 1e-10
    assert np.array_equal(romkit.pivoted_qr(modes.T, 4).indices, romkit.qdeim(modes))


def test_a_plugin_of_each_kind(desk, command, monkeypatch):
    from rve_fem.assembly.portable import PortableAssembler
    from rve_mesh import voxel_mesh

    class Keys(Settings):
        width: int = 2

    def energy(strain, constants):
        mu, bulk = constants.shear_and_bulk()
        shape = mu / 2 * (strain.I1 / strain.cbrt(strain.I3) - 3)
        return shape + bulk / 2 * strain.log(strain.J) ** 2 + (strain.along([0, 0, 1]) - 1) ** 2

    def build(keys):
        return voxel_mesh(1 + np.eye(keys.width)[..., None], [1, 1, 1])

    offers = {
        "laws": plugins.Law("mine", Moduli, energy),
        "generators": plugins.Generator("mine", Keys, build),
        "backends": plugins.Backend("mine", PortableAssembler, lambda: None, 0),
        "selectors": plugins.Selector("mine", lambda modes, weights, count: np.arange(count)),
        "exporters": plugins.Exporter("mine", lambda model: {"a": str(model.stress(F)[0, 0])}),
    }
    hooks = {f"register_{k}": plugins.hookimpl(lambda o=o: [o]) for k, o in offers.items()}
    module = type(sys)("mine")
    vars(module).update(hooks)
    monkeypatch.setitem(sys.modules, "mine", module)
    found = Registry([EntryPoint("mine", "mine", "equino")])
    for kind in offers:
        monkeypatch.setitem(plugins.registry().offers(kind), "mine", found.offers(kind)["mine"])
        monkeypatch.setitem(plugins.registry().origin, (kind, "mine"), "mine")
    law = {"law": "mine", "nu": 0.3}
    study = parse_study(
        {
            "cell": {"kind": "mine", "width": 3},
            "phases": {"a": law | {"E": 1, "tags": [1]}, "b": law | {"E": 3, "tags": [2]}},
            "loads": {"stretch": [0.97, 1.03], "volume": [0.97, 1.03], "snapshot_paths": 2},
            "model": {"selector": "mine", "degree": 3},
            "solver": {"backend": "mine"},
        }
    )
    composite = compose(study, rve_mesh.build_cell(study))
    table = LoadTable.of_paths(equino_core.first_paths(study))
    solved = rve_fem.solve_table(composite, table, "s.h5", study.solver)
    equino_core.write_basis(solved, study.model, "b.h5")
    equino_core.train("b.h5", study, "m.h5")
    command("homogenize export m.h5 --to mine -o .", desk)
    true = rve_fem.CellSolver(composite).solve(F).mean_stress[0]
    assert float((desk / "a").read_text()) == pytest.approx(true[0, 0], rel=1e-3)
