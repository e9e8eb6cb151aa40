"""The exported sources, compiled, against Python."""

import ctypes
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import root
from scipy.spatial.transform import Rotation

import homogenize
from homogenize.hosts.part import PartLaw
from rve_mechanics.tensors import VOIGT, polar
from rve_reduced.region import UNBOUNDED_REGION
from tests.abaqus import call_umat, increments
from tests.comparison import relative_error
from tests.compiled import library
from tests.programs import program

ROOT = Path(__file__).parents[3]
RNG = np.random.default_rng(3)
TURN = Rotation.random(rng=1).as_matrix()
STATES = np.array(
    [
        np.eye(3), np.diag([1.1, 1.1, 0.85]), 1.02 * TURN, np.diag([1.05, 1.0501, 1.052]) @ TURN,
        np.diag([2.0, 0.8, 0.8]), *(TURN @ (np.eye(3) + RNG.uniform(-0.12, 0.12, (6, 3, 3)))),
        0.5 * np.eye(3), 1.7 * TURN, np.diag([0.4, 3, 0.9]) @ TURN, np.diag([1.5, 1.5, 1 / 2.25]),
    ]
)  # fmt: skip
INVALID = [np.diag([stretch, 1.0, 1]) for stretch in (-1, 0, 1e-12, 1e200, np.inf, np.nan)]
IN_PLANE = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])


@pytest.fixture(scope="module", params=["elastic", "rubber"])
def exported(request, stored, tmp_path_factory):
    """A model whose law is one polynomial, and one whose law has a stiff part and kinks."""
    path = shutil.copy(stored / request.param / "model.h5", tmp_path_factory.mktemp("model"))
    cones = np.random.default_rng(1).normal(size=(3, 8, 7)) * np.array([9, *[1] * 7])[:, None]
    file = homogenize.load(path).stored
    kinking = None if file.region.axial is None else np.array([-700.0, 900])
    file.set_cuts(replace(UNBOUNDED_REGION, kinking=kinking, cones=cones))
    return homogenize.load(path, outside="ignore")


def pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


@pytest.fixture(scope="module")
def compiled(exported, command, tmp_path_factory):
    def build(target, source, *flags):
        folder = tmp_path_factory.mktemp(target)
        command(f"homogenize export {exported.path} --to {target} -o .", folder)
        return library(folder / source, "-O2", *flags)

    return build


def test_the_c_export_is_the_python_law(exported, compiled):
    evaluate = compiled("c", "equino.c").equino_evaluate
    law = exported.hyperelastic()
    for F in STATES:
        results = np.empty(1), np.empty((3, 3)), np.empty((3, 3, 3, 3)), np.empty(1)
        code = evaluate(pointer(F), *map(pointer, results))
        expected = law.energy(F), *law.stress_and_tangent(F), law.reach(F)
        assert code == (law.reach(F) > 1)
        modulus = np.abs(expected[2]).max()  # W and P are zero at the identity
        for found, value, scale in zip(results, expected, [modulus] * 3 + [1], strict=True):
            assert relative_error(found, value, scale) < 1e-11
    rest, P = np.eye(3), np.ones((3, 3))
    assert evaluate(pointer(rest), None, pointer(P), None, None) == 0 and not P.any()
    for bad in INVALID:
        assert evaluate(pointer(bad), None, None, None, None) == 2


@pytest.fixture(scope="module")
def umat(compiled):
    routine = compiled("umat", "umat.f").umat_

    def call(F, ntens=6, props=(), statev=(0.0, 0, 0), **others):
        return vars(call_umat(routine, F, np.array(statev), 1.0, ntens, props, **others))

    return call


