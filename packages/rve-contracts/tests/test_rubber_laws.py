"""The laws of rubber, foam and tissue: against FElupe, and where stretches repeat."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rve_contracts import InputError
from rve_contracts.material import Material
from tests.comparison import relative_error

TRELOAR = {"mu": [0.4095, 0.003, 0.01], "alpha": [1.3, 5, -2]}
FOAM = {"mu": [0.3, 0.02], "alpha": [4, -2.5], "nu": [0.1, 0.25]}
SERIES = {"C10": 0.4, "C01": 0.1, "C11": 0.02, "C20": -0.03, "C30": 0.01}
FAMILIES = np.array([[3, 4, 0], [3, -4, 0]]) / 5
ARTERY = {"C10": 0.5, "k1": 4, "k2": 1.5, "kappa": 0.12, "directions": FAMILIES.tolist()}
LAWS = {
    "ogden": TRELOAR | {"D1": 0.5},
    "hyperfoam": FOAM,
    "polynomial": SERIES | {"D1": 0.5},
    "holzapfel": ARTERY | {"D": 0.5},
}
STATES = np.eye(3) + np.random.default_rng(1).uniform(-0.3, 0.3, (12, 3, 3))
TURNS = Rotation.random(2, rng=0).as_matrix()


def differences(function, F, h=1e-6):
    steps = h * np.eye(9).reshape(9, 3, 3)
    quotients = np.stack([function(F + d) - function(F - d) for d in steps], axis=-1) / (2 * h)
    return quotients.reshape(*quotients.shape[:-1], 3, 3)


def dispersed_fibres(C):
    """Gasser, Ogden and Holzapfel's energy, from its structure tensors, for FElupe to derive."""
    import tensortrax.math as tm

    unimodular = tm.linalg.det(C) ** (-1 / 3) * C
    total = ARTERY["C10"] * (tm.trace(unimodular) - 3)
    for a in FAMILIES:
        H = ARTERY["kappa"] * np.eye(3) + (1 - 3 * ARTERY["kappa"]) * np.outer(a, a)
        strain = sum(H[i, j] * unimodular[i, j] for i, j in np.ndindex(3, 3)) - 1
        tension = (strain + tm.abs(strain)) / 2
        total += ARTERY["k1"] / (2 * ARTERY["k2"]) * (tm.exp(ARTERY["k2"] * tension**2) - 1)
    return total


@pytest.mark.parametrize("law", LAWS)
def test_against_felupe(law):
    fe = pytest.importorskip("felupe")
    pytest.importorskip("tensortrax")
    beta = [nu / (1 - 2 * nu) for nu in FOAM["nu"]]
    theirs, pressure = {
        "ogden": (fe.Hyperelastic(fe.ogden, **TRELOAR), lambda J: 4 * (J - 1)),
        "hyperfoam": (
            fe.Hyperelastic(fe.storakers, mu=FOAM["mu"], alpha=FOAM["alpha"], beta=beta),
            lambda J: 0 * J,
        ),
        "polynomial": (
            fe.Hyperelastic(fe.third_order_deformation, **SERIES),
            lambda J: 4 * (J - 1),
        ),
        "holzapfel": (fe.Hyperelastic(dispersed_fibres), lambda J: 2 * (J - 1 / J)),
    }[law]
    P = theirs.gradient([STATES.transpose(1, 2, 0)[..., None].copy(), None])[0]
    J = np.linalg.det(STATES)[:, None, None]
    expected = P[..., 0].transpose(2, 0, 1) + pressure(J) * J * np.linalg.inv(STATES).mT
    # FElupe moves C by 1e-8, to keep its eigenvalues apart.
    within = 1e-6 if "alpha" in LAWS[law] else 1e-11
    assert relative_error(Material(law, LAWS[law]).stress(STATES), expected) < within


@pytest.mark.parametrize("law", LAWS)
def test_stress_and_tangent_derive_from_an_objective_energy(law):
    material, dF = Material(law, LAWS[law]), STATES[::-1]
    P, A = material.stress(STATES), material.tangent(STATES)
    assert relative_error(P, differences(material.energy, STATES)) < 1e-7
    assert relative_error(A, differences(material.stress, STATES)) < 1e-7
    along = np.einsum("nijkl,nkl->nij", A, dF)
    assert relative_error(material.stress_increment(STATES, dF), along) < 1e-11
    assert relative_error(material.stress(TURNS[0] @ STATES), TURNS[0] @ P) < 1e-11


