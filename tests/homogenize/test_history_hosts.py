"""A model with history in its hosts: compiled exports, FElupe, DOLFINx and CalculiX."""

import ctypes
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import felupe
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import homogenize
from equino.history.step_trials import draw_steps
from homogenize.examples import felupe_notch
from homogenize.hosts.felupe import Material
from homogenize.hosts.part import PartLaw
from rve_contracts import InputError
from rve_contracts.solved import read_solved
from rve_fem import CellSolver
from rve_mechanics.stresses import cauchy
from rve_mechanics.tensors import VOIGT, polar, stretch_of
from tests.abaqus import call_umat, increments, integers, pointers
from tests.comparison import relative_error
from tests.compiled import copy_calculix_export, library
from tests.programs import program

ROWS, EXPLICIT = tuple(np.transpose(VOIGT)), ([0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0])
PROPS = (1.0, 2.0, 0.5)
AXES = homogenize.orientation(PROPS)
CRUSHED = np.diag([300.0, 0.01, 0.02])


@pytest.fixture(scope="module", params=["plastic", "viscous"])
def case(request, runs, command, tmp_path_factory):
    """A model, a path in the axes of a part, Python's steps along it, and a compiler."""
    out, folder = runs(request.param).out, tmp_path_factory.mktemp("export")
    model, test = homogenize.load(out / "model.h5", "ignore"), read_solved(out / "test.h5")
    path, part = test.history(test.reached()[0]), PartLaw(model, AXES)
    F, state, steps = AXES @ path.F @ AXES.T, model.initial_state((1, 1)), []
    for load, dt in zip(F, path.dt, strict=True):
        steps.append(part.step(load[None, None], state, dt))
        state = steps[-1][2]
    P, A, states = (np.array(each)[:, 0, 0] for each in zip(*steps, strict=True))
    (folder / "vaba_param.inc").write_text("      IMPLICIT REAL(8) (A-H, O-Z)\n")

    def build(target, source):
        command(f"homogenize export {model.path} --to {target} -o .", folder)
        return library(folder / source, "-O1")

    return SimpleNamespace(
        model=model, path=path, F=F, P=P, A=A, states=states, build=build, part=part
    )


@pytest.fixture(scope="module")
def c_step(case):
    return case.build("c", "equino.c").equino_step


def test_c_takes_pythons_steps(case, c_step):
    step, model = c_step, case.model
    state, out = model.initial_state(), (np.empty(1), np.empty((3, 3)), np.empty((3, 3, 3, 3)))

    def call(F, dt):
        return step(*pointers(F, state), ctypes.c_double(dt), *pointers(*out, state, reach))

    reach = np.empty(1)
    for F, dt in zip(case.path.F, case.path.dt, strict=True):
        P, A, new = model.step(F, state, dt)
        assert call(F, dt) == (model.reach(F) > 1)
        expected = P, A, new, model.energy(F, new), model.reach(F)
        for found, value in zip((*out[1:], state, out[0], reach), expected, strict=True):
            assert relative_error(found, value) < 1e-7
    kept = state.copy()
    assert [call(-np.eye(3), 1), call(np.eye(3), -1), call(CRUSHED, 1)] == [2, 2, 3]
    assert np.array_equal(state, kept)


@pytest.fixture(scope="module")
def umat(case):
    routine = case.build("umat", "umat.f").umat_

    return partial(call_umat, routine, props=PROPS)


def test_the_umat_carries_the_state_and_asks_for_a_smaller_step(case, umat):
    statev = np.zeros(3 + case.model.state_size)
    for F, dt, P, A, state in zip(case.F, case.path.dt, case.P, case.A, case.states, strict=True):
        out = umat(F, statev, dt)
        statev, dF = out.statev, (np.outer(*np.eye(3)[:2]) + np.outer(*np.eye(3)[[1, 0]])) @ F / 2
        rate = (np.tensordot(A, dF, 2) @ F.T + P @ dF.T) / np.linalg.det(F)
        assert relative_error(out.stress, cauchy(F, P)[ROWS]) < 1e-7 and out.pnewdt == 1
        assert relative_error(out.ddsdde[:, 3], rate[ROWS]) < 1e-6
        assert relative_error(statev[3:], state) < 1e-6
    failed = umat(CRUSHED, statev, 1.0)
    assert failed.pnewdt < 1 and np.array_equal(failed.statev, statev)


