"""The part of a model's range in which the material does not buckle in long waves.

A material buckles in waves far longer than its cell where its tangent loses strong ellipticity.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rve_mechanics.acoustic import rough_weakest_bands
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats
from rve_reduced.region import Region
from rve_reduced.stability.search import Material, find_cuts

if TYPE_CHECKING:
    from rve_reduced.cell.solver import ReducedCell

_RAYS_OF_LAW, _RAYS_OF_CELL = 1200, 240
_RELAXED = 1e6  # the time of a step, in the longest relaxation time
_NEUTRAL = 0.02
"""Without hardening, a shear band has no stiffness but still carries its stress. So plastic flow
counts as unstable only where the acoustic tensor is below this fraction of minus the stress.
"""


def cuts_of_law(
    tangent: Callable[[Floats], Floats], region: Region, states: Floats | None
) -> Region:
    """Return the cones that cut the unstable states of an elastic law out of its range.

    Args:
        tangent: gives A (..., 3, 3, 3, 3) at the states F (..., 3, 3).
        region: the trained range.
        states: further states (n, 3, 3) to try beside the search's own.
    """
    stiffness = CellModuli.of_tangent(tangent(np.eye(3))).stiffness
    material = Material(lambda paths: rough_weakest_bands(tangent(paths)), stiffness, _RAYS_OF_LAW)
    return find_cuts(region, material, states)


def cuts_of_cell(cell: "ReducedCell", region: Region) -> Region:
    """Return the cones that cut the unstable states of a reduced cell out of its range.

    The cell is loaded monotonically, and so slowly that its viscous phases are relaxed.
    """
    laws = [law.pointwise for law in cell.laws]
    dt = _RELAXED * max((time for law in laws for time in law.times), default=1.0)
    yields = any(law.flow_modulus for law in laws)

    def bands_of(paths: Floats) -> Floats:
        count, steps = paths.shape[:2]
        found = np.tile([-np.inf, 0, 0, 0], (count * steps, 1))
        for rows, results in cell.follow(list(paths), list(np.full((count, steps), dt))):
            solved = results.of_solved()
            bands = rough_weakest_bands(solved.A)
            bands[:, 0] += yields * _NEUTRAL * np.linalg.norm(solved.P, axis=(1, 2))
            found[rows[results.solved]] = bands
        return found.reshape(count, steps, 4)

    stiffness = cell.linear_response(dt)[0]
    return find_cuts(region, Material(bands_of, stiffness, _RAYS_OF_CELL, yields))
