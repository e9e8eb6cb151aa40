"""Rows that do not test the material are left out, and sound curves are left alone."""

import numpy as np
import pytest

from equino_fit.reading.files import read_tests
from equino_fit.reading.options import Behaviour, Reading
from rve_contracts import InputError

ELASTIC, VISCOUS, PLASTIC = Behaviour(), Behaviour(True, True), Behaviour(True, False, True)


def ogden(exponent):
    return lambda e: (1 + e) ** (exponent - 1) - (1 + e) ** (-exponent / 2 - 1)


def metal(hardening):
    return lambda e: np.minimum(7e4 * np.log1p(e), 270 + hardening * np.log1p(e)) / (1 + e)


MATERIALS = {  # the nominal stress, the largest strain, and the kind of material
    "rubber": (ogden(2), 2.0, ELASTIC),
    "button": (ogden(2), -0.4, ELASTIC),
    "alloy": (metal(1500), 0.05, PLASTIC),
    "polymer": (lambda e: 60 * np.tanh(50 * e) + 100 * e, 0.1, PLASTIC),
}
STIFFENING = {
    "tissue": (ogden(25), 0.3, ELASTIC),
    "foam": (lambda e: np.tanh(20 * e) - 120 * e**8, -0.7, ELASTIC),
    "no hardening": (metal(0), 0.1, PLASTIC),
}


def read(folder, strain, stress, behaviour, noise=0.002, **flags):
    stress = stress + noise * np.abs(stress).max() * np.random.default_rng(1).normal(
        size=len(stress)
    )
    table = np.column_stack([np.arange(len(strain)), strain, stress])
    np.savetxt(folder / "t.csv", table, delimiter=",", header="Time,Strain [-],Nominal stress")
    (test,) = read_tests([(folder / "t.csv", Reading(**flags))], behaviour)
    return test


@pytest.mark.parametrize("name", MATERIALS | STIFFENING)
@pytest.mark.parametrize(("count", "noise"), [(10, 0), (60, 0), (60, 0.005), (2000, 0.005)])
def test_a_sound_curve_is_left_alone(tmp_path, name, count, noise):
    law, end, behaviour = (MATERIALS | STIFFENING)[name]
    strain = np.linspace(0, end, count)
    test = read(tmp_path, strain, law(strain), behaviour, noise)
    assert test.F[:, 0] == pytest.approx(1 + strain) and test.left_out is None


def test_cycles_and_holds_are_left_alone(tmp_path):
    ramp = np.linspace(0, 1, 30)
    strain = np.concatenate([ramp / 2, ramp[::-1] / 2, ramp, ramp[::-1]])
    assert len(read(tmp_path, strain, ogden(2)(strain), Behaviour(history=True)).F) == 120
    strain = np.minimum(np.arange(100) / 10, 1)
    stress = ogden(2)(strain) * (0.2 + np.exp(-np.arange(100) / 8))
    assert len(read(tmp_path, strain, stress, VISCOUS).F) == 100
    with pytest.raises(InputError, match="--branches"):
        read(tmp_path, strain, stress, ELASTIC)


@pytest.mark.parametrize("name", MATERIALS)
@pytest.mark.parametrize(
    "fault", ["last row", "tail", "springs back", "gauge stops", "gauge off", "neck"]
)
def test_the_end_of_a_test_is_found(tmp_path, caplog, name, fault):
    law, end, behaviour = MATERIALS[name]
    strain, valid = np.linspace(0, end, 100), 99 if fault == "last row" else 80
    stress = law(strain)
    if fault == "neck":
        stress[valid:] = stress[valid - 1] * np.linspace(0.99, 0.8, 20)
    elif not fault.startswith("gauge"):
        stress[valid:] = 0
    if fault in ("springs back", "gauge stops", "gauge off"):
        strain[valid:] = strain[valid - 1] * {"springs back": 0.7, "gauge stops": 1}.get(fault, 0)
    with caplog.at_level("INFO"):
        test = read(tmp_path, strain, stress, behaviour, noise=0.001)
    assert valid - 3 <= len(test.F) <= valid and len(test.F) + len(test.left_out) == 100
    assert "101 are left out" in caplog.text or "Row 101 is left out" in caplog.text
    assert len(read(tmp_path, strain, stress, behaviour, rows=(None, 101)).F) == 100


