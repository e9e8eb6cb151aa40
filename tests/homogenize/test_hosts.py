"""The model inside other Python programs."""

import subprocess
import sys
from pathlib import Path

import felupe
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

import homogenize
from homogenize.hosts import felupe as in_felupe
from homogenize.hosts.locking import LockingWarning
from homogenize.hosts.part import PartLaw
from homogenize.hosts.torch import Material
from tests.comparison import relative_error
from tests.programs import program

TURN = Rotation.random(rng=1).as_matrix()
STATES = np.array([np.eye(3), np.diag([1.1, 1.1, 0.85]), TURN @ (np.eye(3) + 0.05 * TURN)])


@pytest.fixture
def model(stored):
    return homogenize.load(stored / "elastic/model.h5", outside="ignore")


def test_the_torch_module_has_the_right_derivatives(model):
    F = torch.tensor(STATES, requires_grad=True)
    assert torch.autograd.gradcheck(Material(model), F)
    assert torch.autograd.gradcheck(Material(model, modal=True), F)
    assert torch.autograd.gradgradcheck(Material(model).energy, F)
    assert Material(model)(F.float()).dtype == torch.float32


def test_an_orientation_carries_the_stiff_direction(model):
    along = np.array([1.0, 2, 2]) / 3
    F = np.eye(3) + 0.1 * np.outer(along, along)
    P = PartLaw(model, homogenize.orientation(along)).stress(F[None, None])[0, 0]
    assert along @ P @ along == pytest.approx(
        model.hyperelastic().stress(np.diag([1, 1, 1.1]))[2, 2], rel=1e-11
    )


@pytest.mark.parametrize("name", ["felupe_plate --to 0.08", "dolfinx_torsion --degrees 50"])
def test_the_examples_converge_quadratically_and_draw(stored, name, tmp_path, request):
    if "dolfinx" in name:
        request.getfixturevalue("dolfinx")
    line = f"-m homogenize.examples.{name} {stored}/elastic/model.h5 {tmp_path}/a.png".split()
    printed = subprocess.run(
        [sys.executable, *line], check=True, capture_output=True, text=True
    ).stdout
    steps = [
        np.array(row.split()[3:], float) for row in printed.splitlines() if row.startswith("step")
    ]
    assert len(steps) >= 4
    for norms in steps:
        assert len(norms) <= 5
        assert (norms[1:] < np.maximum(50 * norms[:-1] ** 2, 1e-11)).all()
    assert (tmp_path / "a.png").stat().st_size > 20_000


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # torch's own, on its first jvp
def test_the_torch_module_under_function_transforms(model):
    from torch.func import grad, hessian, jacfwd, jacrev, vmap

    module, F = Material(model), torch.tensor(STATES)
    P, A = model.hyperelastic().stress_and_tangent(STATES)
    energy = module.energy
    for function in (module, grad(energy), jacfwd(energy)):
        assert relative_error(vmap(function)(F).numpy(), P) < 1e-12
    for function in (jacrev(module), jacfwd(module), hessian(energy), jacfwd(jacfwd(energy))):
        assert relative_error(function(F[2]).numpy(), A[2]) < 1e-12
        assert relative_error(vmap(function, in_dims=2)(F.movedim(0, 2)).numpy(), A) < 1e-12
    for outer in (jacrev, jacfwd):
        with pytest.raises(NotImplementedError, match="no derivative of its tangent"):
            outer(outer(module))(F[2])


@pytest.mark.parametrize("modal", [False, True])
def test_an_exported_torch_program(model, modal, tmp_path, monkeypatch):
    F = torch.tensor(STATES)
    shapes = ({0: torch.export.Dim("states")},)
    program = torch.export.export(Material(model, modal), (F,), dynamic_shapes=shapes)
    torch.export.save(program, tmp_path / "law.pt2")
    monkeypatch.setattr("homogenize.hosts.torch._traced", {})  # as in another process
    others = torch.tensor(STATES[1:] @ TURN, requires_grad=True)
    found = torch.export.load(tmp_path / "law.pt2").module()(others)
    P, A = (model if modal else model.hyperelastic()).stress_and_tangent(STATES[1:] @ TURN)
    assert relative_error(found.detach().numpy(), P) < 1e-12
    assert relative_error(torch.autograd.grad(found.sum(), others)[0], A.sum(axis=(1, 2))) < 1e-12


def clamped_block(model, stretch, steps, plugins=(), mixed=False):
    """The stretch that FElupe reaches."""
    field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube(n=4)), dim=3)])
    bounds = felupe.dof.uniaxial(field, clamped=True, return_loadcase=False)
    if mixed:
        solid = in_felupe.nearly_incompressible_body(model, field)
    else:
        solid = felupe.SolidBody(in_felupe.Material(model), field)
    ramp = {bounds["move"]: felupe.math.linsteps([0, stretch - 1], num=steps)}
    felupe.Job([felupe.Step([solid], ramp, bounds)], plugins=list(plugins)).evaluate(verbose=0)
    return 1 + field[0].values[-1, 0]


@pytest.mark.parametrize("stretch", [0.4, 3])
def test_a_clamped_block_goes_far_beyond_the_range(model, stretch):
    assert clamped_block(model, stretch, steps=12) == pytest.approx(stretch)


