"""Multigrid gives what the factorization gives, on generated meshes."""

import numpy as np
import pytest

from rve_fem import CellSolver

LOAD = np.array([[1.1, 0.08, -0.05], [0.02, 0.93, 0.1], [0.05, -0.02, 1.05]])

FIBRES = {"kind": "random-fibres", "fraction": 0.26, "count": 2, "element_size": 0.2}


def law(E, nu):
    return {"law": "neo-hooke", "E": E, "nu": nu}


def agree(cell):
    found, expected = (CellSolver(cell, "portable", m).solve(LOAD) for m in ("multigrid", "direct"))
    assert found.converged.all()
    for name in ("mean_stress", "mean_tangent", "fluctuation", "sensitivity"):
        a, b = getattr(found, name), getattr(expected, name)
        assert np.abs(a - b).max() <= 1e-7 * np.abs(b).max() + 1e-12 * max(cell.cell.edges), name


@pytest.mark.parametrize(
    ("cell", "changes"),
    [
        (FIBRES, {}),
        (FIBRES | {"order": 1}, {}),
        (FIBRES, {"fibre": {"law": "void"}}),
        (FIBRES, {"fibre": law(1e4, 0.3)}),
        (FIBRES, {"matrix": law(1, 0.49)}),
        (FIBRES, {"fibre": law(1, 0.4)}),
        ({"kind": "laminate", "fraction": 0.3}, {}),
    ],
)
def test_both_methods_agree(composite, phases, cell, changes):
    agree(composite(cell, phases | changes))