@pytest.mark.parametrize("name", MATERIALS)
@pytest.mark.parametrize("share", [0.04, -0.02], ids=["slack", "preload"])
def test_the_zero_of_strain_is_found(tmp_path, name, share):
    law, end, behaviour = MATERIALS[name]
    read_strain = np.linspace(0, end, 300)
    strain = (read_strain - share * end) / (1 + share * end)
    test = read(tmp_path, read_strain, law(np.where(strain / end > 0, strain, 0)), behaviour, 0.001)
    assert test.estimated_origin and test.F[0, 0] != 1
    assert test.F[-1, 0] - 1 == pytest.approx(strain[-1], abs=0.1 * abs(share * end))
    assert share < 0 or abs(len(test.left_out) - 12) < 4


def test_uneven_rows_and_a_spike_are_left_alone(tmp_path):
    steps = np.r_[0, np.tile([0.1, 0.5, 0.2, 0.4], 5), 0.15, 0.08, 0.1]
    assert len(read(tmp_path, np.cumsum(steps), ogden(5)(np.cumsum(steps)), ELASTIC, 0).F) == 24
    strain = np.linspace(0, 2, 100)
    assert (
        len(read(tmp_path, strain, ogden(2)(strain) * (1 + 2 * (strain == strain[60])), ELASTIC).F)
        == 100
    )


def test_a_preload_behind_a_row_of_zeros(tmp_path):
    strain = np.r_[0, np.linspace(1e-4, 1, 100)]
    test = read(tmp_path, strain, (strain > 0) * ogden(2)(1.05 * (1 + strain) - 1), ELASTIC, 0)
    assert test.F[:, 0] == pytest.approx(1.05 * (1 + strain[1:]), rel=2e-3)


def test_the_time_starts_at_contact(tmp_path):
    strain = np.linspace(0, 1, 101)
    test = read(tmp_path, strain, np.maximum(strain - 0.055, 0), VISCOUS, noise=0)
    assert test.time[[0, -1]] == pytest.approx([0.5, 94.5])


X = np.linspace(0, 1, 101)


def test_long_slack_needs_the_length_that_the_strain_refers_to(tmp_path):
    with pytest.raises(InputError, match=r"slack.*--rows 23:"):
        read(tmp_path, X, np.maximum(X - 0.205, 0), ELASTIC, 0)
    test = read(tmp_path, X, np.maximum(X - 0.205, 0), ELASTIC, 0, rows=(23, None))
    assert test.F[-1, 0] == pytest.approx(2 / 1.205)


@pytest.mark.parametrize(
    ("stress", "words"),
    [
        (0.1 * X + np.maximum(X - 0.2, 0), "slack"),
        (1 + X, "preload"),
        (X - 0.05, "load cell"),
        (np.interp(X, [0, 0.05, 0.15, 1], [0, 50, 35, 60]), "neck"),
    ],
)
def test_what_is_not_clear_is_refused_with_a_way_on(tmp_path, stress, words):
    with pytest.raises(InputError, match=f"{words}.*--rows"):
        read(tmp_path, X, stress, ELASTIC, noise=0)
    assert read(tmp_path, X, stress, ELASTIC, 0, rows=(2, 102)).F[:, 0] == pytest.approx(1 + X)


def test_rows_that_leave_out_doubtful_slack_move_the_zero(tmp_path):
    test = read(tmp_path, X, 0.1 * X + np.maximum(X - 0.2, 0), ELASTIC, 0, rows=(23, None))
    slope, at_zero = np.polyfit(test.F[:, 0] - 1, test.stress[:, 0], 1)
    assert abs(at_zero) < 1e-3 * slope and len(test.left_out) == 21
