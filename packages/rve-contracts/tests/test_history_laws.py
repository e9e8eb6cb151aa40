"""Laws with history, against closed forms, thermodynamics and other codes."""

import json
import math
import pickle
from itertools import pairwise

import felupe
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rve_contracts import InputError
from rve_contracts.family import Family
from rve_contracts.history_keys import with_moduli
from rve_contracts.material import Material
from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Law, registry
from rve_mechanics.laws.history import HistoryLaw, NeedsState
from rve_mechanics.laws.mechanisms import Mechanism, Update
from rve_mechanics.tracing.algebra import IDENTITY
from tests.comparison import relative_error

RESIN = {"E": 3000.0, "nu": 0.35}
MU = 3000 / 2.7
TABLE = [[60, 0], [80, 0.02], [85, 0.05], [120, 0.1]]
MULLINS = {"r": 2.0, "m": 0.5, "beta": 0.1}
BRANCHES = [[1.0, 0.1], [0.6, 2.0]]
MAXWELL = {"maxwell": BRANCHES}
PRONY = {"prony": [[0.4, 0.1], [0.2, 2.0]], "moduli": "instantaneous"}
ELASTIC = {
    "neo-hooke": {"E": 1.0, "nu": 0.3},
    "mooney-rivlin": {"C10": 0.4, "C01": 0.1, "D1": 0.1},
    "yeoh": {"C10": 0.5, "C20": 0.02, "D1": 0.04},
    "gent": {"mu": 1.0, "Jm": 20, "D1": 0.1},
    "arruda-boyce": {"mu": 1.0, "lambda_m": 3, "D": 0.1},
    "st-venant-kirchhoff": {"E": 1.0, "nu": 0.3},
    "transversely-isotropic": {"C10": 0.5, "D": 0.1, "k1": 2, "k2": 1, "direction": [1, 2, 0]},
    "polynomial": {"C10": 0.4, "C11": 0.01, "D1": 0.1},
    "ogden": {"mu": [0.41, 0.01], "alpha": [1.3, -2], "D1": 0.1},
    "hyperfoam": {"mu": [1.0], "alpha": [3.0], "nu": 0.1},
    "holzapfel": {"C10": 0.5, "D": 0.1, "k1": 2, "k2": 1, "directions": [[1, 1, 0]], "kappa": 0.1},
}
LAWS = {
    "linear hardening": Material("von-mises", RESIN | {"yield_stress": 60, "hardening": 300}),
    "table": Material("von-mises", RESIN | {"plastic": TABLE}),
    "maxwell": Material("yeoh", ELASTIC["yeoh"] | {"maxwell": BRANCHES}),
    "mullins": Material("ogden", ELASTIC["ogden"] | {"mullins": MULLINS}),
    "both": Material("neo-hooke", {"E": 3, "nu": 0.3, "mullins": MULLINS} | PRONY),
    "foam": Material("hyperfoam", ELASTIC["hyperfoam"] | PRONY),
}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def follow(law, states, dt=0.1):
    """P, A and the state after each step."""
    state, results = law.initial_state(), []
    for F in states:
        results.append(law.step(F, state, dt))
        state = results[-1][2]
    return [np.array(column) for column in zip(*results, strict=True)]


def wander(seed, steps=5, size=0.04):
    return np.eye(3) + np.cumsum(np.random.default_rng(seed).normal(0, size, (steps, 3, 3)), axis=0)


def uniaxial(strains):
    return np.array([np.diag(np.exp([e, -e / 2, -e / 2])) for e in strains])


def difference(law, strains, dt=0.1):
    """τ₁₁ − τ₂₂ along an isochoric uniaxial path."""
    tau = follow(law, F := uniaxial(strains), dt)[0] @ F
    return tau[:, 0, 0] - tau[:, 1, 1]


def test_linear_hardening_meets_its_closed_form_and_yields_again_in_reverse():
    law, strains = LAWS["linear hardening"], np.linspace(0.01, 0.2, 20)
    expected = np.minimum(3 * MU * strains, 60 + 300 * (3 * MU * strains - 60) / (3 * MU + 300))
    found = difference(law, [*strains, 0.19, 0.1])
    trial = abs(expected[-1] - 3 * MU * 0.1)
    back = [expected[-1] - 0.03 * MU, -expected[-1] - 300 * (trial - expected[-1]) / (3 * MU + 300)]
    assert relative_error(found, [*expected, *back]) < 1e-12


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize("plastic", [0.01, 0.02, 0.07, 0.3])
def test_a_table_is_met_in_any_number_of_steps_and_ends_flat(plastic, steps):
    stress = np.interp(plastic, *np.transpose(TABLE)[::-1])
    strains = np.linspace(0, plastic + stress / (3 * MU), steps + 1)[1:]
    assert difference(LAWS["table"], strains)[-1] == pytest.approx(stress, rel=1e-12)
    state = follow(LAWS["table"], uniaxial(strains))[2][-1]
    assert state[LAWS["table"].field_places["plastic_strain"]] == pytest.approx(plastic, rel=1e-12)


