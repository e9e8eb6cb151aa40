"""Stiff fibres in incompressible rubber, from a study with no ranges to a host's mixed elements."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import homogenize
from equino.metrics.law_errors import law_errors
from equino_core.loss.constrained import ConstrainedLoss
from equino_core.loss.mixed_points import MixedPointLoss
from homogenize.analysis.curves import controls
from homogenize.hosts.part import PartLaw
from rve_contracts.solved import read_solved
from rve_fem import CellSolver
from rve_reduced.assumed_strains import assumed_phases, mean_strains
from rve_reduced.files.basis import StoredBasis
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.volume_split import linear_in_volume
from tests.comparison import relative_error


@pytest.fixture
def rubber(runs):
    return runs("rubber")


@pytest.fixture
def model(rubber):
    return homogenize.load(rubber.out / "model.h5", outside="error")


@pytest.fixture
def solver(rubber):
    return CellSolver(read_solved(rubber.out / "test.h5").composite, "portable")


def test_the_default_range_gives_a_good_model(rubber):
    test = rubber.metrics["test"]
    assert max(test["law_stress"], test["law_deviatoric"], test["law_shear"]) < 0.5
    assert max(test["law_deviatoric_worst"], test["law_shear_worst"]) < 3
    assert test["eps_P"] < 2
    assert test["estimate_within_3"] >= 90
    assert set(rubber.metrics["range"]["from_moduli"]) == {"principal", "axial", "volume"}
    assert f"{test['law_deviatoric']:.3g} %" in rubber.printed
    assert f"{test['law_deviatoric']:.3g}" in (rubber.out / "report.html").read_text("utf-8")


def test_the_default_range_keeps_the_pressure_within_a_few_shear_stresses(rubber):
    solved = read_solved(rubber.out / "snapshots.h5")
    across = (solved.mean_stress @ solved.load.mT)[:, :2, :2]
    pressure, shear = np.abs(np.einsum("nii->n", across)).max() / 2, np.abs(across[:, 0, 1]).max()
    assert shear < pressure < 12 * shear


def test_the_headline_error_is_that_of_the_law(rubber, model):
    test = read_solved(rubber.out / "test.h5")
    difference = model.hyperelastic().stress(test.load) - test.mean_stress
    errors = np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(test.mean_stress, axis=(1, 2))
    assert rubber.metrics["test"]["law_stress"] == pytest.approx(100 * errors.mean())
    assert rubber.metrics["test"]["law_stress_worst"] == pytest.approx(100 * errors.max())


def test_neither_pressure_nor_fibres_hide_an_error_in_shear():
    F, shear = np.eye(3)[None], np.array([[0, 1.0, 0], [1, 0, 0], [0, 0, 0]])
    true = (shear + 1e4 * np.eye(3) + np.diag([0, 0, 100]))[None]
    errors = law_errors(F, true, true + 0.04 * shear, stiff_axes=[2])
    assert errors["law_stress"] < 1e-5
    assert errors["law_deviatoric"] == pytest.approx(0.04 * np.sqrt(2 / (2 + 2e4 / 3)))
    assert errors["law_shear"] == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("test", "direction", "to"),
    [
        ("uniaxial", (1, 0, 0), 1.4),
        ("uniaxial", (0, 1, 0), 0.75),
        ("uniaxial", (0, 0, 1), 1.004),
        ("uniaxial", (1, 0, 1), 1.1),
        ("shear", (1, 0, 0), 0.6),
    ],
)
def test_standard_tests_lie_in_the_range_and_agree_with_finite_elements(
    model, solver, test, direction, to
):
    curve = homogenize.curve(model.hyperelastic(), controls(test, to), direction, steps=4)
    F, P = curve.in_cell_axes(curve.F[1:]), curve.in_cell_axes(curve.P[1:])
    assert model.reach(F).max() <= 1
    errors = law_errors(F, solver.solve(F).mean_stress, P)
    assert max(errors["law_deviatoric"].max(), errors["law_stress"].max()) < 0.03
    assert errors["law_deviatoric"].mean() < 0.01


def test_the_moduli_are_those_of_the_mesh(model, solver):
    """As compliances, in which the bulk modulus does not hide the shear moduli."""
    found = model.hyperelastic().stress_and_tangent(np.eye(3))[1]
    expected = solver.solve(np.eye(3)).mean_tangent[0]
    compliances = (np.linalg.pinv(A.reshape(9, 9), rcond=1e-8) for A in (found, expected))
    assert relative_error(*compliances) < 1e-4


def test_the_law_is_its_parts_and_compiled_code_agrees(rubber, model):
    law, F = model.hyperelastic(), read_solved(rubber.out / "test.h5").load
    P, A = law.stress_and_tangent(F)
    J = np.linalg.det(F)[:, None, None]
    cofactor, fibre = J * np.linalg.inv(F).mT, F * [0, 0, 1]
    length = np.linalg.norm(fibre, axis=(1, 2), keepdims=True)
    for coupled in (False, True):
        rest, K, beta = law.split_volume(coupled)
        assert bool(beta) == coupled
        volumetric = K * (J - 1 + beta * (length - 1)) * (cofactor + beta * fibre / length)
        errors = law_errors(F, P, rest.stress(F) + volumetric)
        assert errors["law_deviatoric"].max() < 0.002
        assert errors["law_stress"].mean() < 0.005
    step = 1e-7 * np.random.default_rng(0).normal(size=(3, 3))
    change = np.einsum("niJkL,kL->niJ", A, step)
    assert relative_error(law.stress(F + step) - law.stress(F - step), 2 * change) < 1e-6
    work = np.einsum("niJ,iJ->n", P, step)
    assert relative_error(law.energy(F + step) - law.energy(F - step), 2 * work) < 1e-6
    many = np.tile(F, (120_000 // len(F), 1, 1))
    for form in (law, model):
        expected = form.stress_and_tangent(F)
        for found, value in zip(form.stress_and_tangent(many), expected, strict=True):
            assert relative_error(found[: len(F)], value) < 1e-10


@pytest.mark.parametrize("axial", [False, True])
def test_the_rest_is_the_tangent_of_the_energy_at_constant_volume(axial):
    rng = np.random.default_rng(0)
    energy = Polynomial(5, rng.normal(size=(len(monomials(5).powers), 1)))
    e, direction = rng.normal(size=(9, 6)), np.array([1, 1, not axial, 0, 0, 0]) / (3 - axial)
    change = e[:, :3].sum(axis=1, keepdims=True)
    kept = e - change * direction
    expected = energy(kept) + change * (energy.derivative()(kept) @ direction[:, None])
    assert relative_error(linear_in_volume(energy, axial)(e), expected) < 1e-12


def test_the_fields_are_those_of_finite_elements(rubber, model):
    test = read_solved(rubber.out / "test.h5")
    fields = model.fields(test.load[2])
    mean = np.einsum("m,miJ->iJ", test.composite.volume_fractions, fields.P)
    assert relative_error(mean, model.stress(test.load[2])) < 1e-6
    assert relative_error(fields.fluctuation, test.fluctuation(2)) < 0.01


def test_the_compiled_loss_is_the_formula_and_has_its_gradient(rubber, model):
    basis, U = StoredBasis(rubber.out / "basis.h5"), read_solved(rubber.out / "test.h5").load[3:4]
    sample, loss = (
        basis.sample,
        MixedPointLoss(basis.sample, basis.laws, basis.read("modes/mean_strains")),
    )
    a = model.nets.fluctuation(model.nets.strain(U))
    stress, misses = loss.residual(U, loss.gradient @ a.T, loss.assumed @ a.T, np.ones(loss.points))
    for phase, points, rows in loss.phases:
        fields = U + sample.gradient[points] @ a[0], sample.carried[points] @ a[0]
        P, expected = phase.stress_and_residuals(*fields)
        assert relative_error(stress.reshape(9, -1).T[points], P.reshape(-1, 9)) < 1e-8
        assert relative_error(misses[rows, 0], expected[:, : phase.count].T.ravel()) < 1e-8
    assert [phase.stiff for phase in assumed_phases(basis.laws)] == [False, True]

    constrained = ConstrainedLoss(loss)
    c = np.linalg.lstsq(constrained._free.T, a[0])[0][None]
    assert (
        relative_error(constrained.coefficients(U, c) @ loss.mean_strains.T, mean_strains(U)) < 1e-9
    )
    gradient = constrained.evaluate(U, c)[1]
    step = 1e-4 * np.linalg.norm(c) * gradient / np.linalg.norm(gradient)
    change = constrained.evaluate(U, c + step)[0] - constrained.evaluate(U, c - step)[0]
    assert change == pytest.approx(4 * np.vdot(gradient, step), rel=0.01)


def test_a_bonded_block_does_not_lock_on_felupes_mixed_elements(rubber):
    fe = pytest.importorskip("felupe")
    from homogenize.examples.felupe_block import block, compress
    from homogenize.hosts.felupe import Material, nearly_incompressible_body

    model = homogenize.load(rubber.out / "model.h5", outside="ignore")

    def force(divisions, mixed):
        field = block(divisions)
        whole = fe.SolidBody(Material(model), field)
        body = nearly_incompressible_body(model, field) if mixed else whole
        stresses, residuals = compress(field, body, 0.04, 2)
        assert max(map(len, residuals)) <= 8
        return stresses[-1]

    coarse, fine = force(4, mixed=True), force(8, mixed=True)
    assert coarse == pytest.approx(fine, rel=0.05)
    # A long bonded strip of the shape factor S has the modulus 4G (1 + S²), here with S = 1.
    G = PartLaw(model).stress_and_tangent(np.eye(3)[None, None])[1][0, 0, 0, 1, 0, 1]
    assert fine == pytest.approx(8 * G * 0.04, rel=0.2)
    assert force(4, mixed=False) > 3 * fine


def test_the_example_of_the_block_draws(rubber, tmp_path):
    pytest.importorskip("felupe")
    line = f"-m homogenize.examples.felupe_block {rubber.out}/model.h5 {tmp_path}/a.png".split()
    printed = subprocess.run([sys.executable, *line], check=True, capture_output=True, text=True)
    assert "step 5" in printed.stdout
    assert (tmp_path / "a.png").stat().st_size > 20_000


@pytest.mark.parametrize("revolved", [False, True])
def test_the_mixed_body_has_the_whole_laws_stress_and_its_own_tangent(rubber, revolved):
    """In a uniform strain, with oblique fibres."""
    fe = pytest.importorskip("felupe")
    from homogenize.hosts.felupe import Material, nearly_incompressible_body

    model = homogenize.load(rubber.out / "model.h5", outside="ignore")
    turn, stretches = homogenize.orientation([0.6, 0.8, 0]), np.array([0.998, 1.0015, 1.0015])
    if revolved:
        region = fe.RegionQuad(fe.Rectangle(a=(0, 1), b=(1, 2), n=3))
        field = fe.FieldContainer([fe.FieldAxisymmetric(region, dim=2)])
    else:
        field = fe.FieldContainer([fe.Field(fe.RegionHexahedron(fe.Cube(n=3)), dim=3)])
    body, X = nearly_incompressible_body(model, field, turn), field.region.mesh.points
    uniform = X * (stretches[: X.shape[1]] - 1)

    def forces(solid, u):
        field[0].values[:] = u
        solid.assemble.vector(field)  # the pressures follow one step behind
        return solid.assemble.vector(field).toarray().ravel()

    whole = forces(fe.SolidBody(Material(model, turn), field), uniform)
    assert relative_error(forces(body, uniform), whole) < 0.003
    K, step = body.assemble.matrix(field), 1e-7 * np.random.default_rng(0).normal(size=X.shape)
    change = forces(body, uniform + step) - forces(body, uniform - step)
    assert relative_error(change, 2 * K @ step.ravel()) < 1e-7


def test_a_small_model_keeps_the_law_and_the_estimate(rubber, model, command, tmp_path):
    command(f"homogenize export {model.path} --to model -o small", tmp_path)
    small, F = homogenize.load(tmp_path / "small/model.h5"), model.training.load[::97]
    F = F[model.reach(F) <= 1]
    assert relative_error(small.hyperelastic().stress(F), model.hyperelastic().stress(F)) < 1e-13
    assert relative_error(small.stress(F), model.stress(F)) < 1e-13
    assert relative_error(small.error_estimate(F), model.error_estimate(F)) < 1e-3


def test_warnings_travel_with_the_model(write_study, small, command, tmp_path):
    """Here elements lock, which no error of the model shows."""
    matrix = {"law": "neo-hooke", "E": 1.0, "nu": 0.499}
    loads = {"snapshot_paths": 4, "test_paths": 1, "stretch": [0.98, 1.02], "volume": [0.99, 1.01]}
    loads["principal"] = None
    changes = {"cell": {"plane": True, "order": 1}, "phases": {"matrix": matrix}, "loads": loads}
    write_study(tmp_path / "s.toml", **changes)
    assert "too stiff" in command("equino run s.toml --out out", tmp_path).stdout
    assert "too stiff" in (tmp_path / "out/report.html").read_text("utf-8")
    assert "too stiff" in str(json.loads((tmp_path / "out/metrics.json").read_text())["warnings"])
    shutil.move(tmp_path / "out/model.h5", tmp_path)
    shutil.rmtree(tmp_path / "out")
    for target, file in (("c", "equino.h"), ("umat", "umat.f"), ("model", None)):
        result = command(f"homogenize export model.h5 --to {target} -o law", tmp_path)
        assert "too stiff" in result.output
        assert not file or "lock" in (tmp_path / "law" / file).read_text("utf-8")
    for model in ("model.h5", "law/model.h5"):
        assert "too stiff" in command(f"homogenize constants {model}", tmp_path).output
