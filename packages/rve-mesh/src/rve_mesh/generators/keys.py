"""The keys of the built-in kinds of cell."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rve_contracts.images import check_voxels
from rve_contracts.limits import check_size
from rve_contracts.settings import Settings
from rve_mechanics.elements import TETRA10, TRIANGLE, TRIANGLE6
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.inclusions import Simplices
from rve_mesh.generators.slab import extrude

_NAMES = {"matrix": [1], "fibre": [2], "inclusion": [2]}


class Voxelled(Settings):
    """A kind of cell that can be an image, so many `voxels` wide."""

    may_crumble: ClassVar[bool] = False
    """Whether its voxels may leave specks apart, which are then dropped."""
    fraction: float = Field(gt=0, lt=1)
    seed: int = Field(default=0, ge=0)
    voxels: int | None = Field(default=None, ge=2)

    def names(self) -> dict[str, list[int]]:
        return _NAMES

    def check_image(self, voxels: int) -> None:
        """Refuse, before drawing it, an image of this width that could not be solved."""
        check_voxels(voxels**3, "Lower cell.voxels.")


class Pattern(Voxelled):
    """A kind that is meshed, unless it has `voxels`."""

    element_size: float | None = Field(default=None, gt=1e-9)
    _scale: float = 1.0

    @model_validator(mode="after")
    def _mesh_or_image(self) -> Self:
        if self.voxels and self.element_size:
            raise ValueError("voxels takes the place of element_size. Remove one of them.")
        return self

    @property
    def scale(self) -> float:
        """A factor on the size of the elements that leaves the inclusions where they are."""
        return self._scale

    def scaled(self, scale: float) -> Self:
        keys = self.model_copy()
        keys._scale = scale
        return keys

    def check(self, elements: float, thickness: float = 1.0) -> None:
        """Refuse, before meshing, a cell that could not be solved."""
        if self.voxels:
            self.check_image(self.voxels)
            return
        check_size(
            int(min(elements, 1e18)),
            TETRA10 if thickness else TRIANGLE6,
            (1, 1, thickness),
            "Raise cell.element_size, or lower cell.count.",
        )


class Coated(Pattern):
    coating: float = Field(default=0.0, ge=0)
    gap_elements: int = Field(default=0, ge=0, le=10)

    def names(self) -> dict[str, list[int]]:
        return _NAMES | {"coating": [3]} if self.coating else _NAMES

    def shells(self, radii: Floats) -> Floats:
        return np.outer(radii, [1, 1 + self.coating] if self.coating else [1])


class Scattered(Coated):
    count: int = Field(default=8, ge=1, le=10_000)
    gap: float = Field(default=0.1, ge=0.01)
    spread: float = Field(default=0.0, ge=0, le=0.8)


class Slab(Pattern):
    """A pattern that does not vary along X₃: its cross-section if `plane`, or else a thin slab."""

    plane: bool = False
    thickness: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _plane_or_thick(self) -> Self:
        if self.plane and self.thickness:
            raise ValueError("plane = true leaves no thickness. Remove one of the two keys.")
        return self

    def could_be_plane(self) -> bool:
        """Whether it is a slab only for want of the key `plane`."""
        return not {"plane", "thickness"} & self.model_fields_set

    def voxel_layers(self, voxels: int) -> int:
        """Those through the thickness of an image of this width."""
        return max(1, round((self.thickness or 0) * voxels))

    def check_image(self, voxels: int) -> None:
        check_voxels(voxels**2 * self.voxel_layers(voxels), "Lower cell.voxels.")

    def layers(self, size: float) -> int:
        return max(1, round((self.thickness or 0) / (1.5 * size)))

    def check_slab(self, triangles: float, size: float) -> None:
        if self.plane:
            self.check(triangles, 0.0)
        else:
            self.check(3 * self.layers(size) * triangles, self.thickness or 1.5 * size)

    def extruded(self, plane: Simplices, box: Floats, size: float) -> Mesh:
        """The mesh of the cell, centred on the origin, from that of its cross-section."""
        if self.plane:
            nodes = np.pad(plane.nodes - box / 2, ((0, 0), (0, 1)))
            return Mesh(nodes, plane.elements, plane.tags, self.names(), TRIANGLE.name)
        return extrude(plane, box, self.thickness or 1.5 * size, self.layers(size), self.names())


class Lattice(Coated, Slab):
    count: int | None = Field(default=None, ge=1, le=10_000)


class RandomFibres(Scattered, Slab):
    pass


class RandomSpheres(Scattered):
    count: int = Field(default=4, ge=1, le=10_000)
    turn_seams: bool = False
    plane: bool = False

    @field_validator("plane")
    @classmethod
    def _solid(cls, plane: bool) -> bool:
        if plane:
            raise ValueError("random-spheres vary along X3, and a plane cell cannot. Remove it.")
        return plane


class Laminate(Slab):
    count: int = Field(default=1, ge=1, le=1000)
    normal: Literal[1, 2, 3] = 1

    @model_validator(mode="after")
    def _layers_in_the_section(self) -> Self:
        if self.plane and self.normal == 3:
            raise ValueError(
                "with normal = 3 the layers vary along X3, and with plane = true nothing does. "
                "Take normal = 1 or 2, or remove plane."
            )
        return self

    def could_be_plane(self) -> bool:
        return super().could_be_plane() and self.normal != 3
