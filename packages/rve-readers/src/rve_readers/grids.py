"""Structured grids, as VTK and XDMF have them. Their arrays run fastest along x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, short_suggestion
from rve_contracts.limits import check_size
from rve_mechanics.elements import HEXAHEDRON, QUAD
from rve_mechanics.grid import Grid as Voxels
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.readers.axes import Arrays, axes_matter, check_arrays
from rve_mesh.readers.image import Image
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.numbers import check_fits, cut_short
from rve_mesh.readers.tagging import chosen_array, is_usual, is_whole, offered
from rve_mesh.remarks import note
from rve_mesh.voxelling import grid_elements


@dataclass(frozen=True, eq=False)
class Grid:
    """The numbers of `points` along x, y and z, and the scalar arrays on its cells and points."""

    points: Sequence[int]
    on_cells: Arrays
    on_points: Arrays

    def __post_init__(self) -> None:
        if len(self.points) != 3 or min(self.points) < 1 or sorted(self.points)[1] < 2:
            raise InputError(f"its grid has {list(self.points)} points. Give a 2D or 3D grid.")
        check_fits(self.points, 1)
        for arrays, shape in ((self.on_cells, self.cells), (self.on_points, self.points)):
            for name, values in arrays.items():
                if values.size != math.prod(shape):
                    raise cut_short(f"'{name}' has {values.size:,} values, on a grid of {shape}")
            if np.any(arrays.get("vtkGhostType", 0)):
                raise InputError(
                    "has hidden or ghost cells (vtkGhostType). Save it whole, in one piece, with "
                    "a tag for the voids."
                )

    @property
    def cells(self) -> list[int]:
        return [max(count - 1, 1) for count in self.points]

    def _phases(self, wanted: str | None) -> tuple[str | None, bool]:
        """The array of the phases or greys, and whether it lies on the points."""
        if wanted:
            if wanted not in self.on_cells and wanted not in self.on_points:
                hint = short_suggestion(wanted, [*self.on_cells, *self.on_points])
                raise InputError(f"has no scalar array '{wanted}'. {hint}")
            return wanted, wanted not in self.on_cells
        on_points = not offered(self.on_cells)
        arrays = self.on_points if on_points else self.on_cells
        whole = {name: values for name, values in arrays.items() if is_whole(values)}
        name = chosen_array(whole if offered(whole) else arrays, None)
        return name, on_points and name is not None

    def _check_axes(self, tags: NDArray[Any], name: str | None, on_points: bool) -> None:
        voxels = Voxels(tags, spacing=[1.0] * 3)
        own, other = self.on_cells, self.on_points
        if on_points:
            own, other = other, own
        check_arrays(voxels, {n: own[n] for n in own if n != name}, np.arange(tags.size))
        check_arrays(voxels, other, None)

    def image(self, origin: Sequence[float], vectors: Floats, wanted: str | None) -> Image:
        """That of a regular grid, whose indices advance by the rows of `vectors` (3, 3)."""
        name, on_points = self._phases(wanted)
        shape = (self.points if on_points else self.cells)[::-1]
        if name is None:
            values = np.broadcast_to(np.uint8(0), shape)
        else:
            values = (self.on_points if on_points else self.on_cells)[name].reshape(shape)
        if axes_matter():
            self._check_axes(values, name, on_points)
        if on_points:
            note(f"'{name}' lies on the points of the grid, so each point is a voxel.")
            origin = (origin - vectors.sum(axis=0) / 2).tolist()
        # Without cells along an axis the grid is flat. So is one slice of point values.
        kept = [k for k in (2, 1, 0) if self.points[k] > 1 or (on_points and k < 2)]
        image = Image(
            values.reshape([shape[2 - k] for k in kept]),
            "".join("xyz"[k] for k in kept),
            origin=origin,
            labelled=is_usual(name or ""),
        )
        return image.along(vectors[kept])

    def rectilinear(self, lines: Sequence[Floats], wanted: str | None) -> Image | Mesh:
        """The grid with these coordinates along each axis: an image if they are even."""
        if [len(line) for line in lines] != list(self.points):
            raise cut_short("its coordinates are not as many as its points")
        steps = [(x[-1] - x[0]) / (len(x) - 1) if len(x) > 1 else 1.0 for x in lines]
        if all(
            (np.abs(np.diff(x) - h) <= 1e-4 * abs(h)).all()
            for x, h in zip(lines, steps, strict=True)
        ):
            return self.image([line[0] for line in lines], np.diag(steps), wanted)
        self._check_size()
        z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
        return self.mesh(np.stack([x, y, z], axis=-1).reshape(-1, 3), wanted)

    def _check_size(self) -> None:
        element = QUAD if 1 in self.points else HEXAHEDRON
        edges = [count - 1 for count in self.points]
        check_size(math.prod(self.cells), element, edges, "Use a coarser grid.")

    def mesh(self, places: Floats, wanted: str | None) -> Mesh:
        """The grid whose points have these places (n, 3)."""
        if len(places) != math.prod(self.points):
            raise cut_short("its coordinates are not as many as its points")
        if self._phases(wanted)[1]:
            raise InputError(
                "has its values on the points of a grid that is not even. Give them to the cells."
            )
        element, nodes = grid_elements([n - 1 for n in self.points[::-1] if n > 1])
        arrays = {name: values.ravel() for name, values in self.on_cells.items()}
        cells = Cells(element.name, element.dimension, nodes, arrays)
        on_points = {name: values.ravel() for name, values in self.on_points.items()}
        mesh = mesh_of(places, [cells], wanted, on_points=on_points)
        return replace(mesh, elements=mesh.elements[:, element.mirror])
