import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rve_contracts import InputError
from rve_contracts.material import Material

LAWS = [Material("neo-hooke", {"E": 1.0, "nu": 0.4})]


def states(seed):
    return np.eye(3) + np.random.default_rng(seed).uniform(-0.25, 0.25, (4, 3, 3))


def differences(function, F, h=1e-6):
    steps = h * np.eye(9).reshape(9, 3, 3)
    slopes = np.stack([function(F + d) - function(F - d) for d in steps], axis=-1) / (2 * h)
    return slopes.reshape(*slopes.shape[:-1], 3, 3)


@pytest.mark.parametrize("material", LAWS, ids=lambda material: material.law)
@given(st.integers(0, 9999))
def test_stress_and_tangent_derive_from_an_objective_energy(material, seed):
    F, dF, Q = states(seed), states(seed + 1), Rotation.random(rng=seed).as_matrix()
    P, A = material.stress(F), material.tangent(F)
    scale = np.abs(A).max()
    assert np.allclose(P, differences(material.energy, F), atol=1e-8 * scale)
    assert np.allclose(A, differences(material.stress, F), atol=1e-7 * scale)
    assert np.allclose(material.change(F, dF), np.einsum("nijkl,nkl->nij", A, dF))
    assert np.allclose(material.stress(Q @ F), Q @ P)
    assert abs(material.energy(np.eye(3))) < 1e-14 * scale


@pytest.mark.parametrize(
    "constants", [{"E": 2.6, "nu": 0.3}, {"mu": 1, "lambda": 1.5}, {"shear": 1, "bulk": 13 / 6}]
)
def test_neo_hooke_in_closed_form(constants):
    F = states(0)
    J, G = np.linalg.det(F)[:, None, None], np.linalg.inv(F).mT
    expected = F - G + 0.75 * (J**2 - 1) * G
    assert np.allclose(Material("neo-hooke", constants).stress(F), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("constants", "words"),
    [
        ({"E": 1, "nu": 0.5}, "nu is 0.5; it must be below 0.5"),
        ({"E": -1, "nu": 0.3}, "E is -1; it must be above 0"),
        ({"E": float("nan"), "nu": 0.3}, "finite"),
        ({"E": True, "nu": 0.3}, "not true or false"),
        ({"E": 1}, "give E and nu"),
        ({"E": 1, "nu": 0.3, "bulk": 2}, "give E and nu"),
        ({"mu": 1, "lambda": -1}, "bulk modulus"),
        ({"E": 1, "nuu": 0.3}, "Did you mean 'nu'"),
    ],
)
def test_bad_constants(constants, words):
    with pytest.raises(InputError, match=words):
        Material("neo-hooke", constants)
