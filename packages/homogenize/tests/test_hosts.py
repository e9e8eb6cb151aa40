"""The model inside other programs."""

import ctypes
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

import homogenize
from homogenize.hosts.part import PartLaw
from homogenize.hosts.torch import Material
from rve_mechanics.tensors import VOIGT, polar
from tests.comparison import relative_error

RNG = np.random.default_rng(3)
TURN = Rotation.random(rng=1).as_matrix()
STATES = np.array(
    [
        np.eye(3), np.diag([1.1, 1.1, 0.85]), 1.02 * TURN, np.diag([1.05, 1.0501, 1.052]) @ TURN,
        np.diag([2.0, 0.8, 0.8]), *(TURN @ (np.eye(3) + RNG.uniform(-0.12, 0.12, (6, 3, 3)))),
    ]
)  # fmt: skip
STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]


@pytest.fixture
def model(default):
    return homogenize.load(default.out / "model.h5", outside="ignore")


@pytest.fixture(scope="module", params=["default", "rubber"])
def exported(request, runs):
    """A model whose law is one polynomial, and one whose law has a stiff part too."""
    return homogenize.load(runs(request.param).out / "model.h5", outside="ignore")


def pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


@pytest.fixture(scope="module")
def compiled(exported, command, tmp_path_factory):
    def build(target, compiler, standard, source):
        if not shutil.which(compiler):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"there is no {compiler}")
        folder = tmp_path_factory.mktemp(target)
        command(f"homogenize export {exported.path} --to {target} -o .", folder)
        subprocess.run(
            [compiler, standard, *STRICT, source, "-o", "l.so", "-lm"], cwd=folder, check=True
        )
        return ctypes.CDLL(str(folder / "l.so"))

    return build


def test_the_c_export_is_the_python_law(exported, compiled):
    evaluate = compiled("c", "cc", "-std=c99", "equino.c").equino_evaluate
    law = exported.hyperelastic()
    for F in STATES:
        results = np.empty(1), np.empty((3, 3)), np.empty((3, 3, 3, 3)), np.empty(1)
        code = evaluate(pointer(F), *map(pointer, results))
        expected = law.energy(F), *law.stress_and_tangent(F), law.reach(F)
        assert code == (law.reach(F) > 1)
        modulus = np.abs(expected[2]).max()  # W and P are zero at the identity
        for found, value, scale in zip(results, expected, [modulus] * 3 + [1], strict=True):
            assert relative_error(found, value, scale) < 1e-11
    for bad in (-np.eye(3), np.full((3, 3), np.nan)):
        assert evaluate(pointer(bad), None, None, None, None) == 2


@pytest.fixture(scope="module")
def umat(compiled):
    routine = compiled("umat", "gfortran", "-std=f2008", "umat.f").umat_

    def call(F, ntens=6, props=()):
        out = {
            "stress": np.zeros(ntens), "statev": np.zeros(2),
            "ddsdde": np.zeros((ntens, ntens), order="F"), "sse": np.zeros(1),
        }  # fmt: skip
        unused, pnewdt, state = np.zeros(80), np.ones(1), np.asfortranarray(F)
        sizes = [np.array([n], np.int32) for n in (3, ntens - 3, ntens, 2, len(props))]
        arguments = [
            *out.values(), *[unused] * 15, *sizes[:4], np.array([*props, 0.0]), sizes[4],
            unused, unused, pnewdt, unused, unused, state, *[unused] * 6,
        ]  # fmt: skip
        routine(*map(pointer, arguments), ctypes.c_size_t(80))
        return out | {"pnewdt": pnewdt[0]}

    return call


@pytest.mark.parametrize("ntens", [6, 4])
@pytest.mark.parametrize("props", [(), (1, 2, 0.5), (1, 0, 0), (0, 1, 1, 1, 1, 0)])
def test_the_umat_is_the_python_law_with_abaqus_conventions(exported, umat, ntens, props):
    axes = homogenize.orientation(props[:3] or (0, 0, 1), props[3:] or None)
    part, rows = PartLaw(exported, axes), tuple(np.transpose(VOIGT[:ntens]))

    def kirchhoff(F):
        return (part.stress(F[None, None])[0, 0] @ F.T)[rows]

    in_plane = np.eye(3) + RNG.uniform(-0.1, 0.1, (4, 3, 3)) * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    for F in STATES if ntens == 6 else in_plane:
        out, J, reach = umat(F, ntens, props), np.linalg.det(F), exported.reach(F @ axes)
        modulus = np.abs(out["ddsdde"]).max()
        assert relative_error(out["stress"], kirchhoff(F) / J, modulus) < 1e-11
        assert out["statev"] == pytest.approx([float(reach > 1), reach], rel=1e-10, abs=1e-10)
        assert relative_error(out["sse"], part.law.energy(F @ axes), modulus) < 1e-11
        assert out["pnewdt"] == 1
        for column, (k, l) in enumerate(VOIGT[:ntens]):
            dF = 0.5e-5 * (np.outer(*np.eye(3)[[k, l]]) + np.outer(*np.eye(3)[[l, k]])) @ F
            perturbed = (kirchhoff(F + dF) - kirchhoff(F - dF)) / (2e-5 * J)
            assert relative_error(out["ddsdde"][:, column], perturbed, modulus) < 2e-8


def test_the_umat_in_axes_that_turn_with_the_material(umat):
    R, U = polar(STATES[-1])
    turning, plain = umat(R.T @ STATES[-1] @ R, props=(0, 0, 0, 0, 0, 0, 1)), umat(U)
    assert relative_error(turning["stress"], plain["stress"]) < 1e-11
    assert relative_error(turning["ddsdde"], plain["ddsdde"]) < 1e-11


@pytest.mark.parametrize("F", [-np.eye(3), np.full((3, 3), np.nan)])
def test_the_umat_asks_for_a_smaller_step(umat, F):
    out = umat(F)
    assert out["pnewdt"] < 1
    assert np.isfinite(out["stress"]).all()


def test_the_torch_module_has_the_right_derivatives(model):
    F = torch.tensor(STATES[[0, 1, 6]], requires_grad=True)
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
def test_the_examples_converge_quadratically_and_draw(default, name, tmp_path, request):
    if "dolfinx" in name:
        request.getfixturevalue("dolfinx")
    line = f"-m homogenize.examples.{name} {default.out}/model.h5 {tmp_path}/a.png".split()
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
