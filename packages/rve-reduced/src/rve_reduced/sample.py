"""The modes at a few integration points."""

from dataclasses import dataclass, replace

from rve_mechanics.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Sample:
    """The modes at q points, sorted by phase. A loss needs to know nothing else of the mesh.

    Attributes:
        points: (q,), the indices of the integration points.
        rank: (q,), each point's position in the selector's order, or −1 if it was drawn at random.
        phase: (q,), the index of each point's phase.
        weights: (q,), the weight of each point's residual.
        gradient: (q, 3, 3, r), the gradients of the modes of ũ.
        stress: (q, 3, 3, p), the modes of P.
        carried: (q, 8, r), the assumed strains of the modes of ũ, if the cell has mixed elements.
            The field has the name of its dataset in the files.
    """

    points: Integers
    rank: Integers
    phase: Integers
    weights: Floats
    gradient: Floats
    stress: Floats
    carried: Floats | None = None

    def subset(self, rows: Integers) -> "Sample":
        """Return the sample of the points with these indices."""
        arrays = {name: values for name, values in vars(self).items() if values is not None}
        return Sample(**{name: values[rows] for name, values in arrays.items()})

    def in_precision(self, dtype: type) -> "Sample":
        """Return the sample with its modes converted to this `dtype`."""
        modes = {"gradient": self.gradient, "stress": self.stress, "carried": self.carried}
        return replace(self, **{n: X.astype(dtype) for n, X in modes.items() if X is not None})
