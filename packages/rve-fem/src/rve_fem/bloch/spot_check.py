"""Test a few solved states against Bloch waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rve_contracts.files.onset import Onset
from rve_contracts.solved import Solved
from rve_fem.bloch.stiffness import BlochStiffness
from rve_fem.bloch.waves import Waves
from rve_fem.linear.choice import factorizes
from rve_fem.nonlinear.paths import CellSolver
from rve_mechanics.tensors import Floats

_ACCURACY = 0.01  # of the strain at an onset
_ENOUGH = 2  # growing waves, of which the first onset is then sought
_WORK, _FEWEST = 150_000, 4
"""A state gets waves until their unknowns add up to the first number, and at least the second. A
limit on the time would make the range of a model depend on the machine."""


@dataclass
class Spot:
    """The `state` of a `solved` file that is tested.

    `waves` counts those that were tried, and `growing` lists those against which it is unstable.
    `onset` is where the first of those sets in on its path.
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


def _test(spot: Spot, stiffness: BlochStiffness, waves: list[Floats], most: int) -> None:
    solved, load = spot.solved, spot.solved.load[spot.state]
    F = solved.composite.deformation(load, solved.fluctuation(spot.state))
    parts = stiffness.at(F, solved.composite.evaluate("tangent", F))
    S = np.linalg.solve(load, solved.mean_stress[spot.state])
    for wave in _compressed_first(waves, S)[:most]:
        spot.growing += tuple(stiffness.growing(parts, [wave]))
        spot.waves += 1
        if len(spot.growing) == _ENOUGH:
            return


def spot_check(spots: Sequence[Spot], waves: int | None = None) -> None:
    """Fill in the `spots`, which are of one composite. Each is tested against so many `waves`.

    By default a small cell gets all the waves of the coarse grid, and a large one the likeliest.
    A cell that is too large to factorize well is not tested.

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
    unstable = [spot for spot in spots if spot.growing]
    solver = CellSolver(composite, "portable", "direct") if unstable else None
    for spot in unstable:
        assert solver
        solved = spot.solved
        rows = np.flatnonzero(solved.path[: spot.state + 1] == solved.path[spot.state])
        spot.onset = solver.onset_of(solved.load[rows], list(spot.growing), _ACCURACY)