@pytest.mark.parametrize("ntens", [6, 4])
@pytest.mark.parametrize("props", [(), (1, 2, 0.5), (1, 0, 0), (0, 1, 1, 1, 1, 0)])
def test_the_umat_is_the_python_law_with_abaqus_conventions(exported, umat, ntens, props):
    axes = homogenize.orientation(props[:3] or (0, 0, 1), props[3:] or None)
    part, rows = PartLaw(exported, axes), tuple(np.transpose(VOIGT[:ntens]))

    def kirchhoff(F):
        return (part.stress(F[None, None])[0, 0] @ F.T)[rows]

    in_plane = np.eye(3) + RNG.uniform(-0.1, 0.1, (4, 3, 3)) * IN_PLANE
    for F in STATES if ntens == 6 else in_plane:
        out, J, reach = umat(F, ntens, props), np.linalg.det(F), exported.reach(F @ axes)
        modulus = np.abs(out["ddsdde"]).max()
        assert relative_error(out["stress"], kirchhoff(F) / J, modulus) < 1e-11
        assert out["statev"][:2] == pytest.approx([float(reach > 1), reach], rel=1e-10, abs=1e-10)
        assert relative_error(out["sse"], part.law.energy(F @ axes) / J, modulus) < 1e-11
        assert out["pnewdt"] == 1
        for column, (k, l) in enumerate(VOIGT[:ntens]):
            dF = 0.5e-6 * (np.outer(*np.eye(3)[[k, l]]) + np.outer(*np.eye(3)[[l, k]])) @ F
            perturbed = (kirchhoff(F + dF) - kirchhoff(F - dF)) / (2e-6 * J)
            assert relative_error(out["ddsdde"][:, column], perturbed, modulus) < 2e-8


@pytest.mark.parametrize("F", INVALID)
@pytest.mark.parametrize("drot", [np.eye(3), TURN])
def test_the_umat_asks_for_a_smaller_step(umat, F, drot):
    out = umat(F, drot=drot)
    assert out["pnewdt"] < 1
    assert np.isfinite(out["stress"]).all()


def test_at_rest_the_umat_has_exactly_no_stress_and_serves_a_frequency_step(umat):
    out = umat(np.eye(3), props=(1, 2, 0.5), drot=np.eye(3), jstep=(1, 41, 0, 1))
    assert not out["stress"].any() and np.linalg.eigvalsh(out["ddsdde"]).min() > 0


def plane_stress(part, F):
    """F with the third column for which P has none, by SciPy."""

    def filled(column):
        return np.column_stack([F[:, :2], column])

    def traction(column):
        return part.stress(filled(column)[None, None])[0, 0, :, 2]

    return filled(root(traction, [0, 0, 1 / np.linalg.det(F[:2, :2])], tol=1e-14).x)


@pytest.mark.parametrize("props", [(), (1, 0, 0), (1, 2, 0.5)])
def test_the_umat_in_plane_stress(exported, umat, props):
    part = PartLaw(exported, homogenize.orientation(props or (0, 0, 1)))
    rows, F = ([0, 1, 0], [0, 1, 1]), np.array([[1.004, 0.05, 0], [-0.05, 1.01, 0], [0, 0, 1]])

    def kirchhoff(F):
        F = plane_stress(part, F)
        return (part.stress(F[None, None])[0, 0] @ F.T)[rows]

    out, whole = umat(F * [1, 1, 0.7], 3, props), plane_stress(part, F)  # F33 is not to be trusted
    J = np.linalg.det(whole)
    assert relative_error(out["stress"], kirchhoff(F) / J) < 1e-8
    assert out["statev"][2] == pytest.approx(whole[2, 2], rel=1e-10)
    for column, (k, l) in enumerate(zip(*rows, strict=True)):
        dF = 0.5e-5 * (np.outer(*np.eye(3)[[k, l]]) + np.outer(*np.eye(3)[[l, k]])) @ F
        near, far = (kirchhoff(F + t * dF) - kirchhoff(F - t * dF) for t in (1, 2))
        perturbed = (8 * near - far) / (12e-5 * J)  # a difference of the fourth order
        assert relative_error(out["ddsdde"][:, column], perturbed, out["ddsdde"].max()) < 1e-6


def test_the_umat_recovers_the_axes_of_real_abaqus(umat):
    """DFGRD1 is what Abaqus 2017 printed for a CPS4 element with an *ORIENTATION.

    The source is worked example 1 of LallyLabTCD/localBasisAbaqus, with large deformation.
    """
    printed = [
        (0.9641, 0.1333, -0.078866, 1.048), (0.9189, 0.2484, -0.1759, 1.105),
        (0.8468, 0.3856, -0.3569, 1.196), (0.7602, 0.5248, -0.6949, 1.310),
        (0.7223, 0.6560, -1.280, 1.388), (0.7304, 0.6853, -1.436, 1.391),
    ]  # fmt: skip
    end = block_diag(np.array([[1, 2], [-1, 2]]) / 2**0.5, 1)
    path = np.eye(3) + np.multiply.outer([0.1, 0.2, 0.35, 0.575, 0.9125, 1], end - np.eye(3))
    statev, start = np.zeros(12), np.eye(3)
    for F, (R, G, _), row in zip(path, increments(path, "oriented"), printed, strict=True):
        real = block_diag(np.reshape(row, (2, 2)), 1)
        assert np.abs(G - real).max() < 5e-4  # the stand-in gives all the printed digits
        statev, start = umat(real, 4, (), statev, start=start, drot=np.eye(3))["statev"], real
        assert np.abs(np.eye(3) + statev[3:].reshape(3, 3).T - R.T @ F).max() < 1e-3
    assert np.abs(polar(end)[1] - R.T @ end).max() > 0.02


