"""Newton's method for the equilibrium at one load."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rve_fem.assembly.system import System
from rve_fem.linear import LinearSolver, Operator
from rve_fem.nonlinear.failures import BEYOND_LAW, DIVERGED, INVERTED, StepFailure, linear_failures
from rve_fem.nonlinear.linearization import Increment, State, linearize
from rve_mechanics.tensors import Floats, determinant, polar

TOLERANCE = 1e-10
"""On the energy norm of the Newton correction, relative to the strain."""
_MOST_ITERATIONS = 120
_MOST_TANGENTS = 8


def residual_at(system: System, increment: Increment, x: Floats) -> Floats:
    """The forces on the unknowns at a trial x. Its internal variables are thrown away."""
    F = system.deformation(increment.load, x)
    if not determinant(F.reshape(-1, 9).T).min() > 0:
        raise StepFailure(INVERTED)
    P, _, _ = system.composite.step(
        F, increment.internal, increment.dt, tangent=False, dilatation=system.dilatation(x)
    )
    if not np.isfinite(P.sum()):
        raise StepFailure(BEYOND_LAW)
    return system.forces(F, P, x)


def tangent_at(system: System, increment: Increment, x: Floats) -> Operator:
    """The derivative of the residual by x."""
    F = system.deformation(increment.load, x)
    _, A, _ = system.composite.step(
        F, increment.internal, increment.dt, dilatation=system.dilatation(x)
    )
    return system.operator(F, A, x)


def goal_of(system: System, load: Floats) -> float:
    """The size of a correction at which the iteration ends: TOLERANCE, or what round-off leaves."""
    strain = np.linalg.norm(polar(load)[1] - np.eye(3))
    round_off = 20 * np.finfo(float).eps * system.contrast * np.abs(load).max() ** 2
    return float(TOLERANCE * strain + round_off)


def bfgs_step(solver: LinearSolver, r: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """−H r, where H is K⁻¹ after the BFGS updates for the steps s and their changes y of r."""
    q, alphas = r.copy(), []
    for s, y in reversed(secants):
        alphas.append(s @ q / (s @ y))
        q -= alphas[-1] * y
    z = solver.approximate(q)
    for (s, y), alpha in zip(secants, reversed(alphas), strict=True):
        z += (alpha - y @ z / (s @ y)) * s
    return -z


def line_search(
    forces: Callable[[Floats], Floats], x: Floats, r: Floats, step: Floats, overshoot: float = 0.8
) -> tuple[Floats, Floats]:
    """The step, shortened until it inverts nothing and does not far overshoot, and its residual.

    At its end the energy may rise by `overshoot` times as steeply as it falls at its start.
    """
    failure = StepFailure(DIVERGED)
    for _ in range(6):
        try:
            after = forces(x + step)
        except StepFailure as error:
            failure, step = error, step / 3
            continue
        start, end = float(r @ step), float(after @ step)  # the energy's derivatives along it
        if start >= 0 or end <= -overshoot * start:
            return step, after
        step = step * max(0.1, start / (start - end))
    raise failure


@linear_failures()
def equilibrate(
    system: System,
    nearby: LinearSolver,
    solver: LinearSolver,
    increment: Increment,
    x: Floats,
    sensitivity_tolerance: float,
) -> State:
    """Newton's method from x, starting on the tangent of a `nearby` state. Raises StepFailure.

    An iteration costs a twentieth of a new factorization, so the old one serves, with BFGS
    updates, while five iterations gain a factor of 20. New tangents go into `solver`, which may
    be `nearby`, and the last is that of the new state.
    """
    goal, r = goal_of(system, increment.load), residual_at(system, increment, x)
    goal += TOLERANCE * increment.remembered_strain
    secants: list[tuple[Floats, Floats]] = []
    errors: list[float] = []
    current, tangents = nearby, 0
    for iteration in range(_MOST_ITERATIONS):
        step = bfgs_step(current, r, secants)
        errors.append(abs(float(r @ step)) ** 0.5)
        if errors[-1] <= goal:
            state = linearize(system, solver, increment, x, sensitivity_tolerance)
            return replace(state, iterations=iteration)
        if len(errors) > 6 and errors[-1] > max(errors[-6] / 20, 30 * goal):
            tangents += 1
            if tangents > _MOST_TANGENTS:
                break
            solver.update(tangent_at(system, increment, x))
            current, secants, errors = solver, [], []
            continue
        step, after = line_search(partial(residual_at, system, increment), x, r, step)
        if step @ (after - r) > 0:
            secants.append((step, after - r))
        x, r = x + step, after
    raise StepFailure(DIVERGED)
