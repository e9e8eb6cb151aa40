"""Each kind of element converges at its theoretical rate, at finite strain.

The exact fluctuation is chosen, and a prestress makes it the solution: if P(F) − P(F_exact) is in
equilibrium, then F = F_exact.
"""

import numpy as np
import pytest

from rve_contracts.composite import Composite
from rve_contracts.material import Material
from rve_fem import CellSolver
from rve_mechanics.elements import ELEMENTS
from rve_mesh import periodic_cell
from tests.grids import grid, solid_grid

LOAD = np.array([[1.1, 0.05, 0], [0.05, 0.95, 0.03], [0, 0.03, 1]])
WAVES = 2 * np.pi * np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
AMPLITUDES = 0.012 * np.array([[1, 0.5, -0.3], [0.4, -1, 0.6], [-0.7, 0.2, 1]])


def exact(X, dimension):
    """ũ (..., 3) and its gradient (..., 3, 3): three plane waves."""
    waves = WAVES * (np.arange(3) < dimension)
    phases = X @ waves.T + [0.3, 1.1, 2.0]
    gradient = np.einsum("...w,wi,wJ->...iJ", np.cos(phases), AMPLITUDES, waves)
    return np.sin(phases) @ AMPLITUDES, gradient


class Prestressed(Material):
    """P(F) − t P₀. Its internal variables are P₀ and the time t."""

    state_size = 10

    def step(self, F, state, dt, tangent=True):
        P, A, _ = super().step(F, state, dt, tangent)
        state = state + dt * np.eye(10)[9]
        return P - (state[..., 9:] * state[..., :9]).reshape(P.shape), A, state


class Manufactured(Composite):
    def initial_state(self):
        P = self.evaluate(
            "stress", LOAD + exact(self.quadrature.points, self.cell.mesh.dimension)[1]
        )
        return np.column_stack([P.reshape(-1, 9), np.zeros(len(P))])


def errors(element, n, backend):
    """The L² norms of the errors of ũ and of its gradient, sampled off the integration points."""
    d = element.dimension
    if d == 2:
        mesh = grid(element.name, np.ones((2 * n, 2 * n)))
    else:
        mesh = solid_grid(element.name, np.ones((n, n, n)))
    assert mesh.element is element
    law = Prestressed("neo-hooke", {"E": 1, "nu": 0.2})
    cell = Manufactured(periodic_cell(mesh), {"law": law}, np.zeros(len(mesh.tags), int))
    u = CellSolver(cell, backend).solve(LOAD, ()).fluctuation[0][mesh.elements]
    xi = (
        np.random.default_rng(0).dirichlet(np.ones(element.corners), 20)
        @ element.nodes[: element.corners]
    )
    N, dN, X = element.values(xi), element.gradients(xi), mesh.nodes[mesh.elements]
    gradient = np.linalg.solve(dN @ X[:, None, :, :d], dN @ u[:, None]).mT
    true_u, true_gradient = exact(N @ X, d)
    return np.array(
        [
            np.sqrt(np.mean((found - true) ** 2))
            for found, true in zip((N @ u, gradient), (true_u, true_gradient[..., :d]), strict=True)
        ]
    )


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_rate_of_convergence(name, backend):
    element = ELEMENTS[name]
    coarse, fine = {1: (16, 21), 2: (6, 9)}[element.degree]
    if element.shape == "pyramid":  # six to a cube, with a node in its centre
        coarse, fine = 11, 14
    ratios = errors(element, coarse, backend) / errors(element, fine, backend)
    rates = np.log(ratios) / np.log(fine / coarse)
    assert rates == pytest.approx([element.degree + 1, element.degree], abs=0.2)
