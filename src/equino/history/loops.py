"""The tests of the datasheet: loops and relaxation, scaled to fill the trained range."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from homogenize import CellModel, Curve, Programme, controls, end_of_range, experiment
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.histories import History

_STEPS = 8  # of each ramp. The finite elements take the same steps
_FILLED = 0.9  # the reach of a test's farthest state


@dataclass(frozen=True, eq=False)
class Loop:
    """A test in time, with its `title` and the model's `curve`."""

    title: str
    curve: Curve

    @property
    def history(self) -> History:
        """The states of the test after the identity, in the cell's axes."""
        assert self.curve.time is not None
        return History(self.curve.in_cell_axes(self.curve.F)[1:], self.curve.time[1:])


def standard_loops(model: CellModel) -> list[Loop]:
    """Return two cycles of tension and of shear, and relaxation or cycles of another shear.

    A material that yields is loaded in reverse too. A test that finds no equilibrium is left out.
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
    loops = []
    for title, test, programme, axis in tests:
        axes, trial = (np.eye(3)[axis], (0, 1, 0)), replace(programme, steps=2)
        with suppress(ConvergenceError, InputError):
            to = end_of_range(model, test, *axes, lambda _: trial, _FILLED)  # noqa: B023
            loops.append(Loop(title, experiment(model, controls(test, to), programme, *axes)))
    return loops