def test_the_pressure_of_a_plastic_law_is_henckys():
    P = follow(LAWS["table"], [1.1 * np.eye(3)])[0][0]
    assert relative_error(1.1 * P, 3000 / 0.9 * np.log(1.1**3) * np.eye(3)) < 1e-12


def test_branches_relax_as_exponentials_at_small_strain():
    law, dt, times = LAWS["maxwell"], 2e-3, 2e-3 * np.arange(1, 101)
    found = difference(law, np.full(100, 1e-7), dt) / 3e-7
    assert relative_error(found, 1 + sum(mu * np.exp(-times / t) for mu, t in BRANCHES)) < 3e-3
    stepped = 1 + sum(mu * (1 + dt / t) ** (-times / dt) for mu, t in BRANCHES)
    assert relative_error(found, stepped) < 1e-6


def test_a_branch_follows_the_published_update_at_large_strain():
    law, states = Material("yeoh", ELASTIC["yeoh"] | {"maxwell": [0.6, 2.0]}), wander(1, size=0.15)
    inelastic = np.eye(3)
    for F, P in zip(states, follow(law, states, 0.7)[0], strict=True):
        C, scale = F.T @ F, np.linalg.det(F) ** (-2 / 3)
        inelastic = inelastic + 0.7 / 2 * scale * C
        inelastic /= np.cbrt(np.linalg.det(inelastic))
        inverse = np.linalg.inv(inelastic)
        branch = 0.6 * scale * (F @ inverse - np.vdot(C, inverse) / 3 * np.linalg.inv(F).T)
        assert relative_error(P, Material("yeoh", ELASTIC["yeoh"]).stress(F) + branch) < 1e-12


@pytest.mark.parametrize("name", ELASTIC)
def test_prony_gives_the_laws_own_stress_at_once_and_a_share_of_it_in_the_end(name):
    elastic, law = Material(name, ELASTIC[name]), Material(name, ELASTIC[name] | PRONY)
    F = np.array([*uniaxial([0.7, -0.5]), *wander(3, size=0.1)])
    P, A, state = law.step(F, law.initial_state((len(F),)), 0.0)
    assert relative_error(P, elastic.stress(F)) < 1e-12
    assert relative_error(A, elastic.tangent(F)) < 1e-9
    assert relative_error(law.energy(F, state), elastic.energy(F)) < 1e-12
    # The pressure of a pure change of volume stays, but for that of a foam.
    dilated = np.cbrt(np.linalg.det(F))[:, None, None] * np.eye(3)
    pressure = np.einsum("nii", elastic.stress(dilated) @ dilated)[:, None, None] / 3
    kept = 0.6 * (name != "hyperfoam")
    P, _, state = law.step(F, state, 1e14, tangent=False)
    expected = 0.4 * elastic.stress(F) + kept * pressure * np.linalg.inv(F).mT
    assert relative_error(P, expected) < 1e-11
    expected = 0.4 * elastic.energy(F) + kept * elastic.energy(dilated)
    assert relative_error(law.energy(F, state), expected) < 1e-11


@pytest.mark.parametrize("name", ["mooney-rivlin", "hyperfoam"])
def test_prony_is_the_hereditary_integral_of_abaqus(name):
    """Each earlier Kirchhoff stress is pushed forward by the distortion since then."""
    elastic, path, dt = Material(name, ELASTIC[name]), wander(1, 6, 0.12), 0.3
    found = follow(Material(name, ELASTIC[name] | PRONY), path, dt)[0][-1] @ path[-1].T
    sudden = elastic.stress(path) @ path.mT
    expected = sudden[-1].copy()
    for age, (F, tau) in enumerate(zip(path[::-1], sudden[::-1], strict=True)):
        weight = sum(g * dt / t * (1 + dt / t) ** -(age + 1) for g, t in PRONY["prony"])
        since, pressure = path[-1] @ np.linalg.inv(F), np.trace(tau) / 3 * np.eye(3)
        pushed = since @ (tau - pressure) @ since.T / np.linalg.det(since) ** (2 / 3)
        deviator = pushed - np.trace(pushed) / 3 * np.eye(3)
        expected -= weight * (deviator + (name == "hyperfoam") * pressure)
    assert relative_error(found, expected) < 1e-12


