"""Test a few solved states against Bloch waves, for as long as there is time."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from rve_contracts.files.onset import Onset
from rve_contracts.files.solved import Solved
from rve_fem.bloch.stiffness import BlochStiffness
from rve_fem.bloch.waves import Waves
from rve_fem.linear.choice import factorizes
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats

_ACCURACY = 0.01  # of the strain at an onset
_ENOUGH = 2  # growing waves, of which the first onset is then sought
_FOR_WAVES = 0.7  # the share of the time; the rest is for onsets


@dataclass
class Spot:
    """The `state` of a `solved` file that is tested.

    `waves` counts those that were tried, and `growing` lists those against which it is unstable.
    Their `onset` on its path is None if there was no time to find it.
    """

    solved: Solved
    state: int
    waves: int = 0
    growing: tuple[Floats, ...] = ()
    onset: Onset | None = None


def _compressed_first(waves: list[Floats], S: Floats) -> list[Floats]:
    """A wave grows along a direction in which the stress S (3, 3) is compressive."""
    least = np.linalg.eigvalsh(S + S.T)[0] / 2
    return sorted(waves, key=lambda k: bool(k @ S @ k > 0.3 * least * (k @ k)))


def _test(spot: Spot, stiffness: BlochStiffness, waves: list[Floats], deadline: float) -> None:
    solved, load = spot.solved, spot.solved.load[spot.state]
    F = solved.composite.deformation(load, solved.fluctuation(spot.state))
    parts = stiffness.at(F, solved.composite.evaluate("tangent", F))
    for wave in _compressed_first(waves, np.linalg.solve(load, solved.mean_stress[spot.state])):
        began = perf_counter()
        spot.growing += tuple(stiffness.growing(parts, [wave]))
        spot.waves += 1
        if len(spot.growing) == _ENOUGH or 2 * perf_counter() - began > deadline:
            return


def spot_check(spots: Sequence[Spot], seconds: float) -> None:
    """Fill in the `spots`, of one composite, in about so many `seconds`.

    The first gets one wave, and the first that is unstable its onset, however long that takes. A
    cell that is too large to factorize well is not tested.

    >>> from rve_contracts.solved import read_solved
    >>> spot_check([spot := Spot(read_solved("snapshots.h5"), state=0)], seconds=0)
    >>> spot.waves, spot.growing
    (1, ())
    """
    if not spots or not factorizes(composite := spots[0].solved.composite):
        return
    start, cheapest = perf_counter(), 0.0
    stiffness, waves = BlochStiffness(composite), Waves(composite).coarse()
    deadline = start + _FOR_WAVES * seconds
    for number, spot in enumerate(spots):
        if number and perf_counter() + cheapest > deadline:
            break
        began = perf_counter()
        _test(spot, stiffness, waves, began + (deadline - began) / (len(spots) - number))
        cheapest = (perf_counter() - began) / spot.waves
    del stiffness
    solver, last = None, 0.0
    for spot in (spot for spot in spots if spot.growing):
        if solver and perf_counter() + last > start + seconds:
            break
        began, solved = perf_counter(), spot.solved
        solver = solver or CellSolver(composite, "portable", "direct")
        rows = np.flatnonzero(solved.path[: spot.state + 1] == solved.path[spot.state])
        spot.onset = solver.onset_of(solved.load[rows], list(spot.growing), _ACCURACY)
        last = perf_counter() - began
