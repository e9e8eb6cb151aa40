"""The members of a family that paths are solved for."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from equino_core.loads.sampling import TESTS, hypercube
from rve_contracts.family import Family
from rve_mechanics.tensors import Floats
from rve_reduced.cell.assembly import stiffness_ratios

Path = TypeVar("Path")
_STREAMS = 1000  # beyond those of the loads
_OVERSHOOT = 1.3
"""The draws span this multiple of each range, and are cut back to it: an eighth lie on each end."""


def members_for(family: Family, count: int, seed: int, stream: int) -> Floats:
    """The values (count, parameters) of a Latin hypercube in the ranges.

    Those of the tests are spread evenly. The others favour the ends, which bases must span.
    """
    positions = hypercube(count, seed, _STREAMS + stream, len(family.parameters))
    if stream != TESTS:
        positions = np.clip(0.5 + _OVERSHOOT * (positions - 0.5), 0, 1)
    return family.values(positions)


def hardest_member(family: Family) -> Floats:
    """Return the values of the member whose phases differ most in their stiffness.

    It is the hardest to model, and it buckles first. A constant that leaves the contrast as it is
    stays in the middle of its range.

    >>> phases = {"a": ("neo-hooke", {"E": {"from": 1, "to": 2}, "nu": 0.3})}
    >>> hardest_member(Family(phases | {"b": ("neo-hooke", {"E": 10, "nu": 0.3})}))
    array([1.])
    """
    positions = np.full(len(family.parameters), 0.5)
    for number in range(len(positions)):
        trials = np.tile(positions, (3, 1))
        trials[:, number] = 0.5, 0, 1
        members = (family.materials(values).values() for values in family.values(trials))
        contrasts = [stiffness_ratios(materials).max() for materials in members]
        positions = trials[np.argmax(contrasts >= 0.999 * np.max(contrasts))]
    return family.values(positions)


def repeated(paths: Sequence[Path], count: int) -> list[Path]:
    """So many of them. A user's few paths come again, to be solved for other members."""
    return [paths[k % len(paths)] for k in range(count)]
