"""Multigrid gives what the factorization gives, and is chosen where that fails."""

import numpy as np
import pytest

from rve_contracts.limits import factorizes_well
from rve_fem import CellSolver
from rve_fem.linear import coarsening, multigrid, pardiso
from tests.comparison import relative_error
from tests.solver_cases import agree, law


@pytest.mark.parametrize("size", [2, 10])
def test_voxels_without_mkl_on_many_levels(ball, monkeypatch, size):
    monkeypatch.setattr(pardiso, "library", lambda: None)
    monkeypatch.setattr(coarsening, "factor_entries", lambda unknowns, _: 3e4 * unknowns)
    agree(ball(size))


def test_the_iterations_hardly_grow_with_the_mesh(ball, monkeypatch):
    cycles, solve = [], multigrid.Multigrid.solve
    monkeypatch.setattr(multigrid.Multigrid, "solve", lambda *a: cycles.append(0) or solve(*a))
    counts = []
    for size in (8, 18):
        CellSolver(ball(size), "portable", "multigrid")
        counts.append(len(cycles) - sum(counts))
    assert counts[1] < 1.5 * counts[0] < 60


def test_a_symmetric_cell_buckles_where_the_factorization_says(image):
    bars = np.arange(20) % 10 < 2
    cell = image(bars | bars[:, None], {"law": "void"}, law(1, 0.3))
    found, expected = (
        CellSolver(cell, "portable", method).solve(np.diag([0.8, 0.8, 1]), ())
        for method in ("multigrid", "direct")
    )
    assert "unstable" in expected.failure
    assert found.failure == expected.failure
    assert relative_error(found.limit, expected.limit) < 0.005


@pytest.mark.parametrize(
    ("unknowns", "thickness", "well"),
    [(1e5, 0.026, True), (1e6, 0.008, False), (2e4, 1, True), (1e5, 1, False)],
)
def test_the_choice(unknowns, thickness, well):
    assert factorizes_well(unknowns, [1, 1, thickness]) == well
