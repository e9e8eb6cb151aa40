"""The mean tangent and the sensitivities at an equilibrium."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rve_fem.assembly.system import System
from rve_fem.linear import LinearSolver
from rve_fem.nonlinear.failures import linear_failures
from rve_fem.nonlinear.stability import solve_if_stable
from rve_mechanics.tensors import MANDEL, Floats, polar

_SPINS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])


Need = Literal["stress", "tangent", "sensitivities"]
"""What is wanted of an equilibrium. Each includes those before it."""


@dataclass(frozen=True)
class Increment:
    """A step to the `load` F̄ (3, 3), in the time `dt`, from the `internal` variables (m, s)."""

    load: Floats
    internal: Floats
    dt: float

    @property
    def remembered_strain(self) -> float:
        """What tolerances add to the strain: with history the identity is no state of rest."""
        return 0.01 if self.internal.size else 0.0


@dataclass(frozen=True)
class State:
    """An equilibrium at the `load` F̄.

    Attributes:
        x: the unknowns, (unknowns,).
        sensitivity: ∂x/∂F̄, (9, unknowns).
        internal: the laws' internal variables (m, s), from which the next step starts.
    """

    load: Floats
    x: Floats
    sensitivity: Floats
    energy: float
    mean_stress: Floats
    mean_tangent: Floats
    iterations: int
    internal: Floats

    def rate(self, direction: Floats) -> Floats:
        """∂x/∂F̄ : direction."""
        return direction.ravel() @ self.sensitivity


def whole_tangent(
    between: Floats, stretches: Floats, load: Floats, mean_stress: Floats
) -> tuple[Floats, Floats]:
    """Ā from its values (6, 6) `between` the `stretches` (6, 9), and the dual basis (9, 9).

    The three spins dF̄ = W F̄ complete the basis, and for those dP̄ = W P̄.
    """
    directions = np.vstack([stretches, (_SPINS @ load).reshape(3, 9)])
    form = np.empty((9, 9))
    form[:6, :6] = between
    form[:, 6:] = directions @ (_SPINS @ mean_stress).reshape(3, 9).T
    form[6:, :6] = form[:6, 6:].T
    dual = np.linalg.inv(directions)
    return (dual @ form @ dual.T).reshape(3, 3, 3, 3), dual


@linear_failures()
def linearize(
    system: System, solver: LinearSolver, increment: Increment, x: Floats, tolerance: float
) -> State:
    """The state of the equilibrium x, with the exact Ā and ∂x/∂F̄ from six solves.

    For the stretches dF̄ = R·MANDEL, K χ = −b with b the force of A : dF̄, and

        dF̄ₐ : Ā : dF̄ᵦ = dF̄ₐ : ⟨A⟩ : dF̄ᵦ + bₐ·χᵦ + χₐ·(bᵦ + K χᵦ),

    whose error is the square of the `tolerance` on χ. For the spins dF̄ = W F̄, objectivity gives
    dũ = W ũ and dP̄ = W P̄. Raises StepFailure if the equilibrium is unstable.
    """
    composite, load = system.composite, increment.load
    F = system.deformation(load, x)
    P, A, internal = composite.step(
        F, increment.internal, increment.dt, dilatation=system.dilatation(x)
    )
    solver.update(system.operator(F, A, x))
    stretches = (polar(load)[0] @ MANDEL).reshape(6, 9)
    b = system.load_forces(F, A, x, stretches)
    voigt_tangent = composite.mean(A).reshape(9, 9)
    del A
    chi, residuals = solve_if_stable(solver, -b, tolerance)

    mean_stress = composite.mean(P)
    form = stretches @ voigt_tangent @ stretches.T
    form += system.modulus * (b @ chi.T - chi @ residuals.T)
    mean_tangent, dual = whole_tangent(form, stretches, load, mean_stress)
    turns = np.zeros((3, len(x)))
    turns[:, : system.size] = (x[: system.size].reshape(-1, 3) @ _SPINS.mT).reshape(3, -1)
    return State(
        load=load,
        x=x,
        sensitivity=dual @ np.vstack([chi, turns]),
        energy=composite.mean_energy(F, internal),
        mean_stress=mean_stress,
        mean_tangent=mean_tangent,
        iterations=0,
        internal=internal,
    )
