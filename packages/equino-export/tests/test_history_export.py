"""The exported reduced cell against Python, for the shapes of cell that the hosts' tests lack."""

import ctypes
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import homogenize
from equino_export.c import c_sources
from equino_export.fortran import umat_sources
from rve_mechanics.stresses import cauchy
from rve_mechanics.tensors import VOIGT
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.cell.tables import CellTables
from tests.abaqus import call_umat, pointers
from tests.comparison import relative_error
from tests.compiled import library


@pytest.mark.parametrize("k", [5, 0])  # a cell of equal phases has no modes
def test_a_solid_cell_without_pressures_and_with_kinking_fibres(stored, tmp_path, k):
    plastic = homogenize.load(stored / "plastic/model.h5")
    laws = [replace(law, volumetric=None) for law in plastic.reduced.laws]
    q = 70  # neither the points nor the modes fill their blocks
    gradient = np.random.default_rng(0).normal(size=(q, 3, 3, k)) / 3
    phase, none = np.repeat([0, 1], [q - 3, 3]), np.zeros((q, 0))
    tables = CellTables(np.full(q, 1 / q), phase, gradient, none, none, np.zeros((k, 6)), 1e3)
    cell = ReducedCell(replace(tables, gradient=gradient - gradient.mean(axis=0)), laws)
    region = replace(plastic.region, kinking=np.array([-400.0, 30]))
    model = SimpleNamespace(
        kind=plastic.kind, reduced=cell, region=region, state_size=cell.layout.size, warnings=[]
    )
    for name, text in (c_sources(model) | umat_sources(model)).items():
        (tmp_path / name).write_text(text)
    step = library(tmp_path / "equino.c", "-O1").equino_step
    umat = library(tmp_path / "umat.f", "-O1").umat_

    state = np.zeros(model.state_size)
    for load in (0.01, 0.03, 0.02):
        F = np.eye(3) + load * np.array([[1, 1, 0], [0, -0.5, 0.3], [0, 0, -0.5]])
        expected = cell.step(F[None], state[None], np.ones(1))
        out = call_umat(umat, F, np.append(np.zeros(3), state))
        P, A, reach = np.empty((3, 3)), np.empty((3, 3, 3, 3)), np.empty(1)
        code = step(*pointers(F, state), ctypes.c_double(1), None, *pointers(P, A, state, reach))
        kinking = region.kinking @ np.log([np.linalg.norm(F[:, 2]), np.linalg.det(F)])
        assert code == 1 and relative_error([reach[0], out.statev[1]], [kinking] * 2) < 1e-12
        for found, value in ((P, expected.P), (A, expected.A), (state, expected.state)):
            assert relative_error(found, value[0]) < 1e-9
        assert relative_error(out.stress, cauchy(F, P)[*np.transpose(VOIGT)]) < 1e-9
