"""The cell solver against mathematics and an independent code."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

import rve_mesh
from rve_contracts.composite import Composite
from rve_contracts.tables import LoadTable, write_table
from rve_fem import CellSolver
from rve_fem.linear import pardiso
from rve_mechanics.tensors import MANDEL, polar
from tests.comparison import relative_error

LOAD = np.array([[1.2, 0.15, -0.1], [0.05, 0.85, 0.2], [0.1, -0.05, 1.1]])
COARSE = {"kind": "random-fibres", "fraction": 0.26, "count": 2, "element_size": 0.2}


@pytest.fixture(scope="module")
def fibres(composite):
    return composite(COARSE)


@pytest.fixture(scope="module")
def solver(fibres):
    return CellSolver(fibres, "portable")


@pytest.fixture(scope="module")
def solved(solver):
    return solver.solve(LOAD)


def test_one_material_everywhere(composite, phases, backend):
    uniform = composite(COARSE, dict.fromkeys(phases, phases["matrix"]))
    loads, material = np.array([np.eye(3), LOAD]), uniform.materials["matrix"]
    path = CellSolver(uniform, backend).solve(loads)
    assert np.abs(path.fluctuation).max() < 1e-12 * max(uniform.cell.edges)
    assert relative_error(path.mean_stress, material.stress(loads)) < 1e-11
    assert relative_error(path.mean_tangent, material.tangent(loads)) < 1e-11


@pytest.mark.parametrize("normal", [1, 3])
def test_a_laminate(composite, backend, normal):
    layers = composite({"kind": "laminate", "fraction": 0.3, "normal": normal})
    soft, stiff = layers.materials.values()

    def stresses(jump):
        kink = np.outer(jump, np.eye(3)[normal - 1])
        return soft.stress(LOAD + 0.3 * kink), stiff.stress(LOAD - 0.7 * kink)

    jump = fsolve(lambda x: np.subtract(*stresses(x))[:, normal - 1], np.zeros(3), xtol=1e-12)
    expected = np.tensordot([0.7, 0.3], stresses(jump), axes=1)
    assert relative_error(CellSolver(layers, backend).solve(LOAD).mean_stress[0], expected) < 1e-9


def test_stress_tangent_and_sensitivities_are_derivatives(solver, solved):
    direction, h = np.random.default_rng(0).normal(size=(3, 3)), 1e-5
    near = solver.solve([LOAD + h * direction, LOAD - h * direction])
    assert (
        relative_error(-np.diff(near.energy) / (2 * h), np.vdot(solved.mean_stress[0], direction))
        < 1e-7
    )
    slope = -np.diff(near.mean_stress, axis=0) / (2 * h)
    assert relative_error(slope, np.tensordot(solved.mean_tangent[0], direction)) < 1e-5
    stretch = polar(LOAD)[0] @ MANDEL[4]
    near = solver.solve([LOAD + 1e-4 * stretch, LOAD - 1e-4 * stretch])
    assert (
        relative_error(-np.diff(near.fluctuation, axis=0) / 2e-4, solved.sensitivity[0, 4]) < 1e-5
    )


def test_hill_mandel_and_the_symmetries(fibres, solved):
    u, mean, A = solved.fluctuation[0], solved.mean_stress[0], solved.mean_tangent[0].reshape(9, 9)
    P = fibres.evaluate("stress", fibres.deformation(LOAD, u))
    virtual = fibres.deformation(LOAD.T, solved.sensitivity[0, 0])
    assert (
        relative_error(fibres.mean(np.einsum("mij,mij->m", P, virtual)), np.vdot(mean, LOAD.T))
        < 1e-8
    )
    assert relative_error(fibres.mean(P), mean) < 1e-11
    assert relative_error(mean @ LOAD.T, LOAD @ mean.T) < 1e-9
    assert relative_error(A, A.T) < 1e-9
    assert (
        np.abs(fibres.quadrature.node_volumes @ u).max()
        < 1e-12 * fibres.cell.volume * np.abs(u).max()
    )


def test_a_half_turn_in_one_step(solver, solved):
    Q = Rotation.from_rotvec([0, 0, np.pi]).as_matrix()
    assert relative_error(solver.solve(Q @ LOAD).mean_stress, Q @ solved.mean_stress) < 1e-9


def test_voigt_and_reuss_bound_the_stiffness(fibres, solver):
    def mandel(A):
        return np.einsum("aij,...ijkl,bkl->...ab", MANDEL, A, MANDEL)

    local = mandel(
        fibres.evaluate("tangent", np.tile(np.eye(3), (len(fibres.volume_fractions), 1, 1)))
    )
    C = mandel(solver.solve(np.eye(3)).mean_tangent[0])
    assert np.linalg.eigvalsh(fibres.mean(local) - C).min() > 0
    assert np.linalg.eigvalsh(C - np.linalg.inv(fibres.mean(np.linalg.inv(local)))).min() > 0


@pytest.mark.parametrize(("length", "modulus"), [(1e-6, 1e9), (1e6, 1), (1, 1e-9)])
def test_units_and_the_origin_change_nothing(
    fibres, solved, composite, phases, backend, length, modulus
):
    stiffer = composite(COARSE, {n: p | {"E": p["E"] * modulus} for n, p in phases.items()})
    mesh = replace(fibres.cell.mesh, nodes=(fibres.cell.mesh.nodes + 3) * length)
    scaled = Composite(rve_mesh.periodic_cell(mesh), stiffer.materials, stiffer.phase)
    path = CellSolver(scaled, backend).solve(LOAD)
    assert relative_error(path.mean_stress, solved.mean_stress * modulus) < 1e-9
    assert relative_error(path.mean_tangent, solved.mean_tangent * modulus) < 1e-9
    assert relative_error(path.fluctuation, solved.fluctuation * length) < 1e-8
    assert abs(path.iterations[0] - solved.iterations[0]) <= 1


def test_shifting_the_pattern_changes_nothing(composite):
    layers = composite({"kind": "laminate", "fraction": 0.5, "count": 2, "element_size": 0.125})
    x = layers.cell.mesh.nodes[layers.cell.mesh.elements].mean(axis=1)
    stresses = []
    for shift in (0, 0.375):
        square = (((x[:, :2] + shift) % 1) < [0.5, 0.25]).all(axis=1).astype(int)
        stresses.append(
            CellSolver(replace(layers, phase=square), "portable").solve(LOAD).mean_stress
        )
    assert relative_error(*stresses) < 1e-9


@pytest.mark.parametrize(
    ("kind", "fraction", "shear"),
    [
        ("hexagonal-fibres", 0.21, 0.504304),
        ("hexagonal-fibres", 0.30, 0.587742),
        ("square-fibres", 0.21, 1.415128),
        ("square-fibres", 0.30, 1.652036),
        ("square-fibres", 0.50, 2.415462),
    ],
)
def test_shear_along_the_fibres_is_that_of_perrins(composite, phases, kind, fraction, shear):
    if kind == "square-fibres":
        phases = {
            n: {"law": "neo-hooke", "mu": mu, "lambda": 1}
            for n, mu in zip(phases, (1, 10), strict=True)
        }
    cell = composite({"kind": kind, "fraction": fraction}, phases)
    path = CellSolver(cell, "portable").solve(np.eye(3) + 0.4 * np.outer([0, 0, 1], [1, 0, 0]))
    assert path.mean_stress[0, 2, 0] / 0.4 == pytest.approx(shear, rel=1e-3)


def test_without_mkl(fibres, solved, monkeypatch):
    monkeypatch.setattr(pardiso, "library", lambda: None)
    assert (
        relative_error(CellSolver(fibres, "portable").solve(LOAD).mean_tangent, solved.mean_tangent)
        < 1e-9
    )


@pytest.mark.parametrize(
    "name",
    [
        "fibres-small.msh", "fibres-large.msh", "third-party/matrix_fiber.mesh",
        "third-party/OneSphere.msh", "third-party/octet_1.msh", "third-party/sphere32.h5",
    ],
)  # fmt: skip
def test_reference_cells(composite, reference_cells, backend, name):
    if name.endswith((".h5", "large.msh")) and backend == "portable":
        pytest.skip("it is slow, and smaller cells cover this backend's elements")
    folder, cases = reference_cells
    case = cases[name]
    cell = {"file": str(folder / name), **{key: case[key] for key in ("order",) if key in case}}
    cell |= {"axes": "zyx"} if name.endswith(".h5") else {}
    solver = CellSolver(composite(cell, case["phases"]), backend)
    for number in {state["path"] for state in case["states"]}:
        states = [state for state in case["states"] if state["path"] == number]
        path = solver.solve(np.reshape([state["load"] for state in states], (-1, 3, 3)), ())
        for k, state in enumerate(states):
            assert relative_error(path.mean_stress[k].ravel(), state["mean_stress"]) < 1e-6
            assert relative_error(path.mean_tangent[k].ravel(), state["mean_tangent"]) < 1e-6


def test_the_command_keeps_the_tables_order_and_survives_a_failed_path(
    tmp_path, write_study, command, solved
):
    write_study(tmp_path / "s.toml", solver={"workers": 2})
    crushed = np.diag([1, 0.02, 1.0])
    table = LoadTable.of_paths([np.array([np.eye(3), crushed]), LOAD[None]])
    write_table(tmp_path / "l.csv", table.header, [[c[0], c[2], c[1]] for c in table.columns])
    command("rve-mesh build s.toml -o c.h5", tmp_path)
    result = command("rve-fem solve s.toml --cell c.h5 --loads l.csv -o s.h5", tmp_path, 3)
    assert "path 1 ends after 1 of its 2 states" in result.stderr
    with h5py.File(tmp_path / "s.h5") as file:
        assert file["converged"][()].tolist() == [True, True, False]
        assert relative_error(file["mean_tangent"][1], solved.mean_tangent[0]) < 1e-8
        assert np.isnan(file["mean_stress"][2]).all()
        assert file["P"].shape == file["F"].shape
    assert not list(tmp_path.glob(".*"))
