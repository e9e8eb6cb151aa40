"""Newton's method with the pressures of mixed elements as unknowns.

The equilibrium is a saddle point, so there is no energy to descend and no BFGS. An old
factorization serves all the same, with Anderson's acceleration.
"""

from dataclasses import replace

import numpy as np

from rve_contracts.limits import factor_entries
from rve_fem.assembly.mixed import MixedSystem
from rve_fem.assembly.system import System
from rve_fem.linear import LinearSolver
from rve_fem.linear.saddle import Condensed, Refining
from rve_fem.nonlinear.failures import DIVERGED, StepFailure, linear_failures
from rve_fem.nonlinear.linearization import Increment, State, linearize
from rve_fem.nonlinear.newton import residual_at, tangent_at
from rve_mechanics.tensors import Floats

_TOLERANCE, _ROUND_OFF = 1e-6, np.finfo(float).eps
_MOST_ITERATIONS = 120
_MOST_TANGENTS = 12


def scaled_step(system: MixedSystem, step: Floats) -> Floats:
    """A step as a vector as long as the root mean square of its strains and pressures over μ."""
    composite = system.composite
    H = composite.quadrature.gradient(system.spread(step))
    H *= np.sqrt(composite.volume_fractions)[:, None, None]
    return np.append(
        H[..., : composite.cell.mesh.dimension], system.pressure_norm * step[system.size :]
    )


class _Anderson:
    """Finds the combination of the iterates so far whose correction is the smallest."""

    def __init__(self) -> None:
        self._targets: list[Floats] = []
        self._corrections: list[Floats] = []
        self._products = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._targets)

    def next(self, target: Floats, correction: Floats) -> Floats:
        """The next iterate, from the last one plus its correction, and that correction scaled."""
        self._targets.append(target)
        self._corrections.append(correction)
        self._products = G = np.pad(self._products, (0, 1))
        G[-1] = G[:, -1] = [correction @ other for other in self._corrections]
        unit = 1 / np.sqrt(G.diagonal())
        weights = unit * np.linalg.solve(unit * G * unit[:, None] + 1e-10 * np.eye(len(G)), unit)
        return target + sum(
            w * (t - target) for w, t in zip(weights / weights.sum(), self._targets, strict=True)
        )


def _patience(system: MixedSystem) -> int:
    """About half as many iterations as a factorization costs: the wider its band, the more."""
    return int(
        np.clip(factor_entries(system.size, system.composite.cell.edges) / system.size / 70, 4, 16)
    )


def _valid_step(
    system: System, increment: Increment, x: Floats, to: Floats
) -> tuple[Floats, Floats]:
    """As much of the way from x as inverts nothing, and the residual there."""
    for _ in range(3):
        try:
            return to, residual_at(system, increment, to)
        except StepFailure:
            to = x + (to - x) / 3
    return to, residual_at(system, increment, to)


def polished(
    system: System, solver: LinearSolver, increment: Increment, x: Floats
) -> tuple[Floats, LinearSolver]:
    """A converged x taken to round-off on a new tangent, and a solver for the tangent there.

    Files hold only ũ, and the pressure that follows from it has κ times its error.
    """
    solver.update(tangent_at(system, increment, x))
    for _ in range(2 if solver.proves_definiteness else 3):
        x = x - solver.approximate(residual_at(system, increment, x))
    if isinstance(solver, Condensed) and solver.proves_definiteness:
        return x, Refining(solver)
    return x, solver


@linear_failures()
def equilibrate_mixed(
    system: System,
    nearby: LinearSolver,
    solver: LinearSolver,
    increment: Increment,
    x: Floats,
    sensitivity_tolerance: float,
) -> State:
    """`newton.equilibrate` for a mixed system.

    A factorization is renewed when a few iterations gain less than a factor of 10. With an
    iterative solver the solves cost more than the tangents, and each gets a new one.
    """
    assert isinstance(system, MixedSystem)
    strain = np.linalg.norm(increment.load - np.eye(3)) + increment.remembered_strain
    goal, r = (
        _TOLERANCE * strain + 20 * _ROUND_OFF * system.amplification,
        residual_at(system, increment, x),
    )
    patience = _patience(system)
    current, tangents, history, errors = nearby, 0, _Anderson(), list[float]()
    for iteration in range(_MOST_ITERATIONS):
        slow = len(errors) > patience and errors[-1] > max(errors[-1 - patience] / 10, 30 * goal)
        if slow or not solver.proves_definiteness:
            tangents += 1
            if tangents > _MOST_TANGENTS:
                break
            solver.update(tangent_at(system, increment, x))
            current, history, errors = solver, _Anderson(), []
        step = -current.approximate(r)
        correction = scaled_step(system, step)
        errors.append(float(np.linalg.norm(correction)))
        if errors[-1] <= goal:
            x, last = polished(system, solver, increment, x + step)
            state = linearize(system, last, increment, x, sensitivity_tolerance)
            return replace(state, iterations=iteration)
        if not np.isfinite(errors[-1]):
            break
        x, r = _valid_step(system, increment, x, history.next(x + step, correction))
    raise StepFailure(DIVERGED)
