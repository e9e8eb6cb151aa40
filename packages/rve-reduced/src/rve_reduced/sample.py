"""The modes at a few integration points."""

from dataclasses import dataclass, replace
from typing import Any

from rve_mechanics.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Sample:
    """The modes at q points, sorted by phase: all that a loss needs to know of the mesh.

    `points` (q,) index the integration points; `rank` (q,) is a point's place in the selector's
    order, or −1 if it was drawn. `gradient` is (q, 3, 3, r) and `stress` (q, 3, 3, p).
    With mixed elements the modes of ũ have `carried` strains (q, 8, r) too.
    """

    points: Integers
    rank: Integers
    phase: Integers
    weights: Floats
    gradient: Floats
    stress: Floats
    carried: Floats | None = None

    def arrays(self) -> dict[str, Any]:
        """Those that it has, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def subset(self, rows: Integers) -> "Sample":
        """Some of the points."""
        return Sample(*(values[rows] for values in self.arrays().values()))

    def in_precision(self, dtype: type) -> "Sample":
        """With the modes in this precision."""
        modes = list(self.arrays().items())[4:]
        return replace(self, **{name: values.astype(dtype) for name, values in modes})
