"""The modes at a few integration points."""

from dataclasses import dataclass, replace

from rve_mechanics.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Sample:
    """The modes at q points, sorted by phase: all that a loss needs to know of the mesh.

    `points` (q,) index the integration points; `rank` (q,) is a point's place in the selector's
    order, or −1 if it was drawn. `gradient` is (q, 3, 3, r) and `stress` (q, 3, 3, p).
    """

    points: Integers
    rank: Integers
    phase: Integers
    weights: Floats
    gradient: Floats
    stress: Floats

    def subset(self, rows: Integers) -> "Sample":
        """Some of the points."""
        return Sample(*(values[rows] for values in vars(self).values()))

    def in_precision(self, dtype: type) -> "Sample":
        """With the modes in this precision."""
        return replace(self, gradient=self.gradient.astype(dtype), stress=self.stress.astype(dtype))
