"""The tests of the datasheet: loops and relaxation, scaled to fill the trained range."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from homogenize import Curve, HistoryModel, Programme, experiment
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.histories import History

_STEPS = 8  # of each ramp. The finite elements take the same steps
_FILLED = 0.9  # of the reach


@dataclass(frozen=True, eq=False)
class Loop:
    title: str
    curve: Curve

    @property
    def history(self) -> History:
        """Its states in the cell's axes, after the identity."""
        assert self.curve.time is not None
        return History(self.curve.in_cell_axes(self.curve.F)[1:], self.curve.time[1:])


def _given(shear: bool, amount: float) -> dict[str, float]:
    if not shear:
        return {"F11": 1 + amount}
    return {"F12": amount, "F11": 1.0, "F22": 1.0, "F33": 1.0, "F13": 0.0, "F23": 0.0}


def _filling(model: HistoryModel, shear: bool, programme: Programme, axis: int) -> Curve:
    """The test whose farthest state has nearly the reach _FILLED. Raises ConvergenceError."""
    axes, amount, rough = (np.eye(3)[axis], (0, 1, 0)), 1e-3, replace(programme, steps=2)
    for _ in range(6):
        trial = experiment(model, _given(shear, amount), rough, *axes)
        amount *= min(_FILLED / model.reach(trial.in_cell_axes(trial.F)).max(), 6)
    return experiment(model, _given(shear, amount), programme, *axes)


def standard_loops(model: HistoryModel) -> list[Loop]:
    """Two cycles of tension and of shear; and relaxation, or cycles of the other shear.

    A material that yields is loaded in reverse too. A test that finds no equilibrium is left out.
    """
    times, flows = model.times, any(law.flow_modulus for law in model.materials.values())
    ramp = float(np.sqrt(min(times) * max(times))) if times else 1.0
    cycles = Programme(ramp, cycles=2, back=-1.0 if flows else 0.0, steps=_STEPS, substeps=1)
    tests = [("Tension along X₁", False, cycles, 0), ("Shear F₃₂", True, cycles, 2)]
    if times:
        held = Programme(min(times) / 10, 5 * max(times), steps=2 * _STEPS, substeps=1)
        tests.append(("Relaxation in shear F₁₂", True, held, 0))
    else:
        tests.append(("Shear F₁₂", True, cycles, 0))
    loops = []
    for title, shear, programme, axis in tests:
        with suppress(ConvergenceError, InputError):
            loops.append(Loop(title, _filling(model, shear, programme, axis)))
    return loops
