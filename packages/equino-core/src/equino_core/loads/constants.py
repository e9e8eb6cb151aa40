"""Choose the members of a family for which paths are solved."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from equino_core.loads.sampling import TESTS, hypercube
from rve_contracts.family import Family
from rve_contracts.histories import Paths
from rve_contracts.study import Loading
from rve_contracts.varied import VariedPaths
from rve_mechanics.tensors import Floats
from rve_reduced.cell.assembly import stiffness_ratios

Path = TypeVar("Path")
_STREAMS = 1000  # the random streams of members begin here, beyond those of the loads
_OVERSHOOT = 1.3
"""Draws span this multiple of each range and are clipped to it, so an eighth lie on each end."""


def members_for(family: Family | None, count: int, seed: int, stream: int) -> Floats:
    """Return the constants (count, parameters) of members, from a Latin hypercube in the ranges.

    Members for the test paths are spread evenly. All others favour the ends of the ranges, which
    the bases must span. Without a family, the result has no columns.
    """
    if not family:
        return np.zeros((count, 0))
    positions = hypercube(count, seed, _STREAMS + stream, len(family.parameters))
    if stream != TESTS:
        positions = np.clip(0.5 + _OVERSHOOT * (positions - 0.5), 0, 1)
    return family.values(positions)


def varied(family: Family | None, paths: Paths, values: Floats) -> Paths | VariedPaths:
    """Return the paths, in a family together with the constants of each path's member."""
    return VariedPaths(paths, values, family) if family else paths


def with_members(loading: Loading, paths: Paths, stream: int) -> Paths | VariedPaths:
    """Return the paths, in a family each with a new member from this random stream."""
    family = loading.family if len(paths) else None
    return varied(family, paths, members_for(family, len(paths), loading.keys.seed, stream))


def hardest_member(family: Family) -> Floats:
    """Return the constants of the member whose phases differ most in their stiffness.

    That member is the hardest to model, and it buckles first. A constant that does not affect the
    contrast stays in the middle of its range.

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
    """Return `count` paths, which start over if too few are given."""
    return [paths[k % len(paths)] for k in range(count)]
