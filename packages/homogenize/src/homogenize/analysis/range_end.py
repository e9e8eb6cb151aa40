"""How far a standard test can go before it leaves the trained range."""

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from homogenize.analysis.curves import controls
from homogenize.analysis.experiments import Programme, experiment
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.protocols import MinimalModel

_RAMP = Programme(steps=8, substeps=1)
_MOST_TRIALS = 20
_LARGEST_GROWTH = 6.0  # from one trial to the next
_CLOSE = 0.02  # the search ends within this share of the reach that is asked for


def end_of_range(
    model: MinimalModel,
    test: str,
    direction: ArrayLike = (1, 0, 0),
    across: ArrayLike | None = None,
    programme: Callable[[dict[str, float]], Programme] = lambda given: _RAMP,
    reach: float = 0.99,
) -> float:
    """Return the stretch, or the amount of shear, at which a standard test has nearly this `reach`.

    `programme` gives the course in time of a trial, from its controls. The result is smaller if the
    test finds no equilibrium sooner. Raises ConvergenceError if it finds none at all.

    >>> law = homogenize.load("model.h5").hyperelastic()
    >>> to = end_of_range(law, "uniaxial")
    >>> law.reach(homogenize.curve(law, {"F11": to}).F[-1]).round(1).item()
    1.0
    """
    quiet, rest = copy(model), float(test != "shear")
    quiet.outside = "ignore"
    amount, inside, outside = 1e-3, 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        given = controls(test, rest + amount)
        try:
            trial = experiment(quiet, given, programme(given), direction, across)
            share = float(quiet.reach(trial.in_cell_axes(trial.F)).max()) / reach
        except ConvergenceError:
            share = np.inf
        if not share:
            raise InputError("the model's range has no bounds in this test. Give its end, by --to.")
        inside, outside = (amount, outside) if share <= 1 else (inside, amount)
        if 1 - _CLOSE < share <= 1 or inside > (1 - _CLOSE) * outside:
            break
        amount *= min((1 - _CLOSE / 2) / share, _LARGEST_GROWTH)
        if not inside < amount < outside:
            amount = (inside + outside) / 2
    if not inside:
        raise ConvergenceError(f"the {test} test finds no equilibrium inside the trained range.")
    return rest + inside