def test_c_and_fortran_converge_on_steps_of_every_size(case, c_step, umat):
    model, trials = case.model, draw_steps(case.model, [case.path], 150)
    small = np.eye(3) + np.multiply.outer(np.logspace(-12, -3, 10), np.diag([0, 0, 1]))
    steps = [*zip(stretch_of(trials.end), trials.state, trials.dt, strict=True)]
    for F, state, dt in steps + [(F, model.initial_state(), 1.0) for F in small]:
        (P, A, new), found = model.step(F, state, dt), np.empty((3, 3))
        given = *pointers(F, state), ctypes.c_double(dt), None, *pointers(found), None, None, None
        assert c_step(*given) == 0
        out = umat(F, np.append(np.zeros(3), state), dt, props=(0.0, 0, 0))
        scale = new[model.reduced.layout.peak] + 1e-7 * np.abs(A).max()
        assert relative_error(found, P, scale) < 1e-7 and out.pnewdt == 1
        assert relative_error(out.stress, cauchy(F, P)[ROWS], scale) < 1e-7


def test_c_and_fortran_give_exactly_no_stress_at_rest(case, c_step, umat):
    F, state, P = np.eye(3), case.model.initial_state(), np.ones((3, 3))
    given = *pointers(F, state), ctypes.c_double(1), None, *pointers(P), None
    assert c_step(*given, *pointers(state), None) == 0 and not P.any() and not state.any()
    out = umat(F, np.append(np.zeros(3), state), 1.0)
    assert not out.stress.any() and not out.statev[3:].any()


def test_the_umat_with_an_orientation_has_the_history_of_one_without(case, umat):
    path = Rotation.from_rotvec(np.outer(range(len(case.F)), [0.1, 0.2, 0.1])).as_matrix() @ case.F
    statev, turning = np.zeros(12 + case.model.state_size), increments(path, "oriented")
    for k, (R, G, others) in enumerate(turning):
        out = umat(G, statev, case.path.dt[k], **others)
        statev, back = out.statev, R.T @ path[k] @ np.linalg.inv(case.F[k])
        assert relative_error(out.stress, cauchy(back @ case.F[k], back @ case.P[k])[ROWS]) < 1e-6
        assert relative_error(statev[3:-9], case.states[k]) < 1e-6
    energy = case.model.energy(case.path.F[-1], case.states[-1])
    assert out.sse[0] * np.linalg.det(G) == pytest.approx(energy, rel=1e-6)


def test_threads_share_nothing_in_the_umat(case, umat):
    statev = np.pad(case.states[:-1], ((0, 0), (3, 0)))
    given = [np.concatenate([values] * 4) for values in (case.F[1:], statev, case.path.dt[1:])]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(umat, *given))
    for found, alone in zip(together, map(umat, *given), strict=True):
        assert np.array_equal(found.stress, alone.stress)
        assert np.array_equal(found.statev, alone.statev)


def test_the_umat_in_plane_stress_converges_on_small_steps(case, umat):
    F, virgin = np.eye(3) + np.diag([0.03, 0, 0]), np.zeros(3 + case.model.state_size)
    change = np.array([[1, 0.5, 0], [0, -0.3, 0], [0, 0, 0]])
    for start, statev in ((np.eye(3), virgin), (F, umat(F, virgin, 1.0, ntens=3).statev)):
        for size in np.outer([1, -1], np.logspace(-12, -3, 10)).ravel():
            assert umat(start + size * change, statev, 0.0, ntens=3).pnewdt == 1


