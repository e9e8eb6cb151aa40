"""The bases and the evaluation of both recipes."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import homogenize
from rve_mechanics.tensors import MANDEL
from rve_reduced.law.evaluation import CompilationPolicy
from rve_reduced.polynomial import Polynomial, monomials
from tests.comparison import relative_error

TURN = Rotation.from_rotvec([0.4, -2.0, 1.1]).as_matrix()
STATES = np.array(
    [
        np.eye(3),
        1.03 * TURN,
        np.diag([1.1, 1.1, 0.85]),
        TURN.T @ np.diag([0.95, 1.15, 0.95 + 1e-9]) @ TURN,
        np.diag([1.05, 1.06, 1.055]) @ TURN,
        TURN @ [[1.1, 0.15, -0.1], [0.05, 0.9, 0.1], [0.1, -0.05, 1.05]],
    ]
)


@pytest.fixture(params=["arrays", "kernels"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(CompilationPolicy, "PATIENCE", np.inf if request.param == "arrays" else 0)


def load(run):
    return homogenize.load(run.out / "model.h5", outside="ignore")


def polar_and_log(F):
    """R and log U by an iteration and a series, which torch can differentiate anywhere."""
    R, unit = F, torch.eye(3, dtype=F.dtype)
    for _ in range(8):
        R = (R + torch.linalg.inv(R).T) / 2
    Z = torch.linalg.solve(R.T @ F + unit, R.T @ F - unit)
    return R, sum(2 * torch.linalg.matrix_power(Z, k) / k for k in range(1, 25, 2))


def in_torch(net, strain):
    x = torch.einsum("kij,ij->k", torch.tensor(MANDEL), strain)
    if isinstance(net, Polynomial):
        terms, values = monomials(net.degree), [x[0] * 0 + 1]
        for parent, factor in zip(terms.parent[1:], terms.factor[1:], strict=True):
            values.append(values[parent] * x[factor])
        return torch.stack(values) @ torch.tensor(net.coefficients)
    for k, (W, b) in enumerate(zip(net.weights, net.biases, strict=True)):
        x = (torch.nn.functional.silu(x) if k else x) @ torch.tensor(W) + torch.tensor(b)
    return x


def test_the_tangent_is_torchs_automatic_one(run, either_way):
    model = load(run)

    def stress(F):
        R, log_U = polar_and_log(F)
        strain = (F.T @ F - torch.eye(3)) / 2 if model.recipe == "paper" else log_U
        return R @ in_torch(model.net, strain).view(3, 3)

    for F, P, A in zip(torch.tensor(STATES), *model.stress_and_tangent(STATES), strict=True):
        assert relative_error(P, stress(F).numpy(), scale=np.abs(A).max()) < 1e-12
        assert relative_error(A, torch.func.jacrev(stress)(F).numpy()) < 1e-11


def test_the_hyperelastic_law_is_torchs_derivative_of_its_energy(default, either_way):
    law = load(default).hyperelastic()

    def energy(F):
        return in_torch(law.net, polar_and_log(F)[1])[0]

    results = zip(
        torch.tensor(STATES), law.energy(STATES), *law.stress_and_tangent(STATES), strict=True
    )
    for F, W, P, A in results:
        modulus = np.abs(A).max()  # W and P are zero at the identity
        assert relative_error(W, energy(F).item(), modulus) < 1e-13
        assert relative_error(P, torch.func.grad(energy)(F).numpy(), modulus) < 1e-12
        assert relative_error(A, torch.func.jacrev(torch.func.grad(energy))(F).numpy()) < 1e-11
        assert np.array_equal(A, A.transpose(2, 3, 0, 1))


def test_rotations_turn_the_answers(run):
    model, F = load(run), STATES[-1]
    fields, turned = model.fields(F), model.fields(TURN @ F)
    assert relative_error(model.stress(TURN @ F), TURN @ model.stress(F)) < 1e-11
    assert relative_error(turned.P, TURN @ fields.P) < 1e-11
    assert relative_error(turned.F, TURN @ fields.F) < 1e-11
    assert relative_error(np.average(turned.P, 0, model.weights), model.stress(TURN @ F)) < 1e-11
    assert relative_error(np.average(turned.F, 0, model.weights), TURN @ F) < 1e-11


def test_the_default_model_is_exact_at_the_identity(default, either_way):
    model = load(default)
    with h5py.File(default.out / "snapshots.h5") as file:
        exact = file["rest/mean_tangent"][()]
    for law in (model, model.hyperelastic()):
        P, A = law.stress_and_tangent(np.eye(3))
        assert not P.any()
        assert np.abs(A - exact).max() < 1e-8 * np.abs(exact).max()


@given(seed=st.integers(0, 9999))
@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_modes_are_periodic_and_in_weak_equilibrium(runs, recipe, seed):
    model, rng = load(runs(recipe)), np.random.default_rng(seed)
    cell, (u, P) = model.cell, (modes @ rng.normal(size=modes.shape[-1]) for modes in model.modes)
    for period in np.diag(cell.box[1] - cell.box[0]):
        gaps, twins = KDTree(cell.mesh.nodes).query(cell.mesh.nodes + period)
        assert np.abs(u[gaps < 1e-9] - u[twins[gaps < 1e-9]]).max() < 1e-11 * np.abs(u).max()
    forces = model.quadrature.divergence(P)
    assert np.linalg.norm(cell.ties.T @ forces) < 1e-6 * np.linalg.norm(forces)


@pytest.mark.parametrize("count", [5, 20, 101])
def test_a_state_has_the_same_answer_alone_and_in_a_batch(run, count, either_way):
    model = load(run)
    many = np.eye(3) + np.random.default_rng(0).uniform(-0.15, 0.15, (count, 3, 3))
    for law in (model, model.hyperelastic()):
        for F, *together in zip(many, *law.stress_and_tangent(many), strict=True):
            for alone, expected in zip(law.stress_and_tangent(F), together, strict=True):
                assert relative_error(alone, expected) < 1e-11
    assert relative_error(law.energy(many), [law.energy(F) for F in many]) < 1e-11


def test_shapes_and_batches(run, either_way):
    model = load(run)
    many = np.eye(3) + np.random.default_rng(0).uniform(-0.1, 0.1, (2, 4500, 3, 3))
    P, A = model.stress_and_tangent(many.transpose(1, 0, 2, 3))
    assert A.shape == (4500, 2, 3, 3, 3, 3)
    assert relative_error(A[-1, 1], model.stress_and_tangent(many[1, -1].tolist())[1]) < 1e-11
    assert relative_error(P, model.stress(many).transpose(1, 0, 2, 3)) < 1e-11
    assert model.stress(np.empty((0, 3, 3))).shape == (0, 3, 3)
    assert model.fields(many[:, :1]).P.shape == (2, 1, len(model.points), 3, 3)


@pytest.mark.parametrize(
    "F", [np.eye(2), -np.eye(3), np.zeros((3, 3)), np.full((3, 3), np.nan), "x"]
)
def test_what_is_no_deformation_is_refused(run, F, either_way):
    for method in (load(run).stress, load(run).fields, load(run).hyperelastic().energy):
        with pytest.raises(homogenize.InputError):
            method(F)


def test_evaluation_needs_no_torch(run, monkeypatch):
    monkeypatch.setattr(CompilationPolicy, "PATIENCE", np.inf)  # NumPy answers, as in a new process
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["torch", "gmsh", "dolfinx", "equino_core", "romkit", "rve_fem"]))
import homogenize, numpy
model = homogenize.load({str(run.out / "model.h5")!r})
print(model.stress_and_tangent(numpy.eye(3))[1][0, 0, 0, 0], model.fields(numpy.eye(3)).P.ndim)
"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout.split() == [str(load(run).stress_and_tangent(np.eye(3))[1].flat[0]), "3"]


@pytest.mark.parametrize("stretch", [1e-200, 1e-12, 1e200])
def test_an_extreme_stretch_is_refused(run, stretch, either_way):
    for law in (load(run), load(run).hyperelastic()):
        with pytest.raises(homogenize.InputError):
            law.stress_and_tangent(np.diag([stretch, 1, 1]))


def test_both_ways_count_the_states_outside_the_range_alike(default, monkeypatch):
    law, messages = homogenize.load(default.out / "model.h5", "error").hyperelastic(), set()
    many = np.eye(3) + np.random.default_rng(0).uniform(-0.25, 0.25, (5000, 3, 3))
    for patience in (0, np.inf):
        monkeypatch.setattr(CompilationPolicy, "PATIENCE", patience)
        with pytest.raises(homogenize.RangeError) as error:
            law.stress(many)
        messages.add(str(error.value))
    assert len(messages) == 1


def test_the_first_answer_compiles_nothing_and_a_compilation_is_announced(default, tmp_path):
    code = f"""
import sys, homogenize, numpy
model = homogenize.load({str(default.out / "model.h5")!r})
for law in (model, model.hyperelastic()):
    law.stress_and_tangent(numpy.eye(3))
model.error_estimate(numpy.eye(3))
print("numba" in sys.modules, file=sys.stderr)
model.fields(numpy.eye(3))
"""
    variables = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(tmp_path))
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=variables, capture_output=True, text=True, check=True
        ).stderr.splitlines()
        for _ in range(2)
    )
    assert first[0] == "False"
    assert [line.split()[0] for line in first[1:]] == ["Compiling"] * 2
    assert second == ["False"]
