"""Constants, curves, fields, the error estimate and the trained range."""

import csv
import io
import warnings

import meshio
import numpy as np
import pytest

import homogenize
from homogenize.analysis.curves import controls
from rve_contracts.material import Material
from rve_contracts.solved import read_solved
from rve_contracts.tables import LoadTable, write_table
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from tests.comparison import relative_error


@pytest.fixture
def model(default):
    return homogenize.load(default.out / "model.h5")


def test_the_hyperelastic_law_is_as_accurate_as_the_modal_stress(default, model):
    test = read_solved(default.out / "test.h5")
    modal, law = (
        np.abs(x.stress(test.load) - test.mean_stress).mean() for x in (model, model.hyperelastic())
    )
    assert law < 1.5 * modal


def test_a_uniaxial_test_off_the_axes_leaves_one_stress(model):
    along = np.array([1, 0, 1]) / np.sqrt(2)
    test = homogenize.curve(model.hyperelastic(), controls("uniaxial", 1.15), along)
    F, sigma = test.in_cell_axes(test.F)[-1], test.in_cell_axes(test.cauchy)[-1]
    assert relative_error(F @ along, 1.15 * along) < 1e-11
    assert relative_error(sigma, (along @ sigma @ along) * np.outer(along, along)) < 1e-10


@pytest.mark.parametrize(
    ("options", "given", "zero"),
    [
        ("--test biaxial --to 1.1", {"F11": 1.1, "F22": 1.1}, "P33 P12"),
        ("--test planar --direction 3 --across 1 --to 1.1", {"F33": 1.1, "F11": 1}, "P22"),
        ("--test shear --to 0.2 --direction z --across x", {"F31": 0.2, "F22": 1}, ""),
        ("--set F21=0.1 --set F33=1.05", {"F21": 0.1, "F12": 0, "F33": 1.05}, "P11 P22"),
    ],
)
def test_the_curve_command(model, command, tmp_path, options, given, zero):
    command(f"homogenize curve {model.path} {options} -o c.csv", tmp_path)
    *_, last = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    for name, value in (given | dict.fromkeys(zero.split(), 0)).items():
        assert float(last[name]) == pytest.approx(value, abs=1e-10)
    assert (tmp_path / "c.png").is_file()


def test_fields_for_paraview(default, model, command, tmp_path):
    test = read_solved(default.out / "test.h5")
    table = LoadTable.of_paths([test.load[:5]])
    write_table(tmp_path / "l.csv", table.header, table.columns)
    printed = command(f"homogenize fields {model.path} l.csv -o f.pvd", tmp_path).stdout
    assert (tmp_path / "f.pvd").read_text().count("<DataSet") == 5
    grid, (F, P) = meshio.read(tmp_path / "f_0005.vtu"), test.fields(4)
    u = grid.points @ (test.load[4] - np.eye(3)).T + test.fluctuation(4)
    assert np.abs(grid.point_data["displacement"] - u).max() < 0.01 * np.abs(u).max()
    assert (
        np.abs(grid.cell_data["P"][0] - P.reshape(-1, 4, 9).mean(axis=1)).max()
        < 0.03 * np.abs(P).max()
    )
    a, b, c = np.linalg.eigvalsh(P @ F.mT).T / np.linalg.det(F)
    mises = np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)[
        test.composite.point_phase == 1
    ]
    *_, fibre = csv.DictReader(io.StringIO(printed))
    assert float(fibre["peak_von_mises"]) == pytest.approx(mises.max(), rel=0.05)
    assert float(fibre["mean_von_mises"]) == pytest.approx(mises.mean(), rel=0.05)


def test_states_outside_the_range_give_one_warning_or_an_error(model):
    F = np.array([np.eye(3), np.diag([2, 0.8, 0.8]), np.diag([1, 1, 0.4])])
    for method in (model.stress, model.fields, model.error_estimate, model.hyperelastic().energy):
        with pytest.warns(
            homogenize.RangeWarning, match=f"2 of 3 .* {model.reach(F).max():.3g}"
        ) as caught:
            method(F)
        assert [w.filename for w in caught] == [__file__]
        with warnings.catch_warnings(action="error"):
            method(F[:1])
    with pytest.raises(homogenize.RangeError):
        homogenize.load(model.path, outside="error").hyperelastic().stress(F)


def test_ellipticity_against_a_closed_form_and_brute_force(model):
    A = Material("neo-hooke", {"mu": 0.7, "lambda": 2}).tangent(np.eye(3))
    assert least_acoustic_eigenvalue(A) == pytest.approx(0.7)
    F, N = np.diag([1.15, 1.1, 0.8]), np.random.default_rng(0).normal(size=(50_000, 3))
    N /= np.linalg.norm(N, axis=1, keepdims=True)
    law = model.hyperelastic()
    brute = np.linalg.eigvalsh(
        np.einsum("iJkL,nJ,nL->nik", law.stress_and_tangent(F)[1], N, N)
    ).min()
    assert brute - 1e-3 < law.ellipticity(F) <= brute


def test_the_curves_of_elastic_members_are_their_own_and_train_no_law(runs, monkeypatch):
    family = homogenize.load(runs("family").out / "model.h5", outside="ignore")
    members = [family.centre, family.centre | {"fibre.E": 20.0}]
    curves = [
        homogenize.curve(family.at(each), {"F11": 1.1}, (1, 0.5, 0), steps=8) for each in members
    ]
    monkeypatch.setattr(family.training, "member", None)
    found = homogenize.curves_of_members(family, members, curves[0])
    assert relative_error(found, [curve.P[:, 0, 0] for curve in curves]) < 1e-3
