"""Newton's method with a line search, for cells that yield.

The tangent jumps where a point starts or stops to flow, so a whole correction can overshoot, and
a factorization is soon out of date.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rve_fem.assembly.mixed import MixedSystem
from rve_fem.assembly.system import System
from rve_fem.linear import LinearSolver
from rve_fem.nonlinear.failures import DIVERGED, StepFailure, linear_failures
from rve_fem.nonlinear.linearization import Increment, State, linearize
from rve_fem.nonlinear.mixed_newton import polished, scaled_step
from rve_fem.nonlinear.newton import bfgs_step, line_search, residual_at, tangent_at
from rve_mechanics.tensors import Floats

_TOLERANCE = 3e-7  # on the strains of a correction over those of the cell, before the last tangent
_MOST_TANGENTS = 20
_OVERSHOOT = 0.5
_PATIENCE, _GAIN = 3, 0.1  # a factorization is kept while so many iterations gain this factor


def _size(system: System, step: Floats) -> float:
    """The root mean square of its strains, and of its pressures over μ."""
    if isinstance(system, MixedSystem):
        return float(np.linalg.norm(scaled_step(system, step)))
    H = system.composite.quadrature.gradient(system.spread(step))
    return float(np.sqrt(system.composite.mean(H**2).sum()))


@linear_failures()
def equilibrate_damped(
    system: System,
    nearby: LinearSolver,
    solver: LinearSolver,
    increment: Increment,
    x: Floats,
    sensitivity_tolerance: float,
) -> State:
    """`newton.equilibrate` for a cell that yields, with or without pressures."""
    strain = np.linalg.norm(increment.load - np.eye(3)) + _size(system, x)
    amplification = system.amplification if isinstance(system, MixedSystem) else system.contrast
    goal = _TOLERANCE * strain + 50 * np.finfo(float).eps * amplification
    # The volume of a rubber is held only by a tangent that is up to date.
    stiff = isinstance(system, MixedSystem) and system.mixed.bulk.max() > 100 * system.modulus
    forces = partial(residual_at, system, increment)
    r, iterations = forces(x), 0
    for tangents in range(_MOST_TANGENTS):
        if fresh := bool(tangents or stiff):
            solver.update(tangent_at(system, increment, x))
        secants, sizes = list[tuple[Floats, Floats]](), list[float]()
        patience = 1 if stiff else _PATIENCE
        while len(sizes) <= patience or sizes[-1] < _GAIN * sizes[-1 - patience]:
            step = bfgs_step(solver if fresh else nearby, r, secants)
            sizes.append(_size(system, step))
            if sizes[-1] <= goal:
                x, last = polished(system, solver, increment, x + step)
                state = linearize(system, last, increment, x, sensitivity_tolerance)
                return replace(state, iterations=iterations)
            step, after = line_search(forces, x, r, step, _OVERSHOOT)
            if not stiff and step @ (after - r) > 0:
                secants.append((step, after - r))
            x, r, iterations = x + step, after, iterations + 1
    raise StepFailure(DIVERGED)