SHEAR, SQUEEZE = np.outer([1, 0, 0], [0, 1, 0]), np.diag([0.1, -0.1, 0])
CYCLE = np.eye(3) + np.array([0.3 * SHEAR, 0.3 * SHEAR + SQUEEZE, SQUEEZE, 0 * SHEAR])
PATHS = {
    "one shear": CYCLE[:1],
    "a shear in parts": np.eye(3) + np.multiply.outer(np.arange(1, 7) / 20, SHEAR),
    "cycles": np.tile(CYCLE, (10, 1, 1)),
    "tumbling": Rotation.from_rotvec(np.outer(np.arange(1, 21), [0.1, 0.2, 0.3])).as_matrix()
    @ (np.eye(3) + np.random.default_rng(0).uniform(-0.1, 0.1, (20, 3, 3))),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("section", "depvar"), [("oriented", 12), ("plain", 12), ("plain", 2)])
@pytest.mark.parametrize("seventh", [0, 1])
def test_the_umat_finds_by_itself_how_its_axes_turn(exported, umat, path, section, depvar, seventh):
    part, statev = PartLaw(exported, homogenize.orientation((1, 2, 0.5))), np.zeros(depvar)
    true = cauchy(part, PATHS[path])
    for sigma, (R, G, others) in zip(true, increments(PATHS[path], section), strict=True):
        out = umat(G, 6, (1, 2, 0.5, 0, 0, 0, seventh), statev, **others)
        expected, statev = (R.T @ sigma @ R)[*np.transpose(VOIGT)], out["statev"]
        assert relative_error(out["stress"], expected, np.abs(true).max()) < 1e-9


@pytest.mark.parametrize(("section", "depvar"), [("oriented", 12), ("shell", 12), ("shell", 3)])
def test_the_umat_tells_a_shell_from_a_solid_in_plane_stress(umat, section, depvar):
    path, statev = np.eye(3) + (PATHS["cycles"][:7] - np.eye(3)) / 3, np.zeros(depvar)
    for F, (R, G, others) in zip(path, increments(path, section), strict=True):
        out, true = umat(G, 3, (1, 2, 0), statev, **others), umat(R.T @ F, 3, (1, 2, 0))
        scale, statev = np.abs(true["ddsdde"]).max(), out["statev"]
        assert relative_error(out["stress"], true["stress"], scale) < 1e-10
        assert relative_error(out["ddsdde"], true["ddsdde"]) < 1e-8


def test_the_umat_stops_a_job_that_is_set_up_wrongly(stored, command, tmp_path, capfd):
    command(f"homogenize export {stored}/elastic/model.h5 --to umat -o .", tmp_path)
    line = [program("gfortran"), "-shared", "-fPIC", "umat.f", "-o", "l.so"]
    subprocess.run(line, cwd=tmp_path, check=True)
    for words, arguments in {
        "needs NLGEOM=YES": "np.eye(3), np.zeros(12), drot=np.eye(3), jstep=(1, 1, 0, 0)",
        "needs *DEPVAR 12": "np.eye(3) + np.eye(3, k=1) / 1e5, np.zeros(11), drot=np.eye(3)",
    }.items():
        script = f"from tests.abaqus import *; call_umat(ctypes.CDLL('{tmp_path}/l.so').umat_, "
        ended = subprocess.run([sys.executable, "-c", f"{script}{arguments})"], cwd=ROOT)
        assert ended.returncode == 2 and words in capfd.readouterr().out


