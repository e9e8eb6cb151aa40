"""What one package asks of the objects of another."""

from typing import Literal, Protocol

from numpy.typing import ArrayLike

from rve_mechanics.tensors import Floats, Integers

Outside = Literal["warn", "error", "ignore"]
"""What a state beyond the trained range does."""


class Assembler(Protocol):
    """Integrals over a mesh of one kind of element, with no constraints.

    Nodes and integration points are numbered as in the `Quadrature` that it was made from.
    """

    pattern: tuple[Integers, Integers]
    """The row and column node of each block of `stiffness`. Repeated pairs add up."""

    def force(self, P: Floats) -> Floats:
        """∫ P : ∇v dV, (m, 3, 3) -> (nodes, 3)."""

    def stiffness(self, A: Floats) -> Floats:
        """∫ ∇v : A : ∇u dV, (m, 3, 3, 3, 3) -> (blocks, 3, 3)."""


class MaterialModel(Protocol):
    """The mean response of a cell, as hosts, analyses and exporters know it.

    States F are (..., 3, 3). A model is copied with `copy.copy` before `outside` or `warn` is set.
    """

    kind: str
    """The name under which `model.h5` and exporters know this sort of model."""
    outside: Outside

    def stress(self, F: ArrayLike) -> Floats:
        """The mean first Piola–Kirchhoff stress, (..., 3, 3)."""

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """That stress, and its derivative by F, (..., 3, 3, 3, 3)."""

    def reach(self, F: ArrayLike) -> Floats:
        """The factor by which the trained range must be scaled to hold F, (...)."""

    def warn(self, message: str, reach: float) -> None:
        """Tell the user of states beyond the trained range."""

    def for_solvers(self) -> "MaterialModel":
        """The form of the model that a solver should use, which may be the model itself."""
