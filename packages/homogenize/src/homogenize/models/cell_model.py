"""What every model file says of the cell that it was made from."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats
from rve_reduced.files.model import StoredModel

if TYPE_CHECKING:
    import rve_contracts.material
    from rve_contracts.cell import Cell
    from rve_mechanics.quadrature import Quadrature


class CellModel:
    """A model with the content of its file, `stored`."""

    stored: StoredModel
    values: Mapping[str, float] = MappingProxyType({})
    """If it is a member of a family, the constants that it was taken at."""

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The constants that are ranges. Only a family has any."""
        return {}

    def at(self, values: Mapping[str, float]) -> Any:
        """Itself, for no values. Raises InputError for any: it has no constant that is a range."""
        if values:
            raise InputError(
                f"{self.stored.path.name}: is a model of one material, so {next(iter(values))} "
                "cannot be set. Give that constant a range in the study, as in "
                "E = { from = 2.0, to = 100.0 }, and run it again."
            )
        return self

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