def thin_test(model, amount=0.03):
    """Plane stress across the fibres, by the other route: mixed control in Python."""
    given, programme = (
        {"F11": 1 + amount, "F22": 1.0, "F12": amount},
        homogenize.Programme(cycles=1, steps=3, substeps=1),
    )
    return homogenize.experiment(model, given, programme)


def test_the_umat_in_plane_stress(case, umat):
    test, statev = thin_test(case.model), np.zeros(3 + case.model.state_size)
    for F, sigma in zip(test.F[1:], test.cauchy[1:], strict=True):
        out = umat(F, statev, 1 / 3, ntens=3, props=(0.0, 0, 0))
        statev = out.statev
        assert relative_error(out.stress, sigma[[0, 1, 0], [0, 1, 1]], test.cauchy.max()) < 1e-6
        assert statev[2] == pytest.approx(F[2, 2], rel=1e-8)


def test_the_vumat_carries_the_state(case):
    routine, size = (
        case.build("vumat", "vumat.f").vumat_,
        case.model.state_size,
    )

    def call(U, old, dt, total=1.0, props=PROPS, width=6):
        stress, new, zero = np.zeros(width), np.zeros(3 + size), np.zeros(80)
        arguments = [
            *integers(1, 3, width - 3, 3 + size, 0, len(props), 0),
            *np.array([[total], [total], [dt]]),
            zero, zero, zero, np.array(props), np.ones(1), np.zeros(6), *[zero] * 6, old,
            *[zero] * 3, U[EXPLICIT], zero, zero, stress, new, np.zeros(1), np.zeros(1),
        ]  # fmt: skip
        routine(*pointers(*arguments), ctypes.c_size_t(80))
        return stress, new

    stress, state = call(case.F[0], np.zeros(3 + size), 1.0, total=0.0)  # for the wave speed
    assert stress.any() and not state[2:].any()
    for F, dt, P in zip(case.F, case.path.dt, case.P, strict=True):
        stress, state = call(F, state, dt)
        assert relative_error(stress, cauchy(F, P)[EXPLICIT]) < 1e-7
    test, state = thin_test(case.model), np.zeros(3 + size)
    for R, U, sigma in zip(*polar(test.F[1:]), test.cauchy[1:], strict=True):
        stress, state = call(U, state, 1 / 3, props=(0.0,) * 7 + (1.0,), width=4)
        assert relative_error(stress, (R.T @ sigma @ R)[EXPLICIT][:4], test.cauchy.max()) < 1e-3


def test_felupe_keeps_the_state_and_takes_each_steps_time(case):
    mesh = felupe.Cube()
    field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(mesh), dim=3)])
    material, held = Material(case.model, AXES), felupe.Boundary(field[0], mask=np.ones(8, bool))
    solid, moves = felupe.SolidBody(material, field), mesh.points @ (case.F - np.eye(3)).mT
    step = felupe.Step([solid], {held: moves, material: case.path.dt}, {"all": held})
    felupe.Job([step]).evaluate(verbose=0)
    assert relative_error(solid.results.stress[0][..., 0, 0], case.P[-1]) < 1e-6
    assert relative_error(solid.results.statevars[:, 0, 0], case.states[-1]) < 1e-6


def test_an_incompressible_part_on_felupes_mixed_elements(runs):
    model = homogenize.load(runs("viscous").out / "model.h5")
    field = felupe.FieldsMixed(felupe.RegionHexahedron(felupe.Cube()), n=3)
    solid = felupe.SolidBody(felupe.ThreeFieldVariation(Material(model, dt=0.25)), field)
    bounds = felupe.dof.uniaxial(field, return_loadcase=False)
    felupe.Job([felupe.Step([solid], {bounds["move"]: [0.02, 0.04]}, bounds)]).evaluate(verbose=0)
    F = solid.results.kinematics[0].mean(axis=(2, 3))
    programme = homogenize.Programme(ramp=0.5, steps=2, substeps=1)
    test = homogenize.experiment(model, {"F11": 1.04}, programme)
    assert relative_error(solid.results.stress[0][0, 0].mean(), test.P[-1, 0, 0]) < 0.01
    assert relative_error(F.diagonal(), test.F[-1].diagonal()) < 1e-3
    with pytest.raises(InputError, match="needs dt"):
        Material(model).gradient([np.eye(3)[..., None, None], np.zeros((model.state_size, 1, 1))])