def test_at_small_strain_prony_has_the_stress_and_the_energy_of_maxwell_branches():
    shares = {"prony": [[1 / 2.6, 0.1], [0.6 / 2.6, 2]], "moduli": "long-term"}
    path, found = wander(0, 8, 1e-5), []
    for law in (Material("yeoh", {"C10": 0.5, "D1": 4.0} | k) for k in (shares, MAXWELL)):
        P, _, states = follow(law, path)
        found.append((P, law.energy(path, states)))
    assert all(relative_error(*pair) < 1e-4 for pair in zip(*found, strict=True))


@pytest.mark.parametrize(
    ("name", "sudden", "relaxed"),
    [
        ("yeoh", ELASTIC["yeoh"], {"C10": 0.2, "C20": 0.008}),
        ("hyperfoam", ELASTIC["hyperfoam"], {"mu": [0.4]}),
    ],
)
def test_long_term_constants_are_the_instantaneous_ones_less_the_shares(name, sudden, relaxed):
    relaxed = sudden | relaxed | {"mullins": MULLINS | {"m": 0.2}}
    long_term = Material(name, relaxed | PRONY | {"moduli": "long-term"})
    same = Material(name, sudden | PRONY | {"mullins": MULLINS})
    path = wander(2, size=0.1)[[4, 0, 2, 1]]
    assert relative_error(follow(long_term, path)[0], follow(same, path)[0]) < 1e-12
    softening = follow(Material(name, relaxed), path)[0]
    assert relative_error(follow(long_term, path, 1e14)[0], softening) < 1e-11


def test_a_foam_whose_large_bulk_modulus_relaxes_gets_no_mixed_elements():
    """Mixed elements would take only the long-term modulus, and silently lock on the rest."""
    keys = ELASTIC["hyperfoam"] | {"nu": 0.499}
    assert Material("hyperfoam", keys).split and not Material("hyperfoam", keys | PRONY).split


def test_stored_prony_without_moduli_keeps_its_neo_hookean_branches():
    keys = {"C10": 1.3, "C20": 0.052, "D1": 0.04, "prony": [[1 / 2.6, 0.1], [0.6 / 2.6, 2]]}
    keys |= {"mullins": MULLINS}
    ranged = {"a": ("yeoh", keys | {"D1": {"from": 0.01, "to": 0.1}})}
    family = pickle.loads(pickle.dumps(Family.restore(json.dumps(ranged))))
    stored = pickle.loads(pickle.dumps(family.holding({"a.D1": 0.04}).materials([])["a"]))
    branches = Material("yeoh", ELASTIC["yeoh"] | MAXWELL | {"mullins": MULLINS})
    path = wander(0, size=0.1)[[4, 0, 2]]
    for found, expected in zip(follow(stored, path), follow(branches, path), strict=True):
        assert relative_error(found, expected) < 1e-12
    upgraded = Material("yeoh", with_moduli(keys))
    assert relative_error(follow(upgraded, path, 1e14)[0], follow(stored, path, 1e14)[0]) < 1e-11
    assert upgraded.signature != stored.signature  # so that no solve of the one serves the other


def test_the_mullins_effect_is_felupes():
    law = Material("yeoh", {"C10": 0.5, "D1": 0.1, "mullins": MULLINS})
    theirs = felupe.OgdenRoxburgh(felupe.NeoHooke(mu=1.0), **MULLINS)
    states = np.eye(3) + np.multiply.outer([1, 3, 2, 0.5, 4, 1], wander(2)[1] - np.eye(3))
    largest = np.zeros((1, 1, 1))
    for F, P in zip(states, follow(law, states)[0], strict=True):
        isochoric, largest = theirs.gradient([F[..., None, None], largest])
        J = np.linalg.det(F)
        expected = isochoric[..., 0, 0] + 20 * (J - 1) * J * np.linalg.inv(F).T
        assert relative_error(P, expected) < 1e-9


@pytest.mark.parametrize("name", ELASTIC)
def test_every_elastic_law_takes_branches_and_softening(name):
    elastic = Material(name, ELASTIC[name])
    law = Material(name, ELASTIC[name] | {"maxwell": BRANCHES, "mullins": MULLINS})
    for F in (np.eye(3) * 1.01, np.diag([1.2, 0.9, 0.9]), wander(3)[-1]):
        P, A, _ = law.step(F, law.initial_state(), 1e14)  # relaxed, on first loading
        assert relative_error(P, elastic.stress(F)) < 1e-9
        assert relative_error(A, elastic.tangent(F)) < 1e-8
    P, softened = follow(law, F := uniaxial([0.4, 0.2]), 1e14)[0][1], elastic.energy(F)
    eta = 1 - math.erf(-np.diff(softened)[0] / (0.5 + 0.1 * softened[0])) / 2
    found, whole = (np.diff((stress @ F[1]).diagonal()) for stress in (P, elastic.stress(F[1])))
    assert relative_error(found, eta * whole) < 1e-9


