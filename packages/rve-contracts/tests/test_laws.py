import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rve_contracts import InputError
from rve_contracts.material import Material
from tests.comparison import relative_error

OWN_KEYS = {
    "neo-hooke": {},
    "mooney-rivlin": {"C01": 0.1},
    "yeoh": {"C20": -0.02, "C30": 0.01, "D2": 3},
    "gent": {"Jm": 8},
    "arruda-boyce": {"lambda_m": 2.5},
    "st-venant-kirchhoff": {},
    "transversely-isotropic": {"k1": 2, "k2": 0.5, "direction": [1, 2, 2]},
}
LAWS = [Material(law, {"E": 1.0, "nu": 0.4, **keys}) for law, keys in OWN_KEYS.items()]


def states(seed):
    return np.eye(3) + np.random.default_rng(seed).uniform(-0.25, 0.25, (4, 3, 3))


def differences(function, F, h=1e-6):
    steps = h * np.eye(9).reshape(9, 3, 3)
    quotients = np.stack([function(F + d) - function(F - d) for d in steps], axis=-1) / (2 * h)
    return quotients.reshape(*quotients.shape[:-1], 3, 3)


@pytest.mark.parametrize("material", LAWS, ids=lambda material: material.law)
@given(st.integers(0, 9999))
def test_stress_and_tangent_derive_from_an_objective_energy(material, seed):
    F, dF, Q = states(seed), states(seed + 1), Rotation.random(rng=seed).as_matrix()
    P, A = material.stress(F), material.tangent(F)
    scale = np.abs(A).max()
    assert relative_error(P, differences(material.energy, F)) < 1e-7
    assert relative_error(A, differences(material.stress, F)) < 1e-7
    assert (
        relative_error(material.stress_increment(F, dF), np.einsum("nijkl,nkl->nij", A, dF)) < 1e-11
    )
    assert relative_error(material.stress(Q @ F), Q @ P) < 1e-11
    assert abs(material.energy(np.eye(3))) < 1e-13 * scale


@pytest.mark.parametrize(
    "constants", [{"E": 2.6, "nu": 0.3}, {"mu": 1, "lambda": 1.5}, {"shear": 1, "bulk": 13 / 6}]
)
def test_neo_hooke_in_closed_form(constants):
    F = states(0)
    J, G = np.linalg.det(F)[:, None, None], np.linalg.inv(F).mT
    expected = F - G + 0.75 * (J**2 - 1) * G
    assert relative_error(Material("neo-hooke", constants).stress(F), expected) < 1e-11


@pytest.mark.parametrize(
    ("constants", "words"),
    [
        ({"E": 1, "nu": 0.51}, "nu is 0.51; it must be at most 0.5"),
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


@pytest.mark.parametrize("law", list(OWN_KEYS)[:-1])
@pytest.mark.parametrize(
    "pair", [{"E": 2.6, "nu": 0.3}, {"mu": 1, "lambda": 1.5}, {"shear": 1, "bulk": 13 / 6}]
)
def test_each_pair_of_constants_gives_those_moduli(law, pair):
    material = Material(law, pair | OWN_KEYS[law])
    assert material.stiffnesses == pytest.approx([2] * 5 + [6.5], rel=1e-11)
    assert material.poisson_ratio == pytest.approx(0.3, rel=1e-11)


@pytest.mark.parametrize(
    ("law", "constants", "name", "theirs"),
    [
        (
            "mooney-rivlin",
            {"C10": 0.4, "C01": 0.1, "D1": 0.5},
            "mooney_rivlin",
            {"C10": 0.4, "C01": 0.1},
        ),
        (
            "yeoh",
            {"C10": 0.5, "C20": -0.1, "C30": 0.02, "D1": 0.5},
            "yeoh",
            {"C10": 0.5, "C20": -0.1, "C30": 0.02},
        ),
        (
            "arruda-boyce",
            {"mu": 0.7, "lambda_m": 2.5, "D": 0.5},
            "arruda_boyce",
            {"C1": 0.7, "limit": 2.5},
        ),
        (
            "st-venant-kirchhoff",
            {"mu": 1, "lambda": 2},
            "saint_venant_kirchhoff",
            {"mu": 1, "lmbda": 2},
        ),
    ],
)
def test_against_felupe(law, constants, name, theirs):
    fe = pytest.importorskip("felupe")
    pytest.importorskip("tensortrax")
    F = states(1)
    P = fe.Hyperelastic(getattr(fe, name), **theirs).gradient(
        [F.transpose(1, 2, 0)[..., None].copy(), None]
    )[0]
    J, G = np.linalg.det(F)[:, None, None], np.linalg.inv(F).mT
    volumetric = 4 * J * (J - 1) if "D1" in constants else 2 * (J**2 - 1) * ("D" in constants)
    assert (
        relative_error(
            Material(law, constants).stress(F), P[..., 0].transpose(2, 0, 1) + volumetric * G
        )
        < 1e-11
    )


def test_gent_and_fibres_in_closed_form():
    shear = np.eye(3) + np.multiply.outer([1.5, 3.0], np.outer([1, 0, 0], [0, 1, 0]))
    P = Material("gent", {"mu": 0.7, "Jm": 8, "D1": 1}).stress(shear)
    assert P[0, 0, 1] == pytest.approx(0.7 * 1.5 / (1 - 1.5**2 / 8), rel=1e-11)
    assert np.isnan(P[1]).all()  # beyond the limit of extension
    keys = {"C10": 0.5, "D": 1, "k1": 2, "k2": 0.5, "direction": [0, 0, 5]}
    energy = Material("transversely-isotropic", keys).energy(np.diag([1.2**-0.5, 1.2**-0.5, 1.2]))
    assert energy == pytest.approx(
        0.5 * (1.44 + 2 / 1.2 - 3) + 2 * np.expm1(0.5 * 0.44**2), rel=1e-11
    )


@pytest.mark.parametrize(
    ("law", "constants", "words"),
    [
        ("yeoh", {"C10": 1, "D1": -1}, "D1 is -1"),
        ("yeoh", {"C10": 1}, "or C10 and D1"),
        ("mooney-rivlin", {"C10": 1, "C01": -2, "D1": 1}, "shear modulus comes to -2"),
        ("gent", {"mu": 1, "D1": 1}, "Jm is missing"),
        ("transversely-isotropic", {"E": 1, "nu": 0, "k1": 1, "direction": [0, 0, 0]}, "zero"),
    ],
)
def test_bad_constants_of_other_laws(law, constants, words):
    with pytest.raises(InputError, match=words):
        Material(law, constants)


def test_materials_of_one_law_share_their_code_and_keep_their_constants():
    soft, stiff = (Material("gent", {"E": E, "nu": 0.3, "Jm": 8}) for E in (1, 250))
    assert soft.listing("tangent") is stiff.listing("tangent")
    assert relative_error(stiff.tangent(states(0)), 250 * soft.tangent(states(0))) < 1e-12


def test_an_elastic_law_steps_with_an_empty_state():
    F, law = states(0), LAWS[0]
    P, A, state = law.step(F, law.initial_state((4,)), 0.1)
    assert np.array_equal(P, law.stress(F))
    assert np.array_equal(A, law.tangent(F))
    assert state.shape == (4, 0)
