"""What is known of a file before it is read: the user's flags, and the kind of material."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from homogenize.frames import axes_of_test
from rve_mechanics.tensors import Booleans, Floats, Integers


@dataclass(frozen=True)
class Reading:
    """The flags of `homogenize fit` for one file. A flag overrides what the file says."""

    test: str | None = None
    direction: Sequence[float] | None = None
    across: Sequence[float] | None = None
    strain: str | None = None
    stress: str | None = None
    columns: str | None = None
    rate: float | None = None
    area: float | None = None
    length: float | None = None
    rows: tuple[int | None, int | None] | None = None

    @property
    def axes(self) -> Floats:
        """The axes of the test in the cell, as the columns of a matrix."""
        return axes_of_test(self.direction or (1, 0, 0), self.across)

    def takes(self, lines: Integers | Sequence[int]) -> Booleans:
        """Return which of these lines of the file `--rows` selects."""
        first, last = self.rows or (None, None)
        return (np.asarray(lines) >= (first or 0)) & (np.asarray(lines) <= (last or np.inf))


@dataclass(frozen=True)
class Behaviour:
    """Whether the fitted material has `history`, is `viscous`, and `yields`."""

    history: bool = False
    viscous: bool = False
    yields: bool = False