@pytest.mark.parametrize("added", [{}, PRONY | {"mullins": MULLINS}], ids=["elastic", "history"])
def test_axes_for_each_point_act_like_rotated_directions(added):
    keys, axes = ELASTIC["holzapfel"] | added, Rotation.random(2, rng=1).as_matrix()
    law, path = Material("holzapfel", keys), wander(7, 3, 0.15)
    state = law.initial_state((2,))
    for F in path:
        P, A, state = law.step(np.array([F, F]), state, 0.1, axes=axes)
    assert relative_error(P[0], P[1]) > 1e-3
    for point, R in enumerate(axes):
        rotated = Material("holzapfel", keys | {"directions": (keys["directions"] @ R.T).tolist()})
        expected_P, expected_A, states = follow(rotated, path)
        assert relative_error(P[point], expected_P[-1]) < 1e-12
        assert relative_error(A[point], expected_A[-1]) < 1e-12
        energy = law.energy(path[-1], state[point], axes=R)
        assert energy == pytest.approx(rotated.energy(path[-1], states[-1]), rel=1e-12)


def test_the_list_of_elastic_laws_is_whole():
    built_in = {
        n for n, law in registry().offers("laws").items() if "builtin" in law.energy.__module__
    }
    assert built_in == {*ELASTIC, "von-mises"}


@each_law
@pytest.mark.parametrize("path", [wander(4), uniaxial([0.1, 0.03]), uniaxial([0.1, 0.2])])
def test_the_tangent_is_that_of_the_step_also_where_stretches_repeat(law, path):
    _, A, states = follow(law, path)
    changes, before = 1e-6 * np.eye(9).reshape(9, 3, 3), np.tile(states[-2], (9, 1))
    ahead, behind = (law.step(path[-1] + dF, before, 0.1, False)[0] for dF in (changes, -changes))
    assert relative_error(A[-1].reshape(9, 9), (ahead - behind).reshape(9, 9).T / 2e-6) < 1e-7


@each_law
@given(seed=st.integers(0, 10**6))
def test_a_rotation_turns_the_stress_and_leaves_the_state(law, seed):
    path, Q = wander(seed, 3), Rotation.random(3, rng=seed).as_matrix()
    (P, _, state), (turned, _, same) = follow(law, path), follow(law, Q @ path)
    assert relative_error(turned, Q @ P) < 1e-11
    assert np.abs(same - state).max() < 1e-12


@pytest.mark.parametrize("law", [LAWS[k] for k in ("linear hardening", "table", "maxwell", "foam")])
@pytest.mark.parametrize("dt", [1e-3, 0.1, 10.0])
def test_dissipation_is_never_negative(law, dt):
    """The energy of the new F is lower with the new internal variables than with the old."""
    rng, state, F = np.random.default_rng(0), law.initial_state((200,)), np.eye(3)
    for _ in range(8):
        F = F + rng.normal(0, 0.03, (200, 3, 3))
        new = law.step(F, state, dt, tangent=False)[2]
        assert (law.energy(F, new) <= law.energy(F, state) + 1e-13 * law.stiffnesses[-1]).all()
        state = new


@each_law
def test_the_work_of_a_path_exceeds_the_stored_energy_by_what_was_dissipated(law):
    corners = np.eye(3) + np.random.default_rng(1).normal(0, 0.08, (3, 20, 3, 3))
    corners = np.concatenate([np.tile(np.eye(3), (1, 20, 1, 1)), corners])
    state, last, work, dissipated = law.initial_state((20,)), 0, 0, [np.zeros(20)]
    for start, end in pairwise(corners):
        for t in np.linspace(0, 1, 41)[1:]:
            F = start + t * (end - start)
            P, _, state = law.step(F, state, 0.02, tangent=False)
            work, last = work + np.einsum("niJ,niJ->n", P + last, end - start) / 80, P
            dissipated.append(work - law.energy(F, state))
    assert np.diff(dissipated, axis=0).min() > -2e-4 * np.max(work)  # the trapezoids' error
    assert dissipated[-1].min() > 0


