"""The tests of the datasheet: loops and relaxation, scaled to fill the trained range."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from homogenize import CellModel, Curve, Programme, controls, end_of_range, experiment
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.histories import History

_STEPS = 8  # of each ramp. The finite elements take the same steps
_FILLED = 0.9  # the reach of a test's farthest state


def history_of(loop: Curve) -> History:
    """Return the states of a test in time after the identity, in the cell's axes."""
    assert loop.time is not None
    return History(loop.in_cell_axes(loop.F)[1:], loop.time[1:])


def standard_loops(model: CellModel) -> dict[str, Curve]:
    """Return two cycles of tension and of shear, and relaxation or cycles of another shear.

    The tests are keyed by their titles. A material that yields is loaded in reverse too. A test
    that finds no equilibrium is left out.
    """
    times, flows = model.times, any(law.flow_modulus for law in model.materials.values())
    ramp = float(np.sqrt(min(times) * max(times))) if times else 1.0
    cycles = Programme(ramp, cycles=2, back=-1.0 if flows else 0.0, steps=_STEPS, substeps=1)
    tests = [("Tension along X₁", "uniaxial", cycles, 0), ("Shear F₃₂", "shear", cycles, 2)]
    if times:
        held = Programme(min(times) / 10, 5 * max(times), steps=2 * _STEPS, substeps=1)
        tests.append(("Relaxation in shear F₁₂", "shear", held, 0))
    else:
        tests.append(("Shear F₁₂", "shear", cycles, 0))
    loops = {}
    for title, test, programme, axis in tests:
        axes, trial = (np.eye(3)[axis], (0, 1, 0)), replace(programme, steps=2)
        with suppress(ConvergenceError, InputError):
            to = end_of_range(model, test, *axes, lambda _: trial, _FILLED)  # noqa: B023
            loops[title] = experiment(model, controls(test, to), programme, *axes)
    return loops
