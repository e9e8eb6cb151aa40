"""Laws, loads and checks for the tests of rve-fem, both alone and with generated meshes."""

import itertools

import numpy as np

from rve_contracts.material import Material
from rve_fem import CellSolver
from rve_fem.nonlinear import mesh_problem
from rve_fem.nonlinear.newton import newton
from rve_fem.problem import StepFailure

RESIN = {"law": "von-mises", "E": 3000.0, "nu": 0.35, "yield_stress": 60.0, "hardening": 300.0}
GLASS = {"law": "neo-hooke", "E": 72000.0, "nu": 0.22}
GUM = {"law": "yeoh", "C10": 500.0, "D1": 0, "maxwell": [[900.0, 0.3]], "mullins": {"r": 2, "m": 3}}
SHEAR = np.array([[1, 2, 1], [0, -1, 0], [2, 1, 0]]) / 100
LOADS = np.array([np.eye(3) + t * SHEAR + (t < 0) * SHEAR.T for t in (1, 2, 2, -1)])
LOADS /= np.cbrt(np.linalg.det(LOADS))[:, None, None]
TIME = np.array([0.1, 0.15, 1.0, 1.0])
DISC = np.hypot(*(np.indices((8, 8)) - 3.5)) < 2.5
LOAD = np.array([[1.1, 0.08, -0.05], [0.02, 0.93, 0.1], [0.05, -0.02, 1.05]])


def material(keys):
    return Material(keys["law"], {key: value for key, value in keys.items() if key != "law"})


def law(E, nu):
    return {"law": "neo-hooke", "E": E, "nu": nu}


def agree(cell):
    found, expected = (CellSolver(cell, "portable", m).solve(LOAD) for m in ("multigrid", "direct"))
    assert found.converged.all()
    for name in ("mean_stress", "mean_tangent", "fluctuation", "sensitivity"):
        a, b = getattr(found, name), getattr(expected, name)
        assert np.abs(a - b).max() <= 1e-7 * np.abs(b).max() + 1e-12 * max(cell.cell.edges), name


def fail_every_third_solve(monkeypatch):
    """Make every third Newton solve fail after its work is done. Return the counter of solves."""
    attempts = itertools.count()

    def failing(*arguments):
        result = newton(*arguments)
        if next(attempts) % 3 == 1:
            raise StepFailure("refused")
        return result

    monkeypatch.setattr(mesh_problem, "newton", failing)
    return attempts
