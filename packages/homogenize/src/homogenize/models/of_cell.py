"""What every model file says of the cell that it was made from."""

from typing import TYPE_CHECKING

from rve_contracts.files.model import StoredModel
from rve_mechanics.tensors import Floats

if TYPE_CHECKING:
    import rve_contracts.material
    from rve_contracts.cell import Cell
    from rve_mechanics.quadrature import Quadrature


class OfCell:
    """A model with the content of its file, `stored`."""

    stored: StoredModel

    @property
    def warnings(self) -> list[str]:
        """All that was found doubtful when it was built and scored."""
        return self.stored.warnings

    @property
    def cell(self) -> "Cell":
        """The periodic cell, with its mesh."""
        return self.stored.cell

    @property
    def quadrature(self) -> "Quadrature":
        return self.stored.quadrature

    @property
    def points(self) -> Floats:
        """All the integration points (m, 3), in the coordinates of the mesh."""
        return self.quadrature.points

    @property
    def weights(self) -> Floats:
        """The volume (m,) that each point stands for; its area in a plane cell."""
        return self.quadrature.weights

    @property
    def materials(self) -> dict[str, "rve_contracts.material.Material"]:
        """The law of each phase. Raises InputError if one needs a plugin that is missing."""
        return self.stored.materials