@pytest.mark.parametrize("intel", [False, True])
def test_the_umat_ends_the_analysis_by_xit(stored, command, tmp_path, intel):
    command(f"homogenize export {stored}/elastic/model.h5 --to umat -o .", tmp_path)
    source = (tmp_path / "umat.f").read_text()
    if intel:  # whose compiler obeys these lines
        source = re.sub(r"(?s)!DEC\$ IF DEFINED.*?!DEC\$ ENDIF\n", "", source)
        source += "      SUBROUTINE XIT\n      STOP 7\n      END\n"
    source += (
        "      DOUBLE PRECISION Q(3,3)\n      CALL EQCELL(SPREAD(1D0, 1, 6), 6, Q)\n      END\n"
    )
    (tmp_path / "all.f").write_text(source)
    subprocess.run([program("gfortran"), "all.f"], cwd=tmp_path, check=True)
    ended = subprocess.run([tmp_path / "a.out"], capture_output=True, text=True)
    assert ended.returncode == (7 if intel else 2)
    assert "are parallel" in ended.stdout


EXPLICIT = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]


@pytest.fixture(scope="module", params=[np.float64, np.float32])
def vumat(compiled, request, tmp_path_factory):
    real, folder = request.param, tmp_path_factory.mktemp("include")
    kind = np.dtype(real).itemsize
    (folder / "vaba_param.inc").write_text(f"      IMPLICIT REAL({kind}) (A-H, O-Z)\n")
    routine = compiled("vumat", "vumat.f", f"-I{folder}").vumat_

    def call(U, nshr=3, props=(), time=1.0, increment=0.0):
        n, width = len(U), 3 + nshr

        def block(values, columns=width):
            return np.array(np.broadcast_to(values, (n, columns)), real, order="F")

        out = {"stress": block(0), "state": block(0, 2), "energy": block(0, 1)}
        strain, zero = block(increment), block(0, 9)
        old, new = block(np.eye(3)[EXPLICIT][:width]), block(U[:, *EXPLICIT][:, :width])
        arguments = [
            *(np.array([k], np.int32) for k in (n, 3, nshr, 2, 0, len(props), 0)),
            *[np.array([time], real)] * 3, np.zeros(80), zero, zero, np.array([*props, 0], real),
            block(2.0, 1), strain, zero, zero, old, *[zero] * 7, new, zero, zero, *out.values(),
            block(0, 1),
        ]  # fmt: skip
        routine(*map(pointer, arguments), ctypes.c_size_t(80))
        return out | {"strain": strain, "U": U.astype(real).astype(float)}

    call.digits = 1e-11 if real is np.float64 else 3e-7
    return call


def cauchy(part, F):
    return part.stress(F[:, None])[:, 0] @ F.mT / np.linalg.det(F)[:, None, None]


@pytest.mark.parametrize("nshr", [3, 1])
def test_the_vumat_gives_the_corotational_stress(exported, vumat, nshr):
    axes = homogenize.orientation((1, 2, 0.5))
    U = polar(STATES if nshr == 3 else np.eye(3) + (STATES[5:8] - TURN) * IN_PLANE)[1]
    out = vumat(U, nshr, (1, 2, 0.5), increment=1e-3)
    expected = cauchy(PartLaw(exported, axes), out["U"])[:, *EXPLICIT][:, : 3 + nshr]
    for found, value in zip(out["stress"], expected, strict=True):
        assert relative_error(found, value, max(np.abs(value).max(), 1)) < 10 * vumat.digits
    assert out["state"][:, 1] == pytest.approx(exported.reach(out["U"] @ axes), rel=1e-6, abs=1e-9)
    work = 1e-3 * (expected @ [1, 1, 1, 2, 2, 2][: 3 + nshr]) / 2
    assert out["energy"][:, 0] == pytest.approx(work / 2.0, rel=1e-4, abs=1e-9)


def test_the_vumat_is_stiff_when_abaqus_seeks_the_wave_speed(exported, vumat):
    out = vumat(np.eye(3)[None], time=0.0, increment=[1e-5, 0, 0, 0, 0, 0])
    stiffness = exported.hyperelastic().stress_and_tangent(np.eye(3))[1]
    assert out["stress"][0, 0] == pytest.approx(1e-5 * stiffness[0, 0, 0, 0], rel=1e-3)


def test_the_vumat_in_plane_stress(exported, vumat):
    part = PartLaw(exported, homogenize.orientation((1, 0, 0)))
    U = np.array([[[1.004, 0.02, 0], [0.02, 1.03, 0], [0, 0, 1]]])
    out = vumat(U, 1, (1, 0, 0, 0, 0, 0, 0, 1))
    F = plane_stress(part, out["U"][0])
    assert relative_error(out["stress"], cauchy(part, F[None])[:, *EXPLICIT][:, :4]) < 1e-6
    assert out["strain"][0, 2] == pytest.approx(np.log(F[2, 2]), rel=1e-6)
