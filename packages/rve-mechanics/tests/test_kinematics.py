"""Tensors, measures of strain, and the elements' shape functions and integration rules."""

import numpy as np
import pytest

from rve_mechanics import tensors
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from tests.comparison import relative_error

F = np.eye(3) + np.random.default_rng(0).uniform(-0.3, 0.3, (5, 3, 3))
VOLUMES = {"triangle": 1 / 2, "prism": 1 / 2, "tetrahedron": 1 / 6, "pyramid": 1 / 3}


def test_the_stretch_follows_from_each_strain():
    R, U = tensors.polar(F)
    assert relative_error(R @ U, F) < 1e-13
    assert relative_error(tensors.stretch_of(tensors.log_strain(F)), U) < 1e-13
    for axial in (False, True):
        assert relative_error(stretch_of_straight(straight_strain(F, axial), axial), U) < 1e-12


def test_the_cofactor_and_its_derivative():
    entries, step = F.reshape(-1, 9).T, np.arange(9.0)[:, None]
    expected = np.linalg.det(F)[:, None, None] * np.linalg.inv(F).mT
    assert relative_error(np.transpose(tensors.cofactor(entries)), expected.reshape(-1, 9)) < 1e-13
    # The cofactor is quadratic, so a central difference of any length is exact.
    change = np.subtract(tensors.cofactor(entries + step), tensors.cofactor(entries - step)) / 2
    assert relative_error(tensors.volume_curvature(entries.T) @ step[:, 0], change.T) < 1e-13


def test_the_least_acoustic_eigenvalue_of_an_isotropic_solid_is_its_shear_modulus():
    stiffness = 2 * 0.7 * np.eye(6) + 3 * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    A = np.einsum("aij,ab,bkl->ijkl", tensors.MANDEL, stiffness, tensors.MANDEL)
    assert least_acoustic_eigenvalue(A) == pytest.approx(0.7, rel=1e-12)


@pytest.mark.parametrize("element", ELEMENTS.values(), ids=ELEMENTS)
def test_an_element_interpolates_and_passes_the_patch_test(element):
    count, d = element.nodes.shape
    assert relative_error(element.values(element.nodes), np.eye(count)) < 1e-12
    nodes = np.pad(element.nodes @ F[0, :d, :d].T, ((0, 0), (0, 3 - d)))
    volume = VOLUMES.get(element.shape, 1) * np.linalg.det(F[0, :d, :d])
    for order, sign in ((range(count), 1), (element.mirror, -1)):
        points = Quadrature(Mesh(nodes, np.array([order]), np.array([1]), kinds=element.name))
        assert points.weights.sum() == pytest.approx(sign * volume, rel=1e-12)
        assert relative_error(points.gradient(nodes @ F[1].T)[..., :d], F[1, :, :d]) < 1e-12
