"""Spot checks: test a few solved states against Bloch waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rve_contracts.files.onset import Onset
from rve_contracts.solved import Solved
from rve_fem.bloch.stiffness import BlochStiffness
from rve_fem.bloch.waves import Waves
from rve_fem.linear.factors import factorizes
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats

_ACCURACY = 0.01  # relative to the strain at an onset
_ENOUGH = 2  # the test of a state ends when this many waves grow
_WORK, _FEWEST = 150_000, 4
"""A state is tested against waves until their unknowns add up to `_WORK`, and against at least
`_FEWEST`. A limit on the time would make the range of a model depend on the machine."""


@dataclass
class Spot:
    """A solved state that is tested for buckling, and the result of the test.

    Attributes:
        solved: the solved file.
        state: the index of the state in that file.
        waves: the number of waves that were tried.
        growing: the wave vectors against which the state is unstable.
        onset: where the first of the growing waves sets in, on the path to the state.
    """

    solved: Solved
    state: int
    waves: int = 0
    growing: tuple[Floats, ...] = ()
    onset: Onset | None = None


def _test(spot: Spot, stiffness: BlochStiffness, waves: list[Floats], most: int) -> None:
    """Try at most so many waves. Those along a compressed direction are likeliest, and go first."""
    solved, load = spot.solved, spot.solved.load[spot.state]
    F = solved.composite.deformation(load, solved.fluctuation(spot.state))
    parts = stiffness.at(F, solved.composite.evaluate("tangent", F))
    S = np.linalg.solve(load, solved.mean_stress[spot.state])
    least = np.linalg.eigvalsh(S + S.T)[0] / 2
    for wave in sorted(waves, key=lambda k: bool(k @ S @ k > 0.3 * least * (k @ k)))[:most]:
        spot.growing += (wave,) if stiffness.grows(parts, wave) else ()
        spot.waves += 1
        if len(spot.growing) == _ENOUGH:
            return


def spot_check(spots: Sequence[Spot], waves: int | None = None) -> None:
    """Test the `spots`, which must share one composite, and write the results into them.

    Each is tested against at most the given number of `waves`. By default a small cell gets all
    the waves of a coarse grid, and a large cell gets the likeliest. A cell that is too large to
    factorize well is not tested.

    >>> from rve_contracts.solved import read_solved
    >>> spot_check([spot := Spot(read_solved("snapshots.h5"), state=0)], waves=1)
    >>> spot.waves, spot.growing
    (1, ())
    """
    if not spots or not factorizes(composite := spots[0].solved.composite):
        return
    stiffness, coarse = BlochStiffness(composite), Waves(composite).coarse()
    for spot in spots:
        _test(spot, stiffness, coarse, waves or max(_FEWEST, _WORK // stiffness.size))
    del stiffness
    if unstable := [spot for spot in spots if spot.growing]:
        solver = CellSolver(composite, "portable", "direct")
        for spot in unstable:
            path = spot.solved.path[: spot.state + 1]
            rows = np.flatnonzero(path == path[-1])
            spot.onset = solver.onset_of(spot.solved.load[rows], list(spot.growing), _ACCURACY)