@each_law
def test_a_step_changes_nothing_and_one_of_no_length_repeats_the_last(law):
    P, _, states = follow(law, path := wander(5))
    F, state = path[-1].copy(), states[-1].copy()
    again, _, same = law.step(F, state, 0.0)
    assert np.array_equal(F, path[-1]) and np.array_equal(state, states[-1])
    assert relative_error(again, P[-1]) < 1e-9 and np.abs(same - state).max() < 1e-14


@each_law
def test_the_stress_needs_a_state_and_an_inverted_point_has_none(law):
    with pytest.raises(NeedsState, match="step"):
        law.stress(np.eye(3))
    assert np.isnan(law.step(np.diag([1.0, 1, -1]), law.initial_state(), 1.0)[0]).all()
    assert pickle.loads(pickle.dumps(law)).signature == law.signature


@pytest.mark.parametrize(
    "law",
    [
        Material("neo-hooke", {"mu": 1.0, "nu": 0.5, "mullins": {"r": 2, "m": 0, "beta": 0.3}}),
        Material("yeoh", {"C10": 0.5, "D1": 0} | PRONY),
        Material("hyperfoam", {"mu": 1.0, "alpha": 3.0, "nu": 0.5} | PRONY),
        LAWS["table"],
    ],
)
def test_the_two_parts_of_a_mixed_element_add_up(law):
    F, parts = wander(6, size=0.02), law.split
    J = np.linalg.det(F)
    pressure = (parts.volumetric.pressure(J) * J)[:, None, None] * np.linalg.inv(F).mT
    assert isinstance(parts.pointwise, HistoryLaw)
    assert relative_error(follow(parts.pointwise, F)[0] + pressure, follow(law, F)[0]) < 1e-10


@pytest.mark.parametrize(
    ("law", "keys", "words"),
    [
        ("von-mises", {}, "give yield_stress"),
        ("von-mises", {"yield_stress": 60, "plastic": TABLE}, "takes the place"),
        ("von-mises", {"plastic": [[0, 60], [0.1, 80]]}, "first pair"),
        ("von-mises", {"plastic": [[60, 0], [50, 0.1]]}, "falls in pair 2"),
        ("von-mises", {"plastic": [[60, 0], [70, 0]]}, "must rise"),
        ("von-mises", {"plastic": [[60, 0, 20]]}, "pairs"),
        ("von-mises", {"yield_stress": 60, "hardening": -1}, "at least 0"),
        ("von-mises", {"yield_stress": 60, "mullins": MULLINS}, "for elastic laws"),
        ("neo-hooke", {"prony": [[0.6, 1], [0.5, 2]]}, "add up to 1.1"),
        ("neo-hooke", {"prony": [[0.3, 0.0, 2.0]]}, "pairs"),
        ("neo-hooke", {"prony": [0.3, 1]}, "needs the key moduli.*Abaqus card by default"),
        ("neo-hooke", PRONY | {"moduli": "long"}, "'long-term' or 'instantaneous'"),
        ("neo-hooke", MAXWELL | {"moduli": "long-term"}, "only beside prony"),
        ("neo-hooke", {"moduli": "long-term"}, "only beside prony"),
        ("neo-hooke", {"maxwell": [[1, 0]]}, "positive"),
        ("neo-hooke", {"maxwell": [[True, 1]]}, "pairs"),
        ("neo-hooke", {"maxwell": BRANCHES, "prony": [0.1, 1]}, "Give one"),
        ("neo-hooke", {"mullins": {"r": 0.5, "m": 1}}, "mullins.r is 0.5"),
        ("neo-hooke", {"mullins": {"r": 2, "m": 0}}, "both zero"),
        ("neo-hooke", {"mulins": MULLINS}, "Did you mean 'mullins'"),
    ],
)
def test_wrong_keys_are_named(law, keys, words):
    with pytest.raises(InputError, match=f"phases.a.*{words}"):
        Material(law, RESIN | keys, "phases.a")


@pytest.mark.parametrize(
    ("stress", "words"),
    [
        (lambda C: (C[0, 0] - 1) * IDENTITY, "not symmetric"),
        (lambda C: C if C[0, 0] > 1 else 0 * C, "use `where`"),
    ],
)
def test_a_plugins_mechanism_that_the_solvers_cannot_take_is_refused(monkeypatch, stress, words):
    def history(constants):
        return Mechanism(1, lambda C, state, dt: Update(stress(C), state, 0.0))

    def energy(strain, constants):
        return strain.I1 - 3 - 2 * strain.log(strain.J)

    monkeypatch.setitem(registry().offers("laws"), "mine", Law("mine", Moduli, energy, history))
    with pytest.raises(InputError, match=words):
        Material("mine", RESIN)
