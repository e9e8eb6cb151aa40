"""The strategies of Newton's method on a mesh: for elastic cells, mixed elements and plasticity.

An iteration costs about a twentieth of a factorization. So each strategy keeps a tangent for as
long as the corrections shrink quickly enough.
"""

import numpy as np

from rve_contracts.limits import factor_entries
from rve_fem.assembly.system import System
from rve_fem.nonlinear.acceleration import Acceleration, Anderson, Bfgs
from rve_fem.nonlinear.newton import Strategy
from rve_fem.problem import Increment
from rve_mechanics.tensors import Floats

# Tolerances on a correction, relative to the strain. The last two are followed by a few
# iterations on a new tangent, which take the result to round-off.
_ELASTIC, _MIXED, _PLASTIC = 1e-10, 1e-6, 3e-7
_EPSILON = float(np.finfo(float).eps)


def _stalls(sizes: list[float], patience: int, gain: float, floor: float = 0.0) -> bool:
    """Return whether the last `patience` iterations gained less than the factor `gain`.

    Below the `floor` the iteration is so near its goal that a new tangent would not pay.
    """
    return len(sizes) > patience and sizes[-1] > max(sizes[-1 - patience] / gain, floor)


def elastic(system: System, increment: Increment) -> Strategy:
    """Return the strategy for a smooth energy with a minimum: BFGS, in the energy norm."""
    round_off = 20 * _EPSILON * system.amplification * np.abs(increment.load).max() ** 2
    goal = _ELASTIC * increment.strain + round_off
    return Strategy(
        norm=lambda step, r: abs(r @ step) ** 0.5,
        goal=goal,
        is_stale=lambda sizes: _stalls(sizes[1:], patience=5, gain=20, floor=30 * goal),
        most_tangents=8,
        acceleration=Bfgs,
        overshoot=0.8,
        takes_stale_steps=False,
    )


def mixed(system: System, increment: Increment, iterative: bool) -> Strategy:
    """Return the strategy for mixed elements, whose equilibrium is a saddle point.

    There is no energy to descend, so Anderson's acceleration takes the place of BFGS. With an
    `iterative` linear solver a solve costs more than a tangent, so each gets a new tangent.
    """
    goal = _MIXED * increment.strain + 20 * _EPSILON * system.amplification
    # The patience is about half as many iterations as a factorization costs.
    bandwidth = factor_entries(system.size, system.composite.cell.edges) / max(system.size, 1)
    patience = int(np.clip(bandwidth / 70, 4, 16))
    return Strategy(
        norm=lambda step, r: system.as_strains(step),
        goal=goal,
        is_stale=lambda sizes: iterative or _stalls(sizes, patience, gain=10, floor=30 * goal),
        most_tangents=12,
        acceleration=Anderson,
    )


def plastic(system: System, increment: Increment, guess: Floats) -> Strategy:
    """Return the strategy for a cell that yields, with or without mixed elements.

    The tangent jumps where a point starts or stops flowing. So a whole correction can overshoot,
    and a factorization is soon out of date. If there is also a rubber, only a recent tangent keeps
    its volume, and BFGS updates do not help.
    """
    strain = np.linalg.norm(increment.load - np.eye(3)) + np.linalg.norm(system.as_strains(guess))
    rubber = system.bulk_ratio > 100
    patience = 1 if rubber else 3
    return Strategy(
        norm=lambda step, r: system.as_strains(step),
        goal=float(_PLASTIC * strain + 50 * _EPSILON * system.amplification),
        is_stale=lambda sizes: (rubber and not sizes) or _stalls(sizes, patience, gain=10),
        most_tangents=20,
        acceleration=Acceleration if rubber else Bfgs,
        overshoot=0.5,
        most_iterations=500,
    )
