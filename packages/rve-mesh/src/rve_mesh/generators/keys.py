"""The keys of the built-in kinds of cell."""

from typing import Literal

import numpy as np
from pydantic import Field

from rve_contracts.limits import check_size
from rve_contracts.settings import Settings
from rve_mechanics.elements import TETRA10
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.inclusions import Simplices
from rve_mesh.generators.slab import extrude

_NAMES = {"matrix": [1], "fibre": [2], "inclusion": [2]}


class Pattern(Settings):
    fraction: float = Field(gt=0, lt=1)
    element_size: float | None = Field(default=None, gt=1e-9)
    seed: int = Field(default=0, ge=0)

    def names(self) -> dict[str, list[int]]:
        return _NAMES

    def check(self, elements: float, thickness: float = 1.0) -> None:
        """Refuse, before meshing, a cell that could not be solved."""
        check_size(
            int(min(elements, 1e18)),
            TETRA10,
            (1, 1, thickness),
            "Raise cell.element_size, or lower cell.count.",
        )


class Coated(Pattern):
    coating: float = Field(default=0.0, ge=0)

    def names(self) -> dict[str, list[int]]:
        return _NAMES | {"coating": [3]} if self.coating else _NAMES

    def shells(self, radii: Floats) -> Floats:
        return np.outer(radii, [1, 1 + self.coating] if self.coating else [1])


class Scattered(Coated):
    count: int = Field(default=8, ge=1, le=10_000)
    gap: float = Field(default=0.1, ge=0.01)
    spread: float = Field(default=0.0, ge=0, le=0.8)


class Slab(Pattern):
    thickness: float | None = Field(default=None, gt=0)

    def layers(self, size: float) -> int:
        return max(1, round((self.thickness or 0) / (1.5 * size)))

    def check_slab(self, triangles: float, size: float) -> None:
        self.check(3 * self.layers(size) * triangles, self.thickness or 1.5 * size)

    def extruded(self, plane: Simplices, box: Floats, size: float) -> Mesh:
        return extrude(plane, box, self.thickness or 1.5 * size, self.layers(size), self.names())


class Lattice(Coated, Slab):
    count: int | None = Field(default=None, ge=1, le=10_000)


class RandomFibres(Scattered, Slab):
    pass


class RandomSpheres(Scattered):
    count: int = Field(default=4, ge=1, le=10_000)


class Laminate(Slab):
    count: int = Field(default=1, ge=1, le=1000)
    normal: Literal[1, 2, 3] = 1
