"""The members of a family that paths are solved for."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from equino_core.loads.sampling import TESTS, hypercube
from rve_contracts.family import Family
from rve_mechanics.tensors import Floats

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


def repeated(paths: Sequence[Path], count: int) -> list[Path]:
    """So many of them. A user's few paths come again, to be solved for other members."""
    return [paths[k % len(paths)] for k in range(count)]
