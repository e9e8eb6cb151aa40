"""The keys of the built-in kinds of cell. The manual's page on the study file describes them."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rve_contracts.images import check_voxels
from rve_contracts.limits import check_size
from rve_contracts.settings import Settings
from rve_mechanics.elements import TETRA10, TRIANGLE6
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.extrusion import extruded

NAMES = {"matrix": [1], "fibre": [2], "inclusion": [2]}
_LAYER_HEIGHT = 1.5  # of a slab's elements, as a multiple of their size in the cross-section
_RUBBER_GAP_ELEMENTS, _RIGID = 3, 100
"""Rubber stretches fivefold between close fibres that are 100 times as stiff. A single element
across such a gap snaps through, so the gap gets three."""


class Voxelled(Settings):
    """The keys of a kind of cell that can be an image, which is `voxels` wide."""

    drops_islands: ClassVar[bool] = False
    """Whether the image may have specks that touch nothing, which are then dropped."""
    fraction: float = Field(gt=0, lt=1)
    seed: int = Field(default=0, ge=0)
    voxels: int | None = Field(default=None, ge=2)
    _scale: float = 1.0

    @classmethod
    def defaults_for(cls, rubber_contrast: float) -> dict[str, Any]:
        """Return the defaults that depend on the study's `Phases.rubber_contrast`."""
        return {}

    @property
    def scale(self) -> float:
        """A factor on the size of the elements, which leaves the inclusions where they are."""
        return self._scale

    def resized(self, voxels: int | None = None, scale: float = 1.0) -> Self:
        """Return the keys of the same cell with other `voxels`, or with another `scale`."""
        keys = self.model_copy(update={"voxels": voxels})
        keys._scale = scale
        return keys

    def names(self) -> dict[str, list[int]]:
        """Return the tags that each name of a phase stands for."""
        return NAMES

    def check_image(self, voxels: int) -> None:
        """Raise InputError if an image of this width would be too large to solve."""
        check_voxels(voxels**3, "Lower cell.voxels.")


class Pattern(Voxelled):
    """The keys of a kind of cell that is meshed, unless it has `voxels`."""

    element_size: float | None = Field(default=None, gt=1e-9)

    @model_validator(mode="after")
    def _mesh_or_image(self) -> Self:
        if self.voxels and self.element_size:
            raise ValueError("voxels takes the place of element_size. Remove one of them.")
        return self

    def _extent(self, simplices: float, size: float) -> tuple[float, float]:
        """Return the number of elements and the thickness of the mesh that `finished` makes."""
        return simplices, 1.0

    def check(self, simplices: float, size: float) -> None:
        """Raise InputError if a cell of so many simplices of this `size` is too large to solve."""
        if self.voxels:
            self.check_image(self.voxels)
            return
        count, thickness = self._extent(simplices, size)
        element = TETRA10 if thickness else TRIANGLE6
        fix = "Raise cell.element_size, or lower cell.count."
        check_size(int(min(count, 1e18)), element, (1, 1, thickness), fix)

    def finished(self, simplices: Mesh, size: float) -> Mesh:
        """Return the mesh of the cell, given the triangles or tetrahedra of this `size`."""
        return simplices


class Coated(Pattern):
    """The keys of discs or spheres, which may have a coating."""

    coating: float = Field(default=0.0, ge=0)
    gap_elements: int = Field(default=0, ge=0, le=10)

    @classmethod
    def defaults_for(cls, rubber_contrast: float) -> dict[str, Any]:
        """Refine the gaps between stiff fibres in rubber."""
        return {"gap_elements": _RUBBER_GAP_ELEMENTS} if rubber_contrast >= _RIGID else {}

    def names(self) -> dict[str, list[int]]:
        """Return the tags that each name stands for, with that of the coating if there is one."""
        return NAMES | {"coating": [3]} if self.coating else NAMES

    def shells(self, radii: Floats) -> Floats:
        """Return the radii (n, 1) of the cores, or those (n, 2) of the cores and the coatings."""
        return np.outer(radii, [1, 1 + self.coating] if self.coating else [1])


class Scattered(Coated):
    """The keys of discs or spheres at random places."""

    count: int = Field(default=8, ge=1, le=10_000)
    gap: float = Field(default=0.1, ge=0.01)
    spread: float = Field(default=0.0, ge=0, le=0.8)


class Slab(Pattern):
    """The keys of a pattern that does not vary along X₃: a cross-section, or a thin slab."""

    plane: bool = False
    thickness: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _plane_or_thick(self) -> Self:
        if self.plane and self.thickness:
            raise ValueError("plane = true leaves no thickness. Remove one of the two keys.")
        return self

    @property
    def could_be_plane(self) -> bool:
        """Whether the cell is a slab only because the key `plane` is not set."""
        return not {"plane", "thickness"} & self.model_fields_set

    def _layering(self, size: float) -> tuple[float, int]:
        """Return the thickness of the slab, and its number of layers of elements of this size."""
        thickness = self.thickness or _LAYER_HEIGHT * size
        return thickness, max(1, round(thickness / (_LAYER_HEIGHT * size)))

    def voxel_layers(self, voxels: int) -> int:
        """Return the number of voxels through the thickness of an image of this width."""
        return max(1, round((self.thickness or 0) * voxels))

    def check_image(self, voxels: int) -> None:
        """Raise InputError if a slab of this width in voxels would be too large to solve."""
        check_voxels(voxels**2 * self.voxel_layers(voxels), "Lower cell.voxels.")

    def _extent(self, simplices: float, size: float) -> tuple[float, float]:
        thickness, layers = self._layering(size)
        return (simplices, 0.0) if self.plane else (3 * layers * simplices, thickness)

    def finished(self, simplices: Mesh, size: float) -> Mesh:
        """Return the mesh of the cross-section if the cell is plane, or else that of the slab."""
        return simplices if self.plane else extruded(simplices, *self._layering(size))


class Lattice(Coated, Slab):
    """The keys of `square-fibres` and `hexagonal-fibres`."""

    count: int | None = Field(default=None, ge=1, le=10_000)


class RandomFibres(Scattered, Slab):
    """The keys of `random-fibres`."""


class RandomSpheres(Scattered):
    """The keys of `random-spheres`."""

    count: int = Field(default=4, ge=1, le=10_000)
    turn_seams: bool = False
    plane: bool = False

    @classmethod
    def defaults_for(cls, rubber_contrast: float) -> dict[str, Any]:
        """Turn the seams of spheres in rubber away from the faces of the box."""
        return {"turn_seams": True} if rubber_contrast else {}

    @field_validator("plane")
    @classmethod
    def _solid(cls, plane: bool) -> bool:
        if plane:
            raise ValueError("random-spheres vary along X3, and a plane cell cannot. Remove it.")
        return plane


class Laminate(Slab):
    """The keys of `laminate`."""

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

    @property
    def could_be_plane(self) -> bool:
        """Whether `plane` is not set, although the layers lie in the cross-section."""
        return super().could_be_plane and self.normal != 3

    @property
    def axes(self) -> list[int]:
        """The permutation that takes the axes of layers normal to X₁ to those of the cell."""
        if self.plane:
            return [self.normal - 1, 2 - self.normal, 2]
        return np.roll(range(3), self.normal - 1).tolist()