def repeated(gap):
    stretches = [[1, 1 + gap, 1 - gap], [1.3, 1.3 + gap, 0.7], [0.8, 1.5, 0.8 + gap], [1.2] * 3]
    diagonal = np.array([np.diag(row) for row in stretches])
    return np.concatenate([diagonal, TURNS[0] @ diagonal @ TURNS[1]])


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-10, 1e-7, 1e-5, 1e-3, 0.1])
def test_the_tangent_is_exact_where_stretches_repeat(gap):
    """With alpha = 2 and −2, Ogden's law is Mooney and Rivlin's, which needs no stretches."""
    ogden = Material("ogden", {"mu": [0.8, 0.2], "alpha": [2, -2], "D1": 0.5})
    mooney = Material("mooney-rivlin", {"C10": 0.4, "C01": 0.1, "D1": 0.5})
    F = repeated(gap)
    assert relative_error(ogden.stress(F), mooney.stress(F)) < 1e-12
    assert relative_error(ogden.tangent(F), mooney.tangent(F)) < 1e-9


def test_fibres_bear_no_compression():
    keys = ARTERY | {"D": 0.5, "kappa": 0, "directions": [[0, 0, 1]]}
    tissue, ground = (Material("holzapfel", keys | {"k1": k1}) for k1 in (4, 0))
    short, long = (np.diag([s**-0.5, s**-0.5, s]) for s in (0.8, 1.2))
    assert relative_error(tissue.tangent(short), ground.tangent(short)) < 1e-13
    assert tissue.energy(long) - ground.energy(long) == pytest.approx(
        4 / 3 * np.expm1(1.5 * 0.44**2), rel=1e-12
    )


@pytest.mark.parametrize(
    ("law", "constants"),
    [
        ("neo-hooke", {"E": 3, "nu": 0.5}),
        ("st-venant-kirchhoff", {"shear": 1, "nu": 0.5}),
        ("mooney-rivlin", {"C10": 0.4, "C01": 0.1, "D1": 0}),
        ("yeoh", {"C10": 0.5, "D1": 0}),
        ("gent", {"mu": 1, "Jm": 50, "D1": 0}),
        ("arruda-boyce", {"shear": 1, "lambda_m": 3, "nu": 0.5}),
        ("transversely-isotropic", {"C10": 0.5, "D": 0, "k1": 0, "direction": [0, 0, 1]}),
        ("polynomial", {"C10": 0.5, "C02": 0.1, "D1": 0}),
        ("ogden", {"mu": [0.9, 0.1], "alpha": [1.3, -2], "nu": 0.5}),
        ("ogden", {"mu": 1, "alpha": 3, "D1": 0}),
        ("hyperfoam", {"mu": 1, "alpha": 3, "nu": 0.5}),
        ("holzapfel", ARTERY | {"k1": 0, "D": 0}),
    ],
)
def test_incompressible_means_a_bulk_modulus_of_1e5_shear_moduli(law, constants):
    material = Material(law, constants)
    assert material.shear_modulus == pytest.approx(1, rel=1e-4)
    assert material.bulk_modulus == pytest.approx(1e5, rel=1e-4)
    assert material.split is not None  # so that it can have mixed elements
    # It resists the change of volume, and nothing else, at any strain.
    isochoric = STATES / np.cbrt(np.linalg.det(STATES))[:, None, None]
    assert np.abs(material.stress(isochoric)).max() < 20


@pytest.mark.parametrize(
    ("law", "constants", "words"),
    [
        ("ogden", {"mu": [1, 2], "alpha": [2], "nu": 0.5}, "mu has 2 values and alpha 1"),
        ("ogden", {"mu": [1], "alpha": [0], "nu": 0.5}, "alpha is zero"),
        ("ogden", {"mu": [-1], "alpha": [2], "nu": 0.5}, "sum of mu"),
        ("ogden", {"mu": [], "alpha": [], "nu": 0.5}, "1 to 6 numbers"),
        ("ogden", TRELOAR, "one of nu, D1"),
        ("ogden", TRELOAR | {"nu": 0.5, "D1": 0}, "one of nu, D1"),
        ("hyperfoam", FOAM | {"nu": [0.1] * 3}, "nu has 3 values"),
        ("polynomial", {"C10": 1, "C70": 1, "D1": 0}, "C70"),
        ("holzapfel", ARTERY | {"D": 0, "kappa": 2000}, "dispersion"),
        ("holzapfel", ARTERY | {"D": 0, "directions": [[0, 0, 0]]}, "zero"),
    ],
)
def test_bad_constants(law, constants, words):
    with pytest.raises(InputError, match=words):
        Material(law, constants)


def test_constants_in_ogdens_own_form_are_noticed(caplog):
    Material("ogden", TRELOAR | {"nu": 0.5})
    assert not caplog.text
    Material("ogden", {"mu": [0.63, 0.0012, -0.01], "alpha": [1.3, 5, -2], "nu": 0.5})
    assert "Ogden's own form" in caplog.text