def test_dolfinx_keeps_only_committed_steps(case, dolfinx):
    from homogenize.hosts.dolfinx import Material, fem  # isort: skip
    from dolfinx.mesh import create_unit_cube
    from mpi4py import MPI

    u = fem.Function(fem.functionspace(create_unit_cube(MPI.COMM_SELF, 1, 1, 1), ("P", 1, (3,))))
    material = Material(case.model, u, 1, AXES, dt=0.0)
    for F, material.dt in zip(case.F[:7], case.path.dt, strict=False):
        for trial in (case.F[-1], F):
            u.interpolate(lambda x, trial=trial: (trial - np.eye(3)) @ x)
            material.update()
        material.commit()
    assert relative_error(material.P.x.array[:9], case.P[6].ravel()) < 1e-6


def test_torch_is_refused(case):
    from homogenize.hosts.torch import Material

    with pytest.raises(InputError, match="history"):
        Material(case.model)


@pytest.fixture(scope="module")
def notch(runs):
    model, mesh = homogenize.load(runs("plastic").out / "model.h5"), felupe_notch.specimen(5, 3)
    moves = 0.036 * np.array([1, 2, 3, 4, 3, 1.5]) / 4
    return model, mesh, moves, felupe_notch.solve(mesh, model, moves)


def test_newton_converges_quadratically_on_the_notched_specimen(notch):
    model, _, _, found = notch
    assert (
        model.fields(
            found.F[-1][found.most_loaded], found.state[-1][found.most_loaded]
        ).plastic_strain.max()
        > 0.05
    )
    for residuals in found.residuals:
        assert len(residuals) <= 8
        assert residuals[-1] < max(100 * residuals[-2] ** 2, 1e-12)


def test_finite_elements_confirm_its_most_loaded_point(notch, runs):
    found = notch[3]
    F, P = (x[:, *found.most_loaded] for x in (found.F, found.P))
    solver = CellSolver(read_solved(runs("plastic").out / "test.h5").composite)
    assert relative_error(P, solver.solve(F).mean_stress) < 0.02


def test_calculix_agrees_with_felupe_on_it(notch, runs, command, tmp_path):
    model, mesh, moves, found = notch
    copy_calculix_export(runs("plastic"), command, tmp_path)
    (tmp_path / "notch.inp").write_text(felupe_notch.calculix_deck(mesh, model, moves))
    line, path = [program("ccx", built=True), "notch"], {"LD_LIBRARY_PATH": "."}
    subprocess.run(line, cwd=tmp_path, env=os.environ | path, capture_output=True, check=True)
    parts = re.split(r"(?m)^ ([a-z]+) .*\n", (tmp_path / "notch.dat").read_text())[1:]
    tables = [np.array(re.findall(r"\S+E[-+]\d+", text), float) for text in parts[1::2]]
    u, forces, stress = (
        np.reshape(tables[k::3], (len(moves), -1, 6 if k == 2 else 3)) for k in range(3)
    )
    assert relative_error(u, found.displacement) < 1e-5
    assert relative_error(forces[:, mesh.x == 2, 0].sum(axis=1), found.force) < 1e-5
    ours = cauchy(found.F, found.P)[..., *ROWS].mean(axis=2)
    assert relative_error(stress.reshape(len(moves), -1, 8, 6).mean(axis=2), ours) < 1e-5
    assert (
        max(int(row.split()[3]) for row in (tmp_path / "notch.sta").read_text().splitlines()[2:])
        <= 8
    )
