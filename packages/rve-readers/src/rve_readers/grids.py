"""Turn a structured grid of VTK or XDMF into an image, or into a mesh if it is not regular."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.errors import InputError, short_suggestion
from rve_contracts.limits import check_size
from rve_mechanics.elements import HEXAHEDRON, QUAD
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh import Image
from rve_mesh.readers.axes import anisotropic_phases, check_arrays
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.refusals import check_fits, cut_short
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.tagging import PHASE_ARRAY, candidates, chosen_array, is_whole
from rve_mesh.remarks import note
from rve_readers.spacing import along


@dataclass(frozen=True, eq=False)
class StructuredGrid:
    """A structured grid, whose flat arrays run fastest along x.

    Attributes:
        points: the number of points along x, y and z.
        on_cells: the scalar arrays on the cells.
        on_points: the scalar arrays on the points.
        request: the settings of the study.
    """

    points: Sequence[int]
    on_cells: Arrays
    on_points: Arrays
    request: ReadRequest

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
        """The number of cells along x, y and z. A flat grid has one layer."""
        return [max(count - 1, 1) for count in self.points]

    def _phases(self) -> tuple[str | None, bool]:
        """Return the name of the array of the phases or greys, and whether it is on the points."""
        if wanted := self.request.array:
            if wanted not in (names := [*self.on_cells, *self.on_points]):
                hint = short_suggestion(wanted, names)
                raise InputError(f"has no scalar array '{wanted}'. {hint}")
            return wanted, wanted not in self.on_cells
        on_points = not candidates(self.on_cells)
        arrays = self.on_points if on_points else self.on_cells
        whole = {name: values for name, values in arrays.items() if is_whole(values)}
        name = chosen_array(whole if candidates(whole) else arrays, None)
        return name, on_points and name is not None

    def image(self, origin: Floats, vectors: Floats) -> Image:
        """Return the image of a regular grid, whose indices advance by the rows of `vectors`."""
        name, on_points = self._phases()
        shape, own, other = self.cells[::-1], self.on_cells, self.on_points
        if on_points:
            note(f"'{name}' lies on the points of the grid, so each point is a voxel.")
            shape, own, other = [*self.points[::-1]], other, own
            origin = origin - vectors.sum(axis=0) / 2
        values = np.broadcast_to(np.uint8(0), shape) if name is None else own[name].reshape(shape)
        for phase in anisotropic_phases(Grid(values, spacing=[1.0] * 3), self.request):
            check_arrays(phase, {n: own[n] for n in own if n != name}, np.arange(values.size))
            check_arrays(phase, other, None)
        # Without cells along an axis the grid is flat. So is one slice of point values.
        kept = [k for k in (2, 1, 0) if self.points[k] > 1 or (on_points and k < 2)]
        values, axes = values.reshape([shape[2 - k] for k in kept]), ["xyz"[k] for k in kept]
        image = Image(values, "".join(axes), labelled=bool(PHASE_ARRAY.fullmatch(name or "")))
        return along(image, vectors[kept], origin)

    def rectilinear(self, lines: Sequence[Floats]) -> Image | Mesh:
        """Return the grid with these coordinates along each axis. It is an image if it is even."""
        if [len(line) for line in lines] != list(self.points):
            raise cut_short("its coordinates are not as many as its points")
        steps = [(x[-1] - x[0]) / (len(x) - 1) if len(x) > 1 else 1.0 for x in lines]
        pairs = zip(lines, steps, strict=True)
        if all((np.abs(np.diff(x) - step) <= 1e-4 * abs(step)).all() for x, step in pairs):
            return self.image(np.array([line[0] for line in lines]), np.diag(steps))
        element, edges = QUAD if 1 in self.points else HEXAHEDRON, [n - 1 for n in self.points]
        check_size(math.prod(self.cells), element, edges, "Use a coarser grid.")
        z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
        return self.mesh(np.stack([x, y, z], axis=-1).reshape(-1, 3))

    def mesh(self, positions: Floats) -> Mesh:
        """Return the mesh of the grid whose points have these positions (n, 3)."""
        if len(positions) != math.prod(self.points):
            raise cut_short("its coordinates are not as many as its points")
        if self._phases()[1]:
            raise InputError(
                "has its values on the points of a grid that is not even. Give them to the cells."
            )
        shape = [count - 1 for count in self.points[::-1] if count > 1]
        grid = Grid(np.broadcast_to(0, shape), spacing=[1.0] * len(shape))
        cells = Cells(grid.element.name, len(shape), grid.mesh.elements, self.on_cells)
        mesh = mesh_of(positions, [cells], self.on_points, self.request)
        return replace(mesh, elements=mesh.elements[:, grid.element.mirror])