@pytest.mark.parametrize("stretch", [0.4, 3])
def test_so_does_a_block_of_rubber(stored, stretch):
    model = homogenize.load(stored / "rubber/model.h5", outside="ignore")
    assert clamped_block(model, stretch, steps=20, mixed=True) == pytest.approx(stretch)


def test_felupe_cuts_back_when_an_iterate_inverts(model):
    with pytest.raises(homogenize.InputError, match="det F"):
        clamped_block(model, 4, steps=1)
    cutback = felupe.CutbackPlugin()
    assert clamped_block(model, 4, 1, [cutback]) == pytest.approx(4)
    assert sum(cutback.cutbacks) > 0


def test_a_plain_two_dimensional_field_is_refused(model):
    field = felupe.FieldContainer([felupe.Field(felupe.RegionQuad(felupe.Rectangle()), dim=2)])
    with pytest.raises(homogenize.InputError, match="FieldPlaneStrain"):
        felupe.SolidBody(in_felupe.Material(model), field).assemble.vector()


def test_dolfinx_on_two_ranks(stored, dolfinx):
    script = Path(__file__).with_name("two_ranks.py")
    line = [program("mpirun"), "-n", "2", sys.executable, script, stored / "elastic/model.h5"]
    ended = subprocess.run(line, capture_output=True, text=True, timeout=240)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.count("passed") == 2


def plain_body(model, region):
    field = felupe.FieldContainer([felupe.Field(region, dim=3)])
    return felupe.SolidBody(in_felupe.Material(model, dt=1.0), field)


@pytest.mark.parametrize(
    ("recipe", "body"),
    [("rubber", "nearly_incompressible_body"), ("viscous", "ThreeFieldVariation")],
)
def test_felupe_is_told_which_body_does_not_lock(stored, recipe, body):
    model, cube = homogenize.load(stored / recipe / "model.h5"), felupe.Cube()
    for region in (felupe.RegionHexahedron(cube), felupe.RegionTetra(cube.triangulate())):
        solid = plain_body(model, region)
        with pytest.warns(LockingWarning, match=body) as caught:
            solid.assemble.vector(), solid.assemble.matrix()
        assert len(caught) == 1


@pytest.mark.filterwarnings("error::homogenize.hosts.locking.LockingWarning")
def test_bodies_that_do_not_lock_give_no_warning(stored, model):
    rubber, cube = homogenize.load(stored / "rubber/model.h5"), felupe.Cube()
    linear = felupe.RegionHexahedron(cube)
    three_fields = felupe.ThreeFieldVariation(in_felupe.Material(rubber))
    for solid in (
        plain_body(model, linear),
        plain_body(homogenize.load(stored / "plastic/model.h5"), linear),
        plain_body(rubber, felupe.RegionQuadraticHexahedron(cube.add_midpoints_edges())),
        in_felupe.nearly_incompressible_body(rubber, felupe.FieldsMixed(linear, n=1)),
        felupe.SolidBody(three_fields, felupe.FieldsMixed(linear, n=3)),
    ):
        assert solid.assemble.vector().count_nonzero() == 0


@pytest.mark.parametrize("recipe", ["elastic", "rubber", "plastic"])
def test_a_large_part_starts_from_zero_load_and_returns_to_it(stored, recipe):
    """Without load FElupe's tolerance is absolute, so at this size the residual must be zero."""
    model, size = homogenize.load(stored / recipe / "model.h5", outside="ignore"), 1000
    region = felupe.RegionHexahedron(felupe.Cube(b=(3 * size, size, size), n=(4, 3, 2)))
    field = felupe.FieldContainer([felupe.Field(region, dim=3)])
    if recipe == "rubber":
        solid = in_felupe.nearly_incompressible_body(model, field, TURN)
    else:
        solid = felupe.SolidBody(in_felupe.Material(model, TURN), field)
    tip = felupe.Boundary(field[0], fx=3 * size, skip=(True, False, True))
    bounds = {"root": felupe.Boundary(field[0], fx=0), "tip": tip}
    curve = felupe.CharacteristicCurvePlugin(tip)
    step = felupe.Step([solid], {tip: [0, 0.01 * size, 0]}, bounds)
    felupe.Job([step], plugins=[curve]).evaluate(verbose=0)
    start, peak, end = np.array(curve.y)[:, 1]
    assert start == 0 and peak > 100 and abs(end) < 1e-12 * peak


def test_dolfinx_warns_of_locking_and_commits_no_failed_step(stored, dolfinx):
    from homogenize.hosts.dolfinx import Material, fem  # isort: skip
    from dolfinx.mesh import create_unit_cube
    from mpi4py import MPI

    model = homogenize.load(stored / "viscous/model.h5")
    u = fem.Function(fem.functionspace(create_unit_cube(MPI.COMM_SELF, 1, 1, 1), ("P", 1, (3,))))
    with pytest.warns(LockingWarning, match="quadratic"):
        material = Material(model, u, 1, TURN, dt=0.1)
    assert not material.P.x.array.any()
    u.interpolate(lambda x: -2 * x)
    with pytest.raises(ArithmeticError):
        material.update()
    with pytest.raises(homogenize.InputError, match="no step to commit"):
        material.commit()
